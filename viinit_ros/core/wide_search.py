"""Starting points for errors too large for a linear solve, while camera and IMU disagree.

A fit of the camera's turns to the gyro's needs no start. It proposes one, or shows a fault that no
correction mends. It decides nothing: a proposal is solved, and kept if its evidence is better.
"""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from viinit_ros.arrays import Array
from viinit_ros.belief.parts import LENS_PARTS
from viinit_ros.diagnosis.gyro_findings import MAX_UNEXPLAINED, gyro_findings
from viinit_ros.diagnosis.rotation_fit import RotationFit
from viinit_ros.diagnosis.turns import TurnWatch, rough_offset_s
from viinit_ros.geometry import rotations
from viinit_ros.model.status import Finding
from viinit_ros.solve.acceptance import fits
from viinit_ros.solve.solution import Solution
from viinit_ros.window.observed import Correction
from viinit_ros.window.window import Window

_TURNS_PER_IMAGE = 4
# The linear solve converges from this near.
_REACH_RAD, _REACH_S, _REACH_SCALE = math.radians(8.0), 0.015, 0.3


class WideSearch:
    def __init__(self) -> None:
        self.findings: list[Finding] = []  # of the newest fit
        self._turns = TurnWatch()
        self._proposals: list[Correction] = []

    def advance(self, window: Window) -> None:
        """One image's share of the work."""
        if fit := self._turns.update(window.history, _TURNS_PER_IMAGE):
            self.findings = gyro_findings(fit, window.rig)
            if not self.findings:
                up = window.history.frames[-1].imu
                assert up is not None
                self._proposals = _proposals(fit, window, up.mean(up.accel))

    def proposals(self, window: Window, solution: Solution) -> list[Correction]:
        """Each is handed out once. Without any, a solve that does not fit gets a rough one."""
        proposals, self._proposals = self._proposals, []
        if not (proposals or fits(solution) or window.rig.lacks_rotation):
            start = {name: e for name, e in window.correction.items() if name == "rotation"}
            offset_s = rough_offset_s(
                window.history, rotations.exp(start.get("rotation", np.zeros(3)))
            )
            proposals = [{**start, "time_offset": np.array([offset_s])}]
        proposals = [p for p in proposals if _is_beyond_reach(p, window.correction)]
        # On its way from a far start, a solve may have bent the lens and stayed there.
        found = {n: e for n, e in solution.correction.items() if n in ("rotation", "time_offset")}
        is_bent = solution.posterior.best.faults & LENS_PARTS and fits(solution)
        if is_bent and _is_beyond_reach(found, {}):
            proposals.append(found)
        return proposals


def _proposals(fit: RotationFit, window: Window, up: Array) -> list[Correction]:
    start = {}
    if fit.unexplained < MAX_UNEXPLAINED or window.rig.lacks_rotation:
        if abs(fit.offset_s) > 2.0 * fit.offset_sigma_s:
            start["time_offset"] = np.array([fit.offset_s])
        if abs(math.log(fit.scale)) > _REACH_SCALE and fit.unexplained < MAX_UNEXPLAINED:
            start["gyro_scale"] = np.array([1.0 - fit.scale])
        fitted = Rotation.from_matrix(fit.correction)
        is_sure = fitted.magnitude() > _REACH_RAD + 3.0 * fit.rotation_sigma_rad
        if is_sure or window.rig.lacks_rotation:
            start["rotation"] = fitted.as_rotvec()
    proposals: list[Correction] = [start]
    if window.rig.lacks_rotation and fit.rotation_sigma_rad > _REACH_RAD:
        # Turns about the vertical alone leave the camera's heading open.
        for angle in (1.0, 0.5, -0.5):
            turn = Rotation.from_rotvec(np.pi * angle * up / np.linalg.norm(up))
            proposals.append({**start, "rotation": (turn * fitted).as_rotvec()})
    return proposals


def _is_beyond_reach(one: Correction, other: Correction) -> bool:
    turns = Rotation.from_rotvec([c.get("rotation", np.zeros(3)) for c in (one, other)])
    return (turns[0] * turns[1].inv()).magnitude() > _REACH_RAD or any(
        np.linalg.norm(one.get(name, 0.0) - other.get(name, 0.0)) > reach
        for name, reach in (("time_offset", _REACH_S), ("gyro_scale", _REACH_SCALE), ("focal", 0.1))
    )
