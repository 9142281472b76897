"""Whether an accelerometer with a flipped axis would explain a window as well.

In gentle motion such a fault fits almost perfectly and turns gravity by tens of degrees, so a
small misfit alone does not rule it out.
"""

from itertools import product

import numpy as np

from viinit_ros.imu.inertial import displacements
from viinit_ros.imu.preintegration import BY_ACCEL_BIAS, VALUE
from viinit_ros.solve.point import SCALE
from viinit_ros.solve.solution import Solution

_FLIPS = np.array(list(product((0.0, 1.0), repeat=3))[1:-1]).T  # (3, 6): one axis, or two
_HARMLESS_M_S2 = 0.4  # a flip that moves gravity less does not make the seed wrong


def mirror_margin(solution: Solution) -> float:
    """The least that a harmful flip raises chi-square by, to first order. Negative if it helps."""
    steps = solution.point.observed.steps
    dt, R = steps.durations_s, solution.R_newest_image[:-1]
    readings = np.linalg.solve(steps.attitude_integral, steps.velocity[:, :, VALUE, None])
    # A flip acts as a bias of twice the reading.
    bias = 2.0 * readings * _FLIPS
    once, twice = (R @ i[:, :, BY_ACCEL_BIAS] @ bias for i in (steps.velocity, steps.position))
    # Gravity takes up the mean.
    mean = once.sum(0) / dt.sum()
    once -= dt[:, None, None] * mean
    twice -= 0.5 * dt[:, None, None] ** 2 * mean

    step = solution.step
    moves = displacements(dt, once, twice).reshape(-1, _FLIPS.shape[1])
    change = -solution.accel_whitening @ moves
    absorbed = step.root @ (step.rows[0, :, :-1].T @ change)
    residuals = step.residuals(step.change)[0]
    margins = 2.0 * residuals @ change + (change**2).sum(0) - (absorbed**2).sum(0)
    margins *= step.noise.accel  # under the assumed noise: a flip may be the misfit
    plausible = solution.scale_m - step.root[:, SCALE] @ absorbed > 0.0
    harmful = np.linalg.norm(mean, axis=0) > _HARMLESS_M_S2
    return float(margins[plausible & harmful].min(initial=np.inf))
