"""The options that `viinit eval` and `viinit paper` share."""

import argparse

from viinit_ros.cli.options import (
    add_force_option,
    add_input_options,
    positive_seconds,
    seconds,
    warn,
    writer_from,
)
from viinit_ros.errors import InputError
from viinit_ros.evaluation.cases import find_recordings, open_case
from viinit_ros.evaluation.protocol import Protocol, Study
from viinit_ros.io.recordings.topics import Topics
from viinit_ros.io.writing import Writer


def add_evaluation_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recordings", nargs="+", help="recordings, or folders of them")
    add_input_options(parser)
    add("--truth", metavar="FILE", help="a bag's ground truth, as EuRoC's or TUM-VI's CSV")
    add(
        "--render",
        action="store_true",
        help="render missing images in place of tracks; for stereo both, if one is missing",
    )
    add(
        "--every",
        type=seconds,
        default=0.5,
        metavar="S",
        help="between starts (default 0.5; 0 for every image)",
    )
    add(
        "--timeout",
        type=positive_seconds,
        default=3.0,
        metavar="S",
        help="of an attempt (default 3)",
    )
    add("--start", type=seconds, default=0.0, metavar="S", help="skip this much of each recording")
    add("--duration", type=positive_seconds, metavar="S", help="and use only this much of it")
    add("--late-starts", action="store_true", help="also start within the timeout of the end")
    add("--max-attempts", type=count, metavar="N", help="thin each recording's starts evenly to N")
    add(
        "--not-in-mean",
        action="append",
        default=[],
        metavar="NAME",
        help="report this recording, but leave it out of the mean; may be repeated",
    )
    add("--jobs", type=count, metavar="N", help="worker processes (default: one per core)")
    add_force_option(parser)


def study_writer(args: argparse.Namespace) -> Writer:
    return writer_from(args, args.truth, recordings=find_recordings(args.recordings))


def study_from(args: argparse.Namespace, stereo: bool = False) -> Study:
    protocol = Protocol(
        args.every, args.timeout, args.late_starts, args.max_attempts, args.start, args.duration
    )
    paths = find_recordings(args.recordings)
    if args.truth and len(paths) > 1:
        raise InputError(f"--truth belongs to one recording, and there are {len(paths)}")
    cases = [
        open_case(
            path,
            calibration_file=args.calib,
            truth_file=args.truth,
            topics=Topics(
                args.image_topic, args.imu_topic, args.second_image_topic, args.accel_topic
            ),
            info_topics=(args.camera_info_topic, args.second_camera_info_topic),
            mask_files=(args.mask, args.second_mask),
            render=args.render,
            stereo=stereo,
        )
        for path in paths
    ]
    names = [case.name for case in cases]
    if unknown := [name for name in args.not_in_mean if name not in names]:
        raise InputError(f"--not-in-mean {unknown[0]}: the recordings are {', '.join(names)}")
    study = Study(cases, protocol, args.not_in_mean, args.jobs)
    for case, starts in zip(cases, study.starts_ns(), strict=True):
        too_short = [] if starts else ["too short for an attempt without --late-starts"]
        for warning in [*getattr(case.source, "warnings", ()), *too_short]:
            warn(f"{case.name}: {warning}")
    return study


def count(text: str) -> int:
    if (value := int(text)) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return value
