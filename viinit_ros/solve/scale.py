"""The scale's whole distribution, where a Gaussian would hide its long tail.

The scale is a ratio: the acceleration that the IMU feels, over the one that the images show. If the
second could be near zero, far greater depths and speeds fit as well. The chi-square of such a ratio
is `(S - S0)^2 / (a + b S^2)`. The solve gives `S0` and the variance there, and the fit at one
distant scale gives `b`.
"""

from typing import NamedTuple

import numpy as np

from viinit_ros.belief.gaussians import Gaussian
from viinit_ros.belief.parts import SCALE
from viinit_ros.geometry.linear_algebra import cholesky_solve
from viinit_ros.solve.solution import Solution
from viinit_ros.solve.system import normal_equations
from viinit_ros.solve.unknowns import by_scale_of_steps

# A scene's typical depth, from a table top to the view from an aircraft: log-normal about 4 m.
_DEPTHS_M = np.geomspace(0.05, 1000.0, 700)
_DEPTH_PRIOR = np.exp(-0.5 * (np.log(_DEPTHS_M / 4.0) / 1.3) ** 2)
_OBJECT_ODDS = 0.02  # that the view moves and the camera does not, which is a scale of zero
_NARROW_SHARE = 0.03  # a scale known this well is Gaussian
_DISTANT = 4.0


class Scaled(NamedTuple):
    state: Gaussian
    object_share: float  # the probability that only an object moves


def with_all_scales(solution: Solution, state: Gaussian) -> Scaled:
    """The state's mean and covariance over every scale that fits."""
    scale_m, variance = state.mean[SCALE], state.covariance[SCALE, SCALE]
    if solution.structure.stereo or 0.0 < variance**0.5 < _NARROW_SHARE * scale_m:
        return Scaled(state, 0.0)
    growth = _tail_share(solution) * variance
    depths_m = np.append(0.0, _DEPTHS_M)
    spread = max(variance - growth * scale_m**2, 1e-9 * variance) + growth * depths_m**2
    costs = (depths_m - scale_m) ** 2 / spread
    odds = np.exp(-0.5 * (costs - costs.min())) * np.r_[_OBJECT_ODDS, _DEPTH_PRIOR]
    odds[1:] = odds[1:] / _DEPTH_PRIOR.sum() + 1e-300
    weights = odds[1:] / odds[1:].sum()
    mean_m = weights @ _DEPTHS_M
    gain = state.covariance[SCALE] / variance
    widening = weights @ (_DEPTHS_M - mean_m) ** 2 - variance
    return Scaled(
        Gaussian(
            state.mean + gain * (mean_m - scale_m),
            state.covariance + max(widening, 0.0) * np.outer(gain, gain),
        ),
        float(odds[0] / odds.sum()),
    )


def _tail_share(solution: Solution) -> float:
    """`b`, over the scale's variance."""
    scale_m, variance = solution.scale_m, solution.scale_sigma_m**2
    distant_m = _DISTANT * (abs(scale_m) + variance**0.5)
    rise = _least_cost(solution, distant_m) - _least_cost(solution, scale_m)
    rise /= solution.step.noise.accel  # what was put down to a noisy IMU may be the images' error
    # At a small scale the IMU is asked to explain the images' noise, and at a large one the images
    # are. Each of its degrees of freedom can so add as much as the images' noise is larger than
    # modelled, which for white noise is up to twice, and the IMU's smaller.
    rise = max(rise - solution.step.freedoms[0] * (3.0 - min(solution.noise.accel, 1.0)), 1.0)
    excess = (distant_m - scale_m) ** 2 / (rise * variance) - 1.0
    return max(excess, 0.0) / (distant_m**2 - scale_m**2)


def _least_cost(solution: Solution, scale_m: float) -> float:
    """Chi-square with the scale held, up to a constant. All else is then linear."""
    system, point = solution.system, solution.point
    rows = system.imu_rows.copy()
    slopes = system.whitening[0] @ by_scale_of_steps(point)
    rows[0, :, -slopes.shape[1] :] += (scale_m - point.state[SCALE]) * slopes
    rows[0, :, SCALE] = 0.0
    noise = solution.step.noise
    normal = normal_equations(system._replace(imu_rows=rows), noise)
    hessian, gradient, _ = normal.under(solution.posterior.best_prior)
    squares = (rows[:, :, -1] ** 2).sum(1) @ np.reciprocal(noise[:2])
    return float(squares - gradient @ cholesky_solve(hessian, gradient))
