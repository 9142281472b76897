"""The check on data that the calibration was not fitted to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibrate.adjustment import Fit, misfits_under
from viinit_ros.calibrate.prior import likeliest_sigmas
from viinit_ros.calibrate.uncertainty import summed
from viinit_ros.calibrate.unknowns import Estimate, as_stored, towards
from viinit_ros.calibrate.visual import Misfit

_EVERY, _MAX_STRETCHES = 4, 3
_STEPS_BEFORE, _STEPS_AFTER = 3, 1  # the states start where the learned calibration has them


class Residuals(NamedTuple):
    pixels: Array  # (N, 2)
    errors_px: Array  # (N, 2)

    @staticmethod
    def of(misfits: Sequence[Misfit | None]) -> "Residuals":
        known = [(m.pixels, m.residuals) for m in misfits if m] or [(np.empty((0, 2)),) * 2]
        return Residuals(*(np.vstack(column) for column in zip(*known, strict=True)))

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
    learned = rest.posterior(likeliest_sigmas(unknowns, rest))[0]
    given, free = np.zeros(unknowns.size), np.zeros(unknowns.size)
    for part in unknowns.parts:
        place = unknowns[part.name]
        if part.name.endswith("bias"):
            given[place], free[place] = learned[place], part.grade_sigmas[-1]
    stretches = [fit.stretches[index] for index in held]

    def residuals(estimate: Estimate, steps: int) -> Residuals:
        try:
            return Residuals.of(misfits_under(fit, stretches, estimate, free, steps))
        except np.linalg.LinAlgError:
            return Residuals.of([])

    return HeldOut(
        float(sum(np.ptp(s.stamps_s) for s in stretches)),
        residuals(Estimate(unknowns, given), _STEPS_BEFORE),
        residuals(as_stored(towards(fit.estimate, learned)), _STEPS_AFTER),
    )
