"""Look for faults in a recording and its calibration."""

import argparse
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.cli import options
from viinit_ros.diagnosis.rig_findings import angle_rad, is_conclusive
from viinit_ros.survey import Survey, survey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_options(parser)
    parser.add_argument(
        "--duration", type=options.positive_seconds, metavar="S", help="read only this much"
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")


def main(args: argparse.Namespace) -> int:
    recording, calibration = options.recording_from(args)
    result = survey(recording, calibration, args.duration)
    warnings = [*recording.warnings, *calibration.warnings]
    if args.json:
        print(json.dumps(_record(result, warnings)))
    else:
        print("\n".join(_lines(result, warnings)))
    return 1 if result.faults else 0


def _lines(result: Survey, warnings: list[str]) -> Iterator[str]:
    for name, stream in (("images", result.images), ("IMU", result.imu)):
        yield (
            f"{name:<11} {stream.sample_count} over {stream.duration_s:.1f} s at "
            f"{stream.rate_hz:.1f} Hz, {stream.gap_count} gaps, "
            f"longest interval {stream.longest_interval_s * 1e3:.1f} ms"
        )
    yield f"features    {result.median_feature_count:.0f} per image (median)"
    yield (
        f"excitation  rate {_axes(result.rate_spread_rad_s)} rad/s, force "
        f"{_axes(result.force_spread_m_s2)} m/s^2 (standard deviations in x y z); "
        f"mean force {result.mean_force_m_s2:.2f} m/s^2"
    )
    if (fit := result.fit) and is_conclusive(fit) and np.linalg.det(fit.correction) > 0:
        yield (
            f"calibration rotation off by {math.degrees(angle_rad(fit.correction)):.1f} "
            f"+- {math.degrees(fit.rotation_sigma_rad):.1f} deg, time offset off by "
            f"{fit.offset_s * 1e3:.1f} +- {fit.offset_sigma_s * 1e3:.1f} ms"
        )
    elif not any(fault.blocking for fault in result.faults):
        yield "calibration not verified: record a few seconds of turning about all three axes"
    if result.first_seed_s is None:
        yield "seeds       none"
    else:
        yield f"seeds       {result.seed_count}, the first after {result.first_seed_s:.2f} s"
    fault_codes = {fault.code for fault in result.faults}
    for cause, share in result.waits[:3]:
        if share >= 0.05 and cause.code not in fault_codes:
            yield f"waiting     {share:.0%} of the time: {cause.message}"
    yield from (f"note        {warning}" for warning in warnings)
    yield from (f"FAULT       {fault.code}: {fault.message}" for fault in result.faults)
    if not result.faults:
        yield "No fault found."


def _axes(values: Array) -> str:
    return " ".join(f"{value:.2f}" for value in values)


def _record(result: Survey, warnings: list[str]) -> dict[str, Any]:
    return {
        "images": result.images._asdict(),
        "imu": result.imu._asdict(),
        "mean_force_m_s2": result.mean_force_m_s2,
        "rate_spread_rad_s": result.rate_spread_rad_s.tolist(),
        "force_spread_m_s2": result.force_spread_m_s2.tolist(),
        "median_feature_count": result.median_feature_count,
        "calibration_verified": bool(
            result.fit and is_conclusive(result.fit) and not result.faults
        ),
        "seed_count": result.seed_count,
        "first_seed_s": result.first_seed_s,
        "waits": {cause.code: share for cause, share in result.waits},
        "warnings": warnings,
        "faults": {fault.code: fault.message for fault in result.faults},
    }
