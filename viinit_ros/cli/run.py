"""Find a seed in a recording, without ROS and without ground truth."""

import argparse
import json
import math
from typing import Any

from viinit_ros.cli import options
from viinit_ros.errors import InputError
from viinit_ros.io.recordings.replay import Replay
from viinit_ros.io.seeds.seed_file import SEED, write_seed
from viinit_ros.io.seeds.seed_record import seed_record
from viinit_ros.model.seed import predicted_errors
from viinit_ros.runs.attempts import Attempt, attempt_starts_ns, run_attempt

# No motion helps against these: the recording and its calibration do not go together.
_UNUSABLE = {"image_size", "clock_mismatch", "bad_image"}
_KEPT_PIXELS = 64_000_000  # of decoded images, for the next attempt


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_options(parser)
    parser.add_argument(
        "--start", type=options.seconds, default=0.0, metavar="S", help="skip this long"
    )
    parser.add_argument(
        "--every", type=options.positive_seconds, metavar="S", help="a new attempt this often"
    )
    parser.add_argument(
        "--timeout",
        type=options.positive_seconds,
        metavar="S",
        help="end an attempt after this much data",
    )
    options.add_settings_options(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON line per attempt")
    parser.add_argument("--export", metavar="FILE", help="write the seed as .json, .yaml or .csv")
    parser.add_argument(
        "--plot",
        nargs="?",
        const="viinit.png",
        metavar="FILE",
        help="draw the tracks and the tests over time (default: %(const)s)",
    )
    options.add_force_option(parser)


def main(args: argparse.Namespace) -> int:
    settings = options.settings_from(args)
    if args.every and (args.export or args.plot):
        raise InputError(
            "--export and --plot take one attempt: choose it with --start, not --every"
        )
    writer = options.writer_from(args)
    export = writer.claim(args.export, SEED) if args.export else None
    picture = options.claim_plot(writer, args.plot)
    recording, calibration = options.recording_from(args)
    plot = None
    if picture:
        from viinit_ros.evaluation.attempt_plot import AttemptPlot

        plot = AttemptPlot(settings)

    warned: set[str] = set()
    seeded, usable = False, False
    first_ns = int(recording.image_stamps_ns()[0])
    pixels = calibration.camera.width * calibration.camera.height
    source = Replay(recording, _KEPT_PIXELS // pixels) if args.every else recording
    for start_ns in attempt_starts_ns(recording, args.start, args.every):
        attempt = run_attempt(
            source, calibration, settings, start_ns, args.timeout, plot.observe if plot else None
        )
        said = [
            *recording.warnings,
            *calibration.warnings,
            *(f.message for f in attempt.findings),
            *(attempt.seed.warnings if attempt.seed else ()),
        ]
        warnings = list(dict.fromkeys(said))
        for warning in warnings:
            if warning not in warned and warning != attempt.status.reason:
                warned.add(warning)
                options.warn(warning)
        if args.json:
            print(json.dumps(_record(attempt, warnings)), flush=True)
        else:
            print(_text(attempt, first_ns, calibration.biases is not None), flush=True)
        seeded |= attempt.seed is not None
        usable |= attempt.status.code not in _UNUSABLE
    if export and attempt.seed:
        write_seed(attempt.seed, export)
    if not usable:
        raise InputError(attempt.status.reason)
    if plot and picture:
        plot.save(picture)
    return 0 if seeded else 1


def _record(attempt: Attempt, warnings: list[str]) -> dict[str, Any]:
    status = attempt.status
    if attempt.seed:
        details = seed_record(attempt.seed)
    else:
        figures = {"parallax_px": status.parallax_px, "delta_rho": status.delta_rho}
        details = {
            "reason": status.reason,
            "code": status.code,
            "stage": status.stage.value,
            "feature_count": status.feature_count,
            **{name: value if math.isfinite(value) else None for name, value in figures.items()},
        }
    return {
        "status": "initialized" if attempt.seed else "not_initialized",
        "start_ns": attempt.start_ns,
        "stamp_ns": attempt.stamp_ns,
        **details,
        "warnings": warnings,
    }


def _text(attempt: Attempt, first_ns: int, has_stored_biases: bool) -> str:
    head = f"from {(attempt.start_ns - first_ns) * 1e-9:.2f} s: "
    wait = f"after {(attempt.stamp_ns - attempt.start_ns) * 1e-9:.2f} s"
    seed = attempt.seed
    if seed is None:
        return f"{head}no seed {wait} ({attempt.status.code}). {attempt.status.reason}"
    velocity_error, tilt_error = predicted_errors(seed.gravity, seed.covariance)
    rows = [
        ("gravity", seed.gravity, f"m/s^2  (predicted tilt error {tilt_error:.2f} deg)"),
        ("velocity", seed.velocity, f"m/s    (predicted error {velocity_error:.3f} m/s)"),
        ("gyro bias", seed.gyro_bias, "rad/s"),
        ("accel bias", seed.accel_bias, "m/s^2"),
    ]
    lines = [f"  {name:<10} {x:8.4f} {y:8.4f} {z:8.4f} {unit}" for name, (x, y, z), unit in rows]
    codes = [finding.code for finding in attempt.findings]
    if seed.tilt_from_prior and has_stored_biases and "stale_biases" not in codes:
        lines.append("  The tilt rests mostly on the calibration's stored accelerometer bias.")
    elif seed.tilt_from_prior:
        lines.append(
            "  The tilt rests mostly on the prior for the accelerometer's bias: "
            "turn the rig more, or run viinit calibrate."
        )
    if seed.estimated:
        lines.append(f"  Estimated with it: {', '.join(seed.estimated)}.")
    kind = "static " * seed.is_static + "stereo " * seed.is_stereo
    return "\n".join([f"{head}{kind}seed {wait}", *lines])
