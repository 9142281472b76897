"""Learn a rig's calibration and biases from a recording of ordinary motion."""

import argparse
import math
from collections.abc import Callable
from contextlib import ExitStack

from tqdm import tqdm

from viinit_ros.calibrate.report import report_lines
from viinit_ros.calibrate.whole import Refused, calibrate
from viinit_ros.cli import options
from viinit_ros.io.calibration.own_file import write_calibration
from viinit_ros.io.calibration.sources import CALIBRATION
from viinit_ros.runs.attempts import attempt_starts_ns


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_options(parser)
    add = parser.add_argument
    add("--output", required=True, metavar="FILE", help="the calibration file to write")
    add("--start", type=options.seconds, default=0.0, metavar="S", help="skip this long")
    add("--duration", type=options.positive_seconds, metavar="S", help="read only this much")
    add("--plot", metavar="FILE", help="draw the report: .png, .svg or .pdf")
    options.add_force_option(parser)


def main(args: argparse.Namespace) -> int:
    writer = options.writer_from(args)
    output, picture = writer.claim(args.output, CALIBRATION), options.claim_plot(writer, args.plot)
    recording, given = options.recording_from(args)
    for warning in (*recording.warnings, *given.warnings):
        options.warn(warning)
    start_ns = attempt_starts_ns(recording, args.start)[0]
    end_ns = start_ns + (args.duration or math.inf) * 1e9
    try:
        with ExitStack() as bars:

            def progress(name: str, total: int | None) -> Callable[[], object]:
                bars.close()
                bar = tqdm(desc=name, total=total, leave=False, disable=None)  # on a terminal only
                return bars.enter_context(bar).update

            lesson = calibrate(recording, given, args.stereo, start_ns, end_ns, progress)
    except Refused as refusal:
        print(f"{refusal}\nNothing was learned, and no file was written.")
        return 1
    if kept := write_calibration(lesson.calibration, output):
        options.warn(f"{args.output} was another tool's file, and is kept as {kept}")
    print("\n".join(report_lines(lesson)))
    print(f"Wrote {args.output}: give it as --calib, or to the node as calibration.")
    if picture:
        from viinit_ros.calibrate.plot import save_plot  # Matplotlib is slow to load

        save_plot(lesson, picture)
    return 0
