"""Finds an accelerometer whose axes are swapped or flipped against the gyro's."""

from collections.abc import Sequence
from itertools import permutations, product

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.diagnosis.rig_findings import axes_text
from viinit_ros.estimation.bias_prior import BiasPrior
from viinit_ros.estimation.solver import Problem
from viinit_ros.estimation.window import MAX_KEYFRAMES, Frame, Window
from viinit_ros.model.rig import Rig
from viinit_ros.model.status import Finding

_AXES = [
    np.eye(3)[list(order)] * signs
    for order in permutations(range(3))
    for signs in product((1.0, -1.0), repeat=3)
]
_GOOD_MISFIT, _BAD_MISFIT = 4.0, 8.0


def accel_axes_findings(
    frames: Sequence[Frame], gyro_bias: Array, rig: Rig, prior: BiasPrior
) -> list[Finding] | None:
    """Empty if the axes as given fit, and None if no arrangement does."""

    def misfit(axes: Array) -> float:
        rearranged = [
            f._replace(imu=f.imu._replace(accel=f.imu.accel @ axes.T)) if f.imu else f
            for f in frames
        ]
        window = Window(gyro_bias, rearranged)
        keyframes = window.keyframes(MAX_KEYFRAMES)
        try:
            problem = Problem(window.tracks(keyframes), window.steps(keyframes), rig, prior)
            solution = problem.refine(problem.closed_form(gyro_bias))
        except np.linalg.LinAlgError:
            return np.inf
        backwards = min(solution.scale_m / solution.scale_sigma_m, 0.0)
        return solution.accel_misfit + (solution.bias_surprise + backwards**2) / 6.0

    given = misfit(_AXES[0])
    if given < _BAD_MISFIT:
        return []
    misfits = np.array([misfit(axes) for axes in _AXES[1:]])
    if misfits.min() > min(_GOOD_MISFIT, given / 4.0):
        return None
    message = (
        "The accelerometer's axes are swapped or flipped against the gyro's: "
        f"{axes_text(_AXES[1 + int(misfits.argmin())])} in place of its (x, y, z) fits the "
        "camera's motion best. At rest, the axis that points up must read +9.81."
    )
    return [Finding("accel_axes", message, blocking=True)]
