"""Whether an accelerometer with swapped or flipped axes would explain a window better.

In gentle motion such a fault fits almost perfectly and turns gravity by tens of degrees, so a
small misfit alone does not rule it out. The readings enter linearly, so one solve weighs all 47.
"""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.parts import PLACES, SCALE
from viinit_ros.model.seed import GRAVITY
from viinit_ros.solve.jacobians import step_forces
from viinit_ros.solve.solution import Solution

ARRANGEMENTS = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in permutations(range(3))
        for signs in product((1.0, -1.0), repeat=3)
    ]
)
_CHANGES = (ARRANGEMENTS - np.eye(3)).reshape(-1, 9)
# A driver gets a sign wrong more often than the order.
SIGN_ODDS = 1e-4
_LOG_ODDS = np.log(np.r_[1.0, [SIGN_ODDS] * 7, [0.1 * SIGN_ODDS] * 40])
_HARMLESS_M_S2 = 0.4  # a change that moves gravity less does not make the seed wrong


class Arrangements(NamedTuple):
    """Over `ARRANGEMENTS`, of which the first is the given one."""

    weights: Array
    misfits: Array  # the accelerometer's chi-square per degree of freedom
    is_harmful: Array
    scales_m: Array

    @property
    def harm(self) -> float:
        """The probability that the seed is wrong."""
        return float(self.weights @ self.is_harmful)


def weigh_arrangements(solution: Solution) -> Arrangements:
    step, steps = solution.step, solution.point.observed.steps
    forces = step_forces(solution.point)[0] * (steps.durations_s / steps.durations_s.sum())[:, None]
    # Gravity takes up the mean of the added force, and keeps its size.
    turned = np.einsum("kij,kl->ijl", solution.R_newest_image[1:], forces).reshape(3, 9)
    gravity, rows = solution.state[GRAVITY, None], step.rows[0, :, :-1]
    gravities = gravity - turned @ _CHANGES.T
    moves = gravities * (np.linalg.norm(gravity) / np.linalg.norm(gravities, axis=0)) - gravity
    changes = rows[:, PLACES["accel_axes"]] @ _CHANGES.T + rows[:, GRAVITY] @ moves
    absorbed = step.root @ (rows.T @ changes)
    rises = 2.0 * step.residuals[0] @ changes + (changes**2).sum(0) - (absorbed**2).sum(0)
    freedom = step.freedoms[0]
    # Below zero, the change has also relieved the priors of faults that stood in for it.
    misfits = solution.noise.accel + step.noise.accel * rises / freedom
    # A misfit above one says that the noise is larger, and then counts by its logarithm.
    costs = freedom * (np.minimum(misfits, 1.0) + np.log(np.maximum(misfits, 1.0)))
    scales_m = solution.scale_m - step.root[:, SCALE] @ absorbed
    costs += np.minimum(scales_m / solution.scale_sigma_m, 0.0) ** 2
    log_odds = _LOG_ODDS - 0.5 * costs
    odds = np.exp(log_odds - log_odds.max())
    moves -= step.root[:, GRAVITY].T @ absorbed
    is_harmful = np.linalg.norm(moves, axis=0) > _HARMLESS_M_S2
    return Arrangements(odds / odds.sum(), misfits, is_harmful, scales_m)
