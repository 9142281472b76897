"""Learn a rig's calibration and biases from a recording of ordinary motion."""

import argparse
import math
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

from viinit_ros.calibrate.report import report_lines
from viinit_ros.calibrate.whole import calibrate
from viinit_ros.cli import options
from viinit_ros.errors import InputError
from viinit_ros.io.calibration.own_file import write_calibration
from viinit_ros.io.calibration.sources import CALIBRATION
from viinit_ros.runs.attempts import attempt_starts_ns

# These stop the estimator as a fault does, but another recording would help.
_MOTION_CODES = {"collecting", "too_few_features", "tracks_lost"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_options(parser)
    add = parser.add_argument
    add("--output", required=True, metavar="FILE", help="the calibration file to write")
    add("--start", type=options.seconds, default=0.0, metavar="S", help="skip this long")
    add("--duration", type=options.positive_seconds, metavar="S", help="read only this much")
    options.add_force_option(parser)


def main(args: argparse.Namespace) -> int:
    output = options.writer_from(args).claim(args.output, CALIBRATION)
    recording, given = options.recording_from(args)
    for warning in (*recording.warnings, *given.warnings):
        options.warn(warning)
    start_ns = attempt_starts_ns(recording, args.start)[0]
    end_ns = start_ns + (args.duration or math.inf) * 1e9
    lesson = calibrate(recording, given, args.stereo, start_ns, end_ns, _progress)
    if lesson.calibration is None or lesson.review is None:
        obstacle = lesson.findings[0]
        if obstacle.blocking and obstacle.code not in _MOTION_CODES:
            raise InputError(obstacle.message)
        # The estimator's advice at rest is about getting a seed, which would teach nothing.
        reason = "The rig stands still." if obstacle.code == "standing_still" else obstacle.message
        print(f"Nothing was learned, and no file was written. {reason}")
        print("Record half a minute of moving the rig about, turning it about all three axes.")
        return 1
    if stabilized := [finding for finding in lesson.findings if finding.code == "stabilized"]:
        raise InputError(stabilized[0].message)
    if kept := write_calibration(lesson.calibration, output):
        options.warn(f"{args.output} was another tool's file, and is kept as {kept}")
    print(f"From {lesson.used_s:.1f} s of data, with standard deviations:")
    print("\n".join(report_lines(given, lesson.calibration, lesson.review)))
    print(f"Wrote {args.output}: give it as --calib, or to the node as calibration.")
    return 0


def _progress(items: Iterable[Any], name: str, total: int) -> Iterable[Any]:
    return tqdm(items, name, total, leave=False, mininterval=0.5)
