"""Look for faults in a recording and its calibration."""

import argparse
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from tqdm import tqdm

from viinit_ros.arrays import Array
from viinit_ros.check.survey import Survey, Verdict, survey
from viinit_ros.check.verification import PARTS
from viinit_ros.cli import options
from viinit_ros.geometry import rotations
from viinit_ros.initializer import Initializer
from viinit_ros.model.calibration import Calibration

_VERDICTS = {
    Verdict.GOOD: "OK: seeds came. No fault found.",
    Verdict.STOOD_STILL: "OK so far: the rig stood still, so no seed came. No fault found. "
    "Record it in motion to check the calibration.",
    Verdict.SURVIVED: "FAULT: seeds came, in spite of {faults}.",
    Verdict.BLOCKED: "FAULT: seeds came only while {obstacle.code} did not block them.",
    Verdict.SEEDS_DISAGREE: "FAULT: seeds came, but they contradict each other, so some are wrong. "
    "Suspect the lens model, the timing and the IMU: `viinit calibrate` measures them.",
    Verdict.NO_SEED: "NO SEED: {obstacle.code}: {obstacle.message}",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_options(parser)
    parser.add_argument(
        "--duration", type=options.positive_seconds, metavar="S", help="read only this much"
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    parser.add_argument(
        "--plot",
        nargs="?",
        const="viinit_check.png",
        metavar="FILE",
        help="draw rotations, timing, the IMU's spectrum and residuals (default: %(const)s)",
    )
    options.add_force_option(parser)


def main(args: argparse.Namespace) -> int:
    picture = options.claim_plot(options.writer_from(args), args.plot)
    recording, calibration = options.recording_from(args)
    plot = None
    if picture:
        from viinit_ros.check.plot import SurveyPlot

        plot = SurveyPlot(calibration)

    stamps_ns = recording.image_stamps_ns()
    total = int((stamps_ns - stamps_ns[:1] <= (args.duration or math.inf) * 1e9).sum())
    with tqdm(total=total, unit="image", leave=False, disable=None) as bar:  # on a terminal only

        def observe(initializer: Initializer) -> None:
            bar.update()
            if plot:
                plot.observe(initializer)

        result = survey(recording, calibration, args.duration, args.stereo, observe)
    warnings = [*recording.warnings, *calibration.warnings]
    if args.json:
        print(json.dumps(_record(result, warnings)), flush=True)
    else:
        print("\n".join(_lines(result, calibration, warnings)), flush=True)
    if plot and picture:
        plot.save(result, _headline(result), picture)
    return 0 if result.verdict in (Verdict.GOOD, Verdict.STOOD_STILL) else 1


def _headline(result: Survey) -> str:
    faults = ", ".join(fault.code for fault in result.faults)
    return _VERDICTS[result.verdict].format(faults=faults, obstacle=result.obstacle)


def _lines(result: Survey, given: Calibration, warnings: list[str]) -> Iterator[str]:
    yield _headline(result) + "\n"
    said = result.obstacle.code if result.obstacle and not result.seed_count else None
    for fault in result.faults:
        if fault.code != said:
            yield f"{'FAULT' if fault.blocking else 'warning':<11} {fault.code}: {fault.message}"
    yield from (f"note        {warning}" for warning in warnings)
    streams = {"images": result.images, "2nd camera": result.second_images, "IMU": result.imu}
    for name, stream in streams.items():
        if stream:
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
    if (measured := result.measured) and not given.rig.lacks_rotation:
        angle_rad = np.linalg.norm(rotations.log(measured.R_imu_cam @ given.R_imu_cam.T))
        yield (
            f"calibration rotation off by {math.degrees(angle_rad):.1f} "
            f"+- {math.degrees(measured.sigmas['rotation_rad']):.1f} deg, time offset off by "
            f"{(measured.time_offset_s - given.time_offset_s) * 1e3:.1f} "
            f"+- {measured.sigmas['time_offset_s'] * 1e3:.1f} ms"
        )
    yield from _verification_lines(result)
    yield from _seed_lines(result)


def _verification_lines(result: Survey) -> Iterator[str]:
    verified = ", ".join(PARTS[name].words for name in result.verified)
    yield f"verified    {verified or 'no part of the calibration'}"
    if corrected := [part.words for name, part in PARTS.items() if name in result.corrected]:
        yield f"corrected   {', '.join(corrected)}: run viinit calibrate"
    # Otherwise the headline has the advice, and more turning may be against it.
    if result.verdict in (Verdict.GOOD, Verdict.SURVIVED):
        unseen: dict[str, list[str]] = {}
        for name, part in PARTS.items():
            if name not in result.shown | result.corrected:
                unseen.setdefault(part.motion, []).append(part.words)
        for motion, names in unseen.items():
            yield f"not shown   {', '.join(names)}: record {motion}"


def _seed_lines(result: Survey) -> Iterator[str]:
    if result.first_seed_s is None:
        yield "seeds       none"
    else:
        stereo = f" ({result.stereo_seed_count} from both cameras)" if result.second_images else ""
        first = f"the first after {result.first_seed_s:.2f} s"
        yield f"seeds       {result.seed_count}{stereo}, {first}"
    if pairs := result.pairs:
        yield (
            f"agreement   {sum(pair.disagrees for pair in pairs)} of {len(pairs)} pairs of "
            "independent seeds disagree beyond their covariance; median difference "
            f"{np.median([pair.velocity_m_s for pair in pairs]):.3f} m/s"
        )
    elif result.seed_count:
        yield "agreement   not tested: no two independent seeds came close enough in time"
    fault_codes = {fault.code for fault in result.faults}
    for cause, share in result.waits[:3]:
        if share >= 0.05 and cause.code not in fault_codes:
            # Without a seed there is one advice, the headline's, which the others may contradict.
            words = cause.message if result.seed_count else cause.code
            yield f"waiting     {share:.0%} of the time: {words}"


def _axes(values: Array) -> str:
    return " ".join(f"{value:.2f}" for value in values)


def _record(result: Survey, warnings: list[str]) -> dict[str, Any]:
    obstacle = None if result.seed_count else result.obstacle
    return {
        "verdict": result.verdict.value,
        "reason": _headline(result),
        "code": obstacle and obstacle.code,
        "images": result.images._asdict(),
        "second_images": result.second_images and result.second_images._asdict(),
        "imu": result.imu._asdict(),
        "mean_force_m_s2": result.mean_force_m_s2,
        "rate_spread_rad_s": result.rate_spread_rad_s.tolist(),
        "force_spread_m_s2": result.force_spread_m_s2.tolist(),
        "median_feature_count": result.median_feature_count,
        "calibration_verified": result.is_mounting_verified,
        "verified_parts": result.verified,
        "corrected_parts": [name for name in PARTS if name in result.corrected],
        "unshown_parts": [name for name in PARTS if name not in result.shown],
        "seed_count": result.seed_count,
        "stereo_seed_count": result.stereo_seed_count,
        "first_seed_s": result.first_seed_s,
        "pair_count": len(result.pairs),
        "disagreeing_pair_count": sum(pair.disagrees for pair in result.pairs),
        "waits": {cause.code: share for cause, share in result.waits},
        "warnings": warnings,
        "faults": {fault.code: fault.message for fault in result.faults},
        "blocking_faults": [fault.code for fault in result.faults if fault.blocking],
    }
