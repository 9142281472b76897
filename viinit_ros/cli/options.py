"""Options that several commands share."""

import argparse
import math
import sys
from dataclasses import fields
from functools import partial
from typing import Any

from viinit_ros.calibration import Calibration
from viinit_ros.errors import InputError
from viinit_ros.io.calibration import check_stereo, load_calibration
from viinit_ros.io.recording import Recording, open_recording
from viinit_ros.model.settings import METHODS, Settings, kind_of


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
    parser.add_argument(
        "--calib", metavar="FILE", help="a calibration file or preset (default: the folder's own)"
    )
    parser.add_argument("--image-topic", help="needed if a bag leaves doubt")
    parser.add_argument("--imu-topic", help="needed if a bag leaves doubt")
    parser.add_argument("--second-image-topic", help="likewise, with --stereo")
    _add_stereo_option(parser)


def _add_stereo_option(parser: argparse.ArgumentParser) -> None:
    """It belongs to the recording and to the settings, and a command may have either or both."""
    if parser.get_default("stereo") is None:
        parser.add_argument("--stereo", action="store_true", help="use the second camera too")


def recording_from(args: argparse.Namespace) -> tuple[Recording, Calibration]:
    stereo = settings_from(args).stereo if "set" in args else args.stereo
    given = load_calibration(args.calib) if args.calib else None
    open_ = partial(open_recording, args.recording, stereo=stereo)
    try:
        recording = open_(
            args.image_topic, args.imu_topic, second_image_topic=args.second_image_topic
        )
    except InputError as doubt:
        if given is None:
            raise
        # The topics that the calibration names may settle a choice among several.
        try:
            recording = open_(
                args.image_topic or given.image_topic,
                args.imu_topic or given.imu_topic,
                second_image_topic=args.second_image_topic
                or (given.second.image_topic if given.second else None),
            )
        except InputError:
            raise doubt from None
    calibration = given or recording.calibration()
    if calibration is None:
        raise InputError(
            f"{args.recording} holds no calibration: give --calib a file, or a preset such as euroc"
        )
    if stereo:
        check_stereo(calibration, args.calib or args.recording)
    return recording, calibration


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
        help="any of: " + ", ".join(setting.name for setting in fields(Settings)),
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
        values.setdefault("max_window_s", max(args.min_window, Settings.max_window_s))
    return Settings(**values)


def _parse_setting(assignment: str) -> tuple[str, Any]:
    name, _, text = (part.strip() for part in assignment.partition("="))
    defaults = {setting.name: setting.default for setting in fields(Settings)}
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
