"""A calibration and both biases, from all of a recording."""

from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibrate import refusal, start
from viinit_ros.calibrate.adjustment import Fit, adjust
from viinit_ros.calibrate.footage import Footage, read_footage
from viinit_ros.calibrate.held_out import HeldOut, held_out
from viinit_ros.calibrate.uncertainty import Knowledge, knowledge, offset_wander_s
from viinit_ros.calibrate.unknowns import Estimate, Unknowns, as_stored, towards
from viinit_ros.errors import InputError
from viinit_ros.model.calibration import MAX_BIAS, Calibration
from viinit_ros.model.rig import StoredBiases
from viinit_ros.model.samples import ImuSample
from viinit_ros.runs.attempts import Source

# Given a stage's name and its number of steps, if that is known, what to call after each step.
Progress = Callable[[str, int | None], Callable[[], object]]

_IMU_DELAY_NS = 1_000_000_000  # how far the IMU's samples may lag the images in a recording
_MIN_MATCHES = 200  # ten for each of the second camera's unknowns


class Refused(Exception):
    """The recording shows too little, for the reason in the message."""


class Lesson(NamedTuple):
    calibration: Calibration
    changes: Array  # its vector of unknowns
    fit: Fit
    knowledge: dict[str, Knowledge]
    held_out: HeldOut
    used_s: float
    recorded_s: float


def calibrate(
    source: Source,
    given: Calibration,
    stereo: bool = False,
    start_ns: int | None = None,
    end_ns: float = np.inf,
    progress: Progress = lambda name, total: lambda: None,
) -> Lesson:
    """Raises `Refused`, or `InputError` for a fault that no calibration mends."""
    if stereo and given.second is None:
        raise InputError("--stereo needs a calibration of both cameras to start from")
    # Stored biases are what is being replaced, and may have come from this very recording.
    given = replace(given, biases=None, warnings=())
    stamps_ns = source.image_stamps_ns()
    stamps_ns = stamps_ns[(stamps_ns >= (start_ns or 0)) & (stamps_ns <= end_ns)]
    # A clock that jumps, or a pause in the recording, adds nothing to its length.
    recorded_s = float(np.clip(np.diff(stamps_ns) * 1e-9, 0.0, 1.0).sum())
    samples = takewhile(lambda s: s.stamp_ns <= end_ns + _IMU_DELAY_NS, source.samples(start_ns))
    wanted = (s for s in samples if isinstance(s, ImuSample) or s.stamp_ns <= end_ns)
    footage = read_footage(wanted, given, stereo, progress("tracking", len(stamps_ns)))
    try:
        return _lesson(footage, given, stereo, recorded_s, progress)
    except (Refused, InputError):
        # What the streams showed is the cause, and the rest are its symptoms.
        if faults := [finding for finding in footage.findings if finding.blocking]:
            raise InputError(faults[0].message) from None
        raise


def _lesson(
    footage: Footage, given: Calibration, stereo: bool, recorded_s: float, progress: Progress
) -> Lesson:
    def require_enough(usable_s: float) -> None:
        if reason := refusal.too_little(usable_s, recorded_s):
            causes = [finding.message for finding in footage.findings]
            light = "The corners must be followed throughout: add light, or turn more slowly."
            raise Refused(" ".join([reason, *(causes or [light] * (usable_s < 0.8 * recorded_s))]))

    require_enough(start.tracked_s(footage.runs))
    unknowns = Unknowns(
        given, footage.pixel_sample(), footage.pixel_sample(True) if stereo else None
    )
    turns = start.compare_turns(footage.runs, unknowns)
    if turns.is_mirrored:
        raise InputError(refusal.MIRRORED)
    estimate = start.first_estimate(unknowns, turns)
    stretches = start.first_stretches(footage.runs, estimate)
    require_enough(sum(np.ptp(stretch.stamps_s) for stretch in stretches))

    def no_fit(reason: str, last: Estimate) -> Exception:
        poor_motion = refusal.too_few_turns(stretches, last)
        return Refused(poor_motion) if poor_motion else InputError(reason)

    try:
        fit = adjust(stretches, estimate, progress("adjusting", None))
    except np.linalg.LinAlgError:
        raise no_fit(refusal.RAN_AWAY, estimate) from None
    known = knowledge(fit)
    # At rest the noise of the readings passes for a little motion, which seems to show the timing.
    if not any(known[name].is_seen for name in ("rotation", "focal", "centre")):
        still = "The rig stands still, or moves too evenly to show anything."
        raise Refused(f"{still} {refusal.RECORD}")
    if reason := refusal.misfit(fit):
        raise no_fit(reason, fit.estimate)
    require_enough(used_s := refusal.used_s(fit))
    matches = sum(misfit.second_count for misfit in fit.misfits if misfit)
    if unknowns.second_lens and matches < _MIN_MATCHES:
        raise InputError(
            f"Only {matches} corners were found again in the second camera. Check that both "
            "cameras see the same scene, with the same stamps and at their calibrated sizes, and "
            "that they are not swapped."
        )
    check = held_out(fit)
    if reason := refusal.overfit(fit, check):
        raise InputError(reason)
    x = as_stored(fit.estimate).x.copy()
    x[unknowns["time_offset"]] += offset_wander_s(fit).mean()
    estimate = towards(fit.estimate, x)
    return Lesson(_with_sigmas(estimate, known), estimate.x, fit, known, check, used_s, recorded_s)


def _with_sigmas(estimate: Estimate, known: dict[str, Knowledge]) -> Calibration:
    unknowns = estimate.unknowns
    sigmas = {
        part.sigma_name: _rounded(known[part.name].sigmas.max() * unknowns.unit(part))
        for part in unknowns.parts
        if part.sigma_name
    }
    bias_sigmas = np.minimum([known["gyro_bias"].sigmas, known["accel_bias"].sigmas], MAX_BIAS)
    return replace(
        estimate.calibration,
        sigmas={**unknowns.given.sigmas, **sigmas},
        biases=StoredBiases(*estimate.biases, *np.vectorize(_rounded)(bias_sigmas)),
    )


def _rounded(sigma: float) -> float:
    return float(f"{sigma:.2g}")
