"""Check another estimator's poses against seeds, without ground truth."""

import argparse
import json
import math
from collections import Counter
from typing import Any

from viinit_ros.cli import options
from viinit_ros.errors import InputError
from viinit_ros.io.recordings.recording import Recording
from viinit_ros.watch.audit import audit
from viinit_ros.watch.trajectory import Trajectory, imu_in_frame, read_topic, read_tum
from viinit_ros.watch.verdict import Comparison, Verdict

_FIGURES = ("velocity_difference_m_s", "tilt_difference_deg", "chi_square", "estimator_speed_m_s")
_CLOCK_SLACK_NS = 10**9  # the largest time offset


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_options(parser)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--odometry",
        metavar="FILE",
        help="a TUM trajectory of the IMU (seconds x y z qx qy qz qw), in any world with z up",
    )
    source.add_argument("--odometry-topic", metavar="TOPIC", help="read the poses from the bag")
    parser.add_argument(
        "--odometry-frame",
        metavar="FRAME",
        help="the frame in the bag's TF that the poses are of (default: as they say)",
    )
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each verdict")
    parser.add_argument(
        "--plot",
        nargs="?",
        const="viinit_watch.png",
        metavar="FILE",
        help="draw the speeds, the differences and the verdicts (default: %(const)s)",
    )
    options.add_force_option(parser)
    options.add_settings_options(parser)


def main(args: argparse.Namespace) -> int:
    settings = options.settings_from(args)
    recording, calibration = options.recording_from(args)
    picture = options.claim_plot(options.writer_from(args, args.odometry), args.plot)
    trajectory = _trajectory_from(args, recording)
    span_ns = _shared_span_ns(recording, trajectory)
    for warning in (*calibration.warnings, *trajectory.warnings):
        options.warn(warning)

    comparisons: list[Comparison] = []
    for comparison in audit(recording.samples(), trajectory, calibration, settings):
        if args.json:
            print(json.dumps(_record(comparison)), flush=True)
        elif not comparisons or comparison.code != comparisons[-1].code:
            at_s = (comparison.stamp_ns - span_ns[0]) * 1e-9
            print(f"{at_s:7.2f} s  {comparison.verdict.value:<9}{comparison.reason}", flush=True)
        comparisons.append(comparison)
    for warning in recording.warnings:
        options.warn(warning)

    headline = _headline(comparisons, span_ns[0])
    if picture:
        from viinit_ros.watch.plot import save_plot  # Matplotlib is slow to load

        save_plot(comparisons, trajectory, span_ns, headline, picture)
    verdicts = {comparison.verdict for comparison in comparisons}
    misplaced = [comparison for comparison in comparisons if comparison.code == "other_frame"]
    if misplaced and verdicts == {Verdict.UNKNOWN}:
        raise InputError(misplaced[0].reason)
    if not args.json:
        print(headline)
    return int(Verdict.DIVERGED in verdicts)


def _trajectory_from(args: argparse.Namespace, recording: Recording) -> Trajectory:
    if args.odometry is None:
        return read_topic(recording, args.odometry_topic, args.odometry_frame)
    T_body_imu = imu_in_frame(recording, args.odometry_frame or "")
    return read_tum(args.odometry)._replace(T_body_imu=T_body_imu)


def _shared_span_ns(recording: Recording, trajectory: Trajectory) -> tuple[int, int]:
    """The recording's, if the poses meet it."""
    images_ns, poses_ns = recording.image_stamps_ns(), trajectory.stamps_ns
    if len(images_ns) == 0:
        raise InputError("the recording holds no images")
    first_ns, last_ns = int(images_ns[0]), int(images_ns.max())
    if not ((first_ns - _CLOCK_SLACK_NS < poses_ns) & (poses_ns < last_ns + _CLOCK_SLACK_NS)).any():
        raise InputError(
            f"the poses are stamped from {poses_ns[0] / 1e9:.1f} to {poses_ns[-1] / 1e9:.1f} s, "
            f"and the images from {first_ns / 1e9:.1f} to {last_ns / 1e9:.1f} s: give the "
            "trajectory of this recording, with the sensors' stamps"
        )
    return first_ns, last_ns


def _headline(comparisons: list[Comparison], first_ns: int) -> str:
    counts = Counter(comparison.verdict for comparison in comparisons)
    if first := next((one for one in comparisons if one.verdict is Verdict.DIVERGED), None):
        return f"DIVERGED at {(first.stamp_ns - first_ns) * 1e-9:.2f} s. {first.reason}"
    if agreed := counts[Verdict.AGREES]:
        return f"OK: it never diverged, and agreed with {agreed} seeds."
    cause = comparisons[-1].reason if comparisons else "The recording is too short."
    return f"UNKNOWN: nothing shows that it was right, or wrong. {cause}"


def _record(comparison: Comparison) -> dict[str, Any]:
    figures = {name: getattr(comparison, name) for name in _FIGURES}
    return {
        "stamp_ns": int(comparison.stamp_ns),
        "verdict": comparison.verdict.value,
        "code": comparison.code,
        "reason": comparison.reason,
        **{name: value if math.isfinite(value) else None for name, value in figures.items()},
    }
