"""Other solutions of the same window, which Gauss-Newton cannot reach from this one."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from viinit_ros.arrays import Array
from viinit_ros.model.seed import GYRO_BIAS
from viinit_ros.solve.accel_axes import SIGN_ODDS
from viinit_ros.solve.solution import Sketch, Solution
from viinit_ros.solve.solver import Problem

_MAX_RELIEF = 0.08  # of the typical inverse depth, beyond its noise, for a scene to be flat
_SAME_BIAS_SIGMAS = 4.0
_REFINEMENTS = 3
_FREEDOM = 20.0  # that a window's residuals have, for each sensor
# Noise alone separates a plane's two solutions by a chi-square of about 20, so it takes this much
# more to change the odds by e.
_PLANAR_CHANCE = 10.0


class Rival(NamedTuple):
    apart: Array  # (13,): its state, less the first solution's
    share: float  # its probability


def doubt(solution: Solution) -> float:
    """Minus twice the log evidence, per degree of freedom: it compares solves of like windows.

    A sensor's misfit counts by its logarithm, as it does when the noise is not known.
    """
    unexplained = np.array([solution.noise.accel, solution.noise.gyro])
    # A scene behind the camera is as unlikely as the wrong sign that would explain it.
    behind = min(min(solution.scale_m / solution.scale_sigma_m, 0.0) ** 2, -2.0 * np.log(SIGN_ODDS))
    misfits = np.log1p(unexplained).sum() + 2.0 * np.log(solution.residual_px)
    return float(misfits + (solution.prior_cost + behind) / _FREEDOM)


def planar_rival(problem: Problem, solution: Solution) -> Rival | None:
    """A plane seen along a straight path has a second solution, with another gyro bias."""
    normal = None if solution.structure.stereo else _plane(solution)
    if normal is None:
        return None
    # The path's direction and the plane's normal trade places, and a rotation makes up the rest.
    turn = np.cross(normal, solution.camera_steps.sum(0))
    bias = solution.state[GYRO_BIAS]
    problem = problem.under(solution.correction)
    rival = problem.closed_form(bias - turn / problem.observed.steps.durations_s.sum())
    for _ in range(_REFINEMENTS):
        rival = problem.refine_sketch(rival)
    apart = rival.state[GYRO_BIAS] - bias
    if (
        apart @ np.linalg.solve(solution.posterior.state.covariance[GYRO_BIAS, GYRO_BIAS], apart)
        < _SAME_BIAS_SIGMAS**2
    ):
        return None
    # Both are judged at the same stage, and on the observations that both accept.
    first = problem.refine_sketch(solution)
    weights = np.minimum(first.structure.weights, rival.structure.weights)
    own, other = (
        s.inertial_cost + problem.bias_cost(s) + np.vdot(weights, (s.structure.residuals**2).sum(1))
        for s in (first, rival)
    )
    return Rival(rival.state - first.state, float(expit((own - other) / _PLANAR_CHANCE)))


def _plane(solution: Sketch) -> Array | None:
    """n with inverse depth `n . bearing`, if the features lie on a plane."""
    structure = solution.structure
    middle = len(structure.nearing) // 2
    used = structure.inliers & (structure.flow.valid[middle] > 0)
    if np.count_nonzero(used) < 8:
        return None
    bearings = structure.flow.direction[middle][:, used]
    rho = (structure.inverse_depths * structure.nearing[middle])[used]
    tolerances = _MAX_RELIEF + 1.5 / np.sqrt(structure.depth_information()[used] + 1e-12)
    weights = tolerances**-2
    for _ in range(3):
        normal = np.linalg.solve((bearings * weights) @ bearings.T, bearings @ (weights * rho))
        relief = np.abs(rho - normal @ bearings) / tolerances
        weights = tolerances**-2 / (1.0 + relief**2)
    return normal if np.mean(relief < 1.0) > 0.75 else None
