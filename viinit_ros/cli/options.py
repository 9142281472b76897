"""Options that several commands share."""

import argparse
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.sources import writer_for
from viinit_ros.io.recordings.inputs import open_inputs
from viinit_ros.io.recordings.recording import Recording
from viinit_ros.io.recordings.topics import Topics
from viinit_ros.io.writing import Output, Writer
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.settings import METHODS, Settings, described_fields, kind_of


def seconds(text: str) -> float:
    value = float(text)
    if not 0.0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a time in seconds, zero or more")
    return value


def positive_seconds(text: str) -> float:
    if (value := seconds(text)) == 0.0:
        raise argparse.ArgumentTypeError("must be more than zero")
    return value


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", help="a EuRoC or TUM-VI folder, or a ROS 1 or ROS 2 bag")
    add_input_options(parser)
    _add_stereo_option(parser)


def add_input_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--calib",
        metavar="FILE",
        help="a calibration file or preset (default: the recording's own)",
    )
    parser.add_argument("--image-topic", help="needed if a bag leaves doubt")
    parser.add_argument("--imu-topic", help="needed if a bag leaves doubt")
    add = parser.add_argument
    add("--second-image-topic", metavar="TOPIC", help="likewise, with --stereo")
    add("--accel-topic", metavar="TOPIC", help="likewise; --imu-topic is then the gyro's")
    add(
        "--camera-info-topic",
        metavar="TOPIC",
        help="take the intrinsics from here, not from --calib",
    )
    add("--second-camera-info-topic", metavar="TOPIC", help="likewise, with --stereo")
    add("--mask", metavar="IMAGE", help="black where no feature may lie, white elsewhere")
    add("--second-mask", metavar="IMAGE", help="likewise, with --stereo")


def _add_stereo_option(parser: argparse.ArgumentParser) -> None:
    """It belongs to the recording and to the settings, and a command may have either or both."""
    if parser.get_default("stereo") is None:
        parser.add_argument("--stereo", action="store_true", help="use the second camera too")


def recording_from(args: argparse.Namespace) -> tuple[Recording, Calibration]:
    stereo = settings_from(args).stereo if "set" in args else args.stereo
    return open_inputs(
        args.recording,
        args.calib,
        Topics(args.image_topic, args.imu_topic, args.second_image_topic, args.accel_topic),
        stereo,
        (args.camera_info_topic, args.second_camera_info_topic),
        (args.mask, args.second_mask),
    )


def add_force_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--force",
        action="store_true",
        help="replace an output, whatever it is, unless it is the recording",
    )


def writer_from(
    args: argparse.Namespace, *inputs: str | Path | None, recordings: Iterable[Path] = ()
) -> Writer:
    """For a command with the input options and `--force`. `inputs` are its further input files."""
    recorded = [getattr(args, "recording", None), *recordings]
    return writer_for(args.calib, recorded, [args.mask, args.second_mask, *inputs], args.force)


def claim_plot(writer: Writer, path: str | Path | None) -> Output | None:
    if not path:
        return None
    from viinit_ros.evaluation.figures import PLOT  # Matplotlib is slow to load

    return writer.claim(path, PLOT)


def warn(message: str) -> None:
    print(f"viinit: warning: {message}", file=sys.stderr)


def add_settings_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=METHODS, help=f"default: {Settings.method}")
    parser.add_argument("--allow-static", action="store_true", help="accept a platform at rest")
    _add_stereo_option(parser)
    parser.add_argument(
        "--min-window", type=seconds, metavar="S", help="use at least this much data"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any of: " + ", ".join(setting.name for setting in described_fields(Settings)),
    )


def settings_from(args: argparse.Namespace) -> Settings:
    values = dict(map(_parse_setting, args.set))
    if args.method:
        values["method"] = args.method
    if args.allow_static:
        values["allow_static"] = True
    if args.stereo:
        values["stereo"] = True
    if args.min_window is not None:
        values["min_window_s"] = args.min_window
        if args.min_window > Settings.max_window_s:
            values.setdefault("max_window_s", args.min_window)
    return Settings(**values)


def _parse_setting(assignment: str) -> tuple[str, Any]:
    name, _, text = (part.strip() for part in assignment.partition("="))
    defaults = {setting.name: setting.default for setting in described_fields(Settings)}
    if name not in defaults:
        raise InputError(f"there is no setting {name!r}: choose from {', '.join(defaults)}")
    kind: Any = kind_of(defaults[name])
    try:
        if kind is bool:
            return name, {"true": True, "false": False}[text.lower()]
        if kind is tuple:
            return name, tuple(map(float, text.strip("[]()").split(",")))
        return name, kind(text)
    except (KeyError, ValueError):
        raise InputError(f"{name} takes a value like {defaults[name]}, not {text!r}") from None
