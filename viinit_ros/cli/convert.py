"""Write a calibration as the files that OpenVINS or VINS-Fusion starts with, or as Kalibr's."""

import argparse
import shlex
from dataclasses import replace

from viinit_ros.cli.options import add_force_option, warn
from viinit_ros.errors import InputError
from viinit_ros.io.calibration.formats.common import with_topics
from viinit_ros.io.calibration.loading import load_calibration
from viinit_ros.io.calibration.sources import writer_for
from viinit_ros.io.calibration.targets import kalibr, openvins, vins
from viinit_ros.io.calibration.targets.common import CONVERTED, CONVERTED_MASK, completed
from viinit_ros.io.files import user_path
from viinit_ros.io.layout import is_folder_recording, recording_files
from viinit_ros.io.recordings.inputs import open_inputs
from viinit_ros.io.recordings.topics import Topics
from viinit_ros.model.calibration import Calibration

_TARGETS = {"openvins": openvins.convert, "vins": vins.convert, "kalibr": kalibr.convert}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("calibration", help="a calibration file or folder, a preset, or a recording that has one")
    add("--to", required=True, choices=list(_TARGETS), help="the tool whose files to write")
    add("folder", help="where to write them; it is made if it is missing")
    add("--mono", action="store_true", help="leave the second camera out")
    for role in ("image", "imu", "second-image"):
        add(f"--{role}-topic", metavar="TOPIC", help="in place of the calibration's")
    add_force_option(parser)


def main(args: argparse.Namespace) -> int:
    given, folder = _calibration(args), user_path(args.folder).absolute()
    warnings = list(given.warnings)
    conversion = _TARGETS[args.to](completed(given, warnings), folder)
    writer = writer_for(args.calibration, force=args.force)
    outputs = [
        writer.claim(
            folder / name,
            CONVERTED if isinstance(content, str) else CONVERTED_MASK,
            make_folder=True,
        )
        for name, content in conversion.files.items()
    ]
    for warning in (*warnings, *conversion.warnings):
        warn(warning)
    for output, content in zip(outputs, conversion.files.values(), strict=True):
        if kept := output.write(content):
            warn(f"{output.path.name} had been edited, and is kept as {kept}")
    print(f"Wrote {', '.join(conversion.files)} in {args.folder}.")
    if conversion.command:
        print(f"Start it with: {conversion.command.format(shlex.quote(str(outputs[0].path)))}")
    return 0


def _calibration(args: argparse.Namespace) -> Calibration:
    path = user_path(args.calibration)
    try:
        rig = load_calibration(args.calibration)
    except InputError:
        if is_folder_recording(path) or not any(recording_files(path)):
            raise
        wanted = Topics(args.image_topic, args.imu_topic, args.second_image_topic)
        rig = open_inputs(path, None, wanted, stereo=bool(args.second_image_topic))[1]
    return with_topics(
        replace(rig, second=None) if args.mono else rig,
        args.image_topic or rig.image_topic,
        args.imu_topic or rig.imu_topic,
        args.second_image_topic,
        rig.accel_topic if args.imu_topic in (None, rig.imu_topic) else None,
    )
