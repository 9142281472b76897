"""Keeps the calibration under review while the state machine runs.

Small errors show in a review of the solve. Errors too large for its linearization are first
brought near by a fit of the camera's turns to the gyro's.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from viinit_ros.diagnosis.accel_axes import AxesSearch
from viinit_ros.diagnosis.bias_findings import bias_findings
from viinit_ros.diagnosis.gyro_findings import MAX_UNEXPLAINED, gyro_findings
from viinit_ros.diagnosis.rig_findings import (
    MIRRORED,
    STABILIZED,
    is_mirrored,
    is_named,
    is_notable,
    rig_findings,
    unsure_warnings,
)
from viinit_ros.diagnosis.rotation_fit import RotationFit
from viinit_ros.diagnosis.turns import TurnWatch
from viinit_ros.estimation import acceptance
from viinit_ros.estimation.belief import Belief
from viinit_ros.estimation.bias_prior import BiasPosterior, BiasPrior
from viinit_ros.estimation.memory import Memory
from viinit_ros.estimation.mixture import Gaussian
from viinit_ros.estimation.observed import LENS_PARTS, Correction, scalar
from viinit_ros.estimation.parts import BY_NAME
from viinit_ros.estimation.review import Fault, Review, review
from viinit_ros.estimation.solution import Solution
from viinit_ros.estimation.solver import Problem
from viinit_ros.estimation.window import Window
from viinit_ros.geometry import rotations
from viinit_ros.model import causes
from viinit_ros.model.rig import Rig
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding

_NEVER_NS = -(1 << 62)
_REVIEW_EVERY_NS, _URGENT_REVIEW_EVERY_NS = 1_500_000_000, 190_000_000
_WARY_REVIEW_EVERY_NS, _ODD_MISFIT, _ODD_SURPRISE = 500_000_000, 2.5, 6.0
_SUSPICION_NS, _OBJECT_MEMORY_NS, _AXES_EVERY_NS = 1_000_000_000, 11_000_000_000, 2_000_000_000
# The linear solve converges from this near, and a fit must be surer than the second to be used.
_REACH_RAD, _REACH_S, _REACH_LOG_SCALE = math.radians(8.0), 0.015, 0.5
_MAX_FIT_SIGMA_RAD, _MAX_FIT_SIGMA_S = math.radians(12.0), 0.02
_MAX_SETTLED_SIGMAS = 1.0

_STABILIZER_VOTES = (3, 6)  # of the last reviews
_MIN_EXPLAINED = 0.25  # a review that leaves no more than this of a misfit is on the right way
# A fault leaves a short window less to check by. Those of timing leave the geometry as it was.
_TIMING, _MIN_TIMING_WINDOW_S = frozenset({"time_offset", "readout", "gyro_filter"}), 0.6
_MAX_ERROR_SIGMAS = 4.0  # of a fault's own: beyond it, an estimate has run away


class Calibrator:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.biases = BiasPrior(settings, rig)
        self.latest: Review | None = None  # the last that settled
        self.has_changed = False  # so that the data already held is worth another solve
        self._may_use = settings.estimate_calibration
        self._memory, self._turns = Memory(), TurnWatch()
        self._is_aligned = rig.sigmas.get("rotation_rad", 0.0) < 2.0 * _REACH_RAD
        self._unknown = frozenset(() if self._is_aligned else ("rotation",))
        self._belief = Belief(rig, self.biases, self._unknown)
        self._faults: dict[str, Fault] = {}
        self._certain: frozenset[str] = frozenset()
        self._start: Correction = {}  # from the fit of the turns
        self._fit: RotationFit | None = None
        self._axes: AxesSearch | None = None
        self._has_rested = self._has_fitted = False
        # No model follows a real stabilizer closely, so its reviews rarely settle. They vote.
        self._stabilized: deque[bool] = deque(maxlen=_STABILIZER_VOTES[1])
        self._reviewed_ns = self._disagreed_ns = self._object_ns = self._axes_ns = _NEVER_NS
        # These stand until better data clears them: a fault does not end when the motion does.
        self._gross: list[Finding] = []
        self._of_axes: list[Finding] = []
        self._of_rig: list[Finding] = []
        self._of_biases: list[Finding] = []

    @property
    def findings(self) -> list[Finding]:
        """The gravest first."""
        if sum(self._stabilized) >= _STABILIZER_VOTES[0] and self._has_fitted and not self._gross:
            return [STABILIZED]
        return self._gross or self._of_axes or [*self._of_rig, *self._of_biases]

    @property
    def warnings(self) -> list[str]:
        """For a seed."""
        return [*(finding.message for finding in self.findings), *unsure_warnings(self._faults)]

    @property
    def faulty(self) -> frozenset[str]:
        return self._belief.faulty

    @property
    def is_busy(self) -> bool:
        """Whether a fault is being estimated or looked for."""
        return bool(self.faulty) or self._disagreed_ns != _NEVER_NS

    def belief(self, window: Window) -> Belief:
        earlier = self._memory.before(window.frames[0].stamp_ns, self._belief)
        return replace(
            self._belief, earlier=earlier, certain=(self._certain | self._unknown) & self.faulty
        )

    def note_biases(self, biases: BiasPosterior) -> None:
        self.biases.likeliest, self._of_biases = biases.likeliest, bias_findings(biases)

    def judge(
        self, window: Window, problem: Problem, solution: Solution, objection: Finding | None
    ) -> tuple[Finding | None, Gaussian | None]:
        """The objection after a review, if one is due; and the seed by that review."""
        now_ns, disagrees = window.frames[-1].stamp_ns, acceptance.sensors_disagree(solution)
        if not disagrees:
            self._adopt(window, solution.correction)
        if is_mirrored(solution):
            self._of_axes = [MIRRORED]
        wait_ns = _REVIEW_EVERY_NS
        if objection in (causes.INCONSISTENT, causes.DOUBTFUL) or self.faulty:
            wait_ns = _URGENT_REVIEW_EVERY_NS
        elif solution.misfit > _ODD_MISFIT or solution.biases.surprise > _ODD_SURPRISE:
            wait_ns = _WARY_REVIEW_EVERY_NS
        self._reviewed_ns = max(self._reviewed_ns, window.origin_ns)
        if objection and now_ns - self._reviewed_ns < wait_ns:
            return objection, None
        self._reviewed_ns, result = now_ns, review(problem, solution)
        self._stabilized.append(is_named("stabilization", result.faults))
        faults = result.faults
        is_explained = not acceptance.sensors_disagree(
            result.broad, _MIN_EXPLAINED * solution.misfit
        )
        if not is_explained:
            # With an offset comes more noise, so it can be right while much is left unexplained.
            offset = faults.get("time_offset")
            if "time_offset" in self.faulty or not (offset and offset.is_certain):
                return objection or causes.INCONSISTENT, None
            faults = {"time_offset": offset}
        faulty = self._unknown.union(
            name
            for name, fault in faults.items()
            if self._may_use or is_notable(name, fault.error.mean)
        )
        self._certain = faulty.intersection(
            self._certain.union(name for name, fault in faults.items() if fault.is_certain)
        )
        # The review's own seed allows for a filter, whether or not the solve did.
        if faulty ^ self.faulty <= {"gyro_filter"} and not (faulty and disagrees):
            faulty = self.faulty if objection is None else faulty
        if faulty != self.faulty or (faulty and disagrees):
            self._suspect(faulty)
            self._adopt(window, result.correction(self._belief))
            self._disagreed_ns = now_ns
            return causes.CALIBRATING, None
        is_settled = solution.correction_change < _MAX_SETTLED_SIGMAS
        if is_settled and not disagrees and self._is_aligned:
            self._settle(window, result)
        elif not objection:
            return causes.CALIBRATING, None
        least_s = _MIN_TIMING_WINDOW_S if faulty <= _TIMING else acceptance.SHORT_S
        if not objection and faulty and not (self._may_use and window.age_s() > least_s):
            return causes.CALIBRATING, None
        return objection, result.seed

    def _settle(self, window: Window, result: Review) -> None:
        self.latest = result
        if self.faulty & LENS_PARTS:
            self._gross = [finding for finding in self._gross if finding.code != "gyro_scale"]
        self._memory.remember(
            window.frames[0].stamp_ns, window.frames[-1].stamp_ns, result.evidence()
        )
        self.note_biases(result.biases)
        # Once a fault is taken out, more noise is allowed for, so it may never look as sure again.
        self._faults = {
            name: result.faults[name]._replace(is_certain=name in self._certain)
            for name in sorted(self.faulty & result.faults.keys())
        }
        if "stabilization" not in self.faulty:
            self._stabilized.clear()
        self._of_rig = [
            finding if self._may_use else replace(finding, blocking=True)
            for finding in rig_findings(window.rig, self._faults)
        ]

    def _suspect(self, faulty: frozenset[str]) -> None:
        self.has_changed |= bool(faulty - self.faulty)
        self._belief = replace(self._belief, faulty=faulty | self._unknown)

    def _adopt(self, window: Window, correction: Correction) -> None:
        """Unless it has run away, in which case the estimates start again."""
        has_run_away = any(
            np.linalg.norm(error - self._start.get(name, 0.0))
            > _MAX_ERROR_SIGMAS * BY_NAME[name].faulty_sigma + BY_NAME[name].faulty_mean
            for name, error in correction.items()
        )
        if has_run_away:
            self._suspect(frozenset(self._start))
            self._disagreed_ns = window.frames[-1].stamp_ns
        window.correction = self._start if has_run_away else correction

    def watch(self, window: Window, code: str) -> None:
        """After each image: while the sensors disagree, look for errors beyond a review's reach."""
        now_ns = window.history.frames[-1].stamp_ns
        if not window.frames:
            return
        if code == causes.INCONSISTENT.code:
            self._disagreed_ns = now_ns
        if code in (causes.MOVING_OBJECT.code, causes.TWO_MOTIONS.code):
            self._object_ns = now_ns
        disagrees = now_ns - self._disagreed_ns < _SUSPICION_NS
        # An image that had a review has cost enough, unless the last was let off too.
        self._has_rested = self._reviewed_ns == window.frames[-1].stamp_ns and not self._has_rested
        if self._has_rested:
            return
        if self._axes:
            if self._axes.advance():
                findings, self._axes = self._axes.findings(), None
                self._of_axes = self._of_axes if findings is None else findings
        elif (disagrees or self._gross or self._of_axes or not self._is_aligned) and (
            fit := self._turns.update(window.history)
        ):
            self._use_fit(window, fit, now_ns)
        elif (
            (code == causes.INCONSISTENT.code or self._of_axes)
            and self._fit
            and now_ns - self._axes_ns > _AXES_EVERY_NS
        ):
            self._axes_ns = now_ns
            belief = replace(self._belief, faulty=self.faulty - {"translation", "accel_scale"})
            self._axes = AxesSearch(window, belief, self._fit.gyro_bias)

    def _use_fit(self, window: Window, fit: RotationFit, now_ns: int) -> None:
        findings = gyro_findings(fit, window.rig, now_ns - self._object_ns < _OBJECT_MEMORY_NS)
        is_good = fit.unexplained < MAX_UNEXPLAINED
        if findings or (is_good and fit.rotation_sigma_rad < _MAX_FIT_SIGMA_RAD):
            self._gross = findings
        self._fit, self._has_fitted = None, True
        if findings or not is_good:
            return
        start, correction = dict(self._start), window.correction
        apart_s = abs(fit.offset_s - scalar(correction, "time_offset"))
        if fit.offset_sigma_s < _MAX_FIT_SIGMA_S and apart_s > _REACH_S + 3.0 * fit.offset_sigma_s:
            start["time_offset"] = np.array([fit.offset_s])
        if abs(math.log(fit.scale) + scalar(correction, "gyro_scale")) > _REACH_LOG_SCALE:
            start["gyro_scale"] = np.array([-math.log(fit.scale)])
        R_now = rotations.exp(correction.get("rotation", np.zeros(3)))
        apart_rad = rotations.angle_rad(fit.correction @ R_now.T)
        if fit.rotation_sigma_rad < _MAX_FIT_SIGMA_RAD:
            if apart_rad > _REACH_RAD + 3.0 * fit.rotation_sigma_rad * self._is_aligned:
                start["rotation"] = Rotation.from_matrix(fit.correction).as_rotvec()
            self._is_aligned = True
        if all(start[name] is self._start.get(name) for name in start):
            self._fit = fit
            return
        # Whatever was estimated around the old values is void.
        self._start = window.correction = start
        if "rotation" in start:  # the slip behind so wrong a rotation has moved the camera too
            self._unknown |= {"translation"}
        self._belief = replace(self._belief, faulty=self._unknown.union(start))
        self._memory.forget()
        self._stabilized = deque(list(self._stabilized)[-2:], self._stabilized.maxlen)
        self._certain = frozenset()
        self._of_rig, self._of_biases, self.latest, self.has_changed = [], [], None, True
