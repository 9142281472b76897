"""Finds an accelerometer whose axes are swapped or flipped against the gyro's."""

from itertools import permutations, product

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.diagnosis.axes import axes_text
from viinit_ros.diagnosis.rig_findings import MIRRORED, is_half_turned
from viinit_ros.model.status import Finding
from viinit_ros.solve.belief import Belief
from viinit_ros.solve.solver import Problem
from viinit_ros.window.observed import scalar
from viinit_ros.window.window import Window

_AXES = [
    np.eye(3)[list(order)] * signs
    for order in permutations(range(3))
    for signs in product((1.0, -1.0), repeat=3)
]
_GOOD_MISFIT, _BAD_MISFIT = 4.0, 8.0
_RIVAL_RATIO = 2.0  # an arrangement that misfits by less than this times the best is as good
_SPAN_NS = 1_500_000_000


class AxesSearch:
    """Tries every arrangement on the last frames of a window's history, a few for each image."""

    def __init__(self, window: Window, belief: Belief, gyro_bias: Array) -> None:
        history, free = window.history, {part.name for part in belief.free}
        self._correction = {name: e for name, e in window.correction.items() if name in free}
        from_ns = max(window.frames[-1].stamp_ns - _SPAN_NS, window.origin_ns)
        self._frames = history.covered(scalar(self._correction, "time_offset"), from_ns)
        self._around = history.frames[history.index_at(from_ns - _SPAN_NS) :]
        self._belief, self._gyro_bias = belief, gyro_bias
        self._misfits: list[float] = []

    def advance(self, tries: int) -> bool:
        """True once it has ended."""
        for axes in _AXES[len(self._misfits) :][:tries]:
            self._misfits.append(self._misfit(axes))
            if self._misfits[0] < _BAD_MISFIT:
                return True
        return len(self._misfits) == len(_AXES)

    def findings(self) -> list[Finding] | None:
        """Empty if the axes as given fit, and None if no arrangement does."""
        misfits = np.array(self._misfits)
        if misfits[0] < _BAD_MISFIT:
            return []
        if misfits.min() > min(_GOOD_MISFIT, misfits[0] / 4.0):
            return None
        rivals = [
            _AXES[i] for i in np.argsort(misfits) if misfits[i] <= _RIVAL_RATIO * misfits.min()
        ]
        is_reversed = any(axes.trace() == -3.0 for axes in rivals)
        if is_reversed and is_half_turned(self._belief.rig, self._correction):
            return [MIRRORED]
        more = " Others fit nearly as well: turn the rig about all axes." if len(rivals) > 1 else ""
        if is_reversed and "rotation" in self._correction:
            more += " A mirrored image would look the same."
        message = (
            "The accelerometer's axes are swapped or flipped against the gyro's: "
            f"{axes_text(rivals[0])} in place of its (x, y, z) fits the camera's motion best."
            f"{more} At rest, the axis that points up must read +9.81."
        )
        return [Finding("accel_axes", message, blocking=True)]

    def _misfit(self, axes: Array) -> float:
        if len(self._frames) < 4:
            return np.inf
        rearranged = [
            f._replace(imu=f.imu._replace(accel=f.imu.accel @ axes.T)) if f.imu else f
            for f in self._around
        ]
        window = Window(self._belief.rig, self._gyro_bias, rearranged)
        first = window.history.index_at(self._frames[0].stamp_ns)
        window.replace_frames(rearranged[first : first + len(self._frames)])
        window.correction = self._correction
        try:
            problem = Problem(window, self._belief)
            solution = problem.closed_form(self._gyro_bias)
            if solution.noise.accel < 10.0 * _BAD_MISFIT:
                solution = problem.refine(solution)
        except np.linalg.LinAlgError:
            return np.inf
        backwards = min(solution.scale_m / solution.scale_sigma_m, 0.0)
        return solution.noise.accel + (solution.biases.surprise + backwards**2) / 6.0
