"""The check on data that the calibration was not fitted to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibrate.adjustment import Fit, misfits_under
from viinit_ros.calibrate.inertial import JITTER, OFFSET_WANDER
from viinit_ros.calibrate.prior import likeliest_prior
from viinit_ros.calibrate.uncertainty import offset_wander_s, summed
from viinit_ros.calibrate.unknowns import Estimate, as_stored, towards
from viinit_ros.calibrate.visual import Misfit

_EVERY, _MAX_STRETCHES = 4, 3
_STEPS_BEFORE, _STEPS_AFTER = 3, 1  # the states start where the learned calibration has them
_HELD_S = 1e-6


class Residuals(NamedTuple):
    pixels: Array  # (N, 2)
    errors_px: Array  # (N, 2)
    second_px: float  # the median error of the second camera's matches; infinite without any

    @staticmethod
    def of(misfits: Sequence[Misfit | None]) -> "Residuals":
        known = [(m.pixels, m.residuals) for m in misfits if m] or [(np.empty((0, 2)),) * 2]
        pixels, errors_px = (np.vstack(column) for column in zip(*known, strict=True))
        second = [m.second_px for m in misfits if m and np.isfinite(m.second_px)] or [np.inf]
        return Residuals(pixels, errors_px, float(np.median(second)))

    @property
    def median_px(self) -> float:
        return float(np.median(np.hypot(*self.errors_px.T))) if len(self.pixels) else np.inf


class HeldOut(NamedTuple):
    """The same stretches, under the given calibration and under one learned from the others."""

    duration_s: float
    before: Residuals
    after: Residuals


def held_out(fit: Fit) -> HeldOut:
    """Both calibrations are as a file holds them, and both may choose their biases."""
    unknowns = fit.estimate.unknowns
    tracked = [index for index, misfit in enumerate(fit.misfits) if misfit]
    count = int(np.clip(len(tracked) // _EVERY, 1, _MAX_STRETCHES))
    held = [tracked[int((k + 0.5) * len(tracked) / count)] for k in range(count)]
    rest = summed([e for index, e in enumerate(fit.evidences) if index not in held])
    learned = rest.posterior(likeliest_prior(unknowns, rest).sigmas)[0]
    given, free = np.zeros(unknowns.size), np.zeros(unknowns.size)
    for part in unknowns.parts:
        place = unknowns[part.name]
        if part.name.endswith("bias"):
            given[place], free[place] = learned[place], part.grade_sigmas[-1]
    # The offset's wander is held as it was found, or it would make up for any wrong offset.
    mean_s, noise = offset_wander_s(fit).mean(), fit.noise.copy()
    learned[unknowns["time_offset"]] += mean_s
    noise[[OFFSET_WANDER, JITTER]] = _HELD_S
    stretches = [fit.stretches[index].restamped(mean_s) for index in held]

    def residuals(estimate: Estimate, steps: int) -> Residuals:
        try:
            return Residuals.of(misfits_under(stretches, estimate, noise, free, steps))
        except np.linalg.LinAlgError:
            return Residuals.of([])

    return HeldOut(
        float(sum(np.ptp(s.stamps_s) for s in stretches)),
        residuals(Estimate(unknowns, given), _STEPS_BEFORE),
        residuals(as_stored(towards(fit.estimate, learned)), _STEPS_AFTER),
    )
