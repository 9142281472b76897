"""Keeps the calibration under review while the state machine runs.

No seed is given without a review. A part that it finds faulty becomes an unknown of every solve,
until a later one clears it.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from viinit_ros.belief.bias_prior import BiasPosterior, BiasPrior
from viinit_ros.belief.mixture import Gaussian
from viinit_ros.core.wide_search import WideSearch
from viinit_ros.diagnosis import rig_findings
from viinit_ros.diagnosis.bias_findings import bias_findings
from viinit_ros.model import causes
from viinit_ros.model.rig import Rig
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding
from viinit_ros.solve import acceptance
from viinit_ros.solve.belief import Belief
from viinit_ros.solve.memory import Memory
from viinit_ros.solve.parts import BY_NAME, is_turning, step_rates
from viinit_ros.solve.review import Fault, Review, review
from viinit_ros.solve.solution import Solution
from viinit_ros.solve.solver import Problem
from viinit_ros.window.observed import LENS_PARTS, Correction
from viinit_ros.window.window import NEVER_NS, SLACK_S, Window

# Between reviews of solves that give no seed: if all is well, if the fit is odd, and under a fault.
_CALM_NS, _WARY_NS, _URGENT_NS = 1_500_000_000, 500_000_000, 190_000_000
_ODD_MISFIT, _ODD_SURPRISE = 2.5, 6.0
_MIN_EXPLAINED = 0.25  # a review that leaves no more than this of a misfit is on the right way
_MAX_SETTLED_SIGMAS = 1.0
_MAX_SCALE_CHANGE = 0.25  # a review that moves the scale further has outrun its one linear step
_MAX_ERROR_SIGMAS = 4.0  # of a fault's own: beyond it, an estimate has run away
# A fault leaves a short window less to check by. Those of timing leave the geometry as it was.
_TIMING, _MIN_TIMING_WINDOW_S = frozenset({"time_offset", "readout", "gyro_filter"}), 0.6
_MAX_DOUBT, _LONG_WINDOW_S = 0.25, 2.0
# No model follows a real stabilizer closely, so its reviews rarely settle. They vote instead.
_STABILIZER_VOTES, _VOTING_REVIEWS = 3, 6


class Calibrator:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.biases = BiasPrior(settings, rig)
        self.latest: Review | None = None  # the last that settled
        self.has_changed = False  # so that the data already held is worth another solve
        self._may_use = settings.estimate_calibration
        self._longest_s = 0.9 * settings.max_window_s
        self._memory, self._search = Memory(), WideSearch(rig)
        self._unknown = frozenset(() if self._search.is_aligned else ("rotation",))
        self._belief = Belief(rig, self.biases, self._unknown, is_rough=self.biases.expects_large)
        self._reviewed_ns, self._is_mirrored = NEVER_NS, False
        self._stabilizer_votes: deque[bool] = deque(maxlen=_VOTING_REVIEWS)
        self._warnings: list[str] = []
        self._of_rig: list[Finding] = []
        self._of_biases: list[Finding] = []

    @property
    def findings(self) -> list[Finding]:
        """The gravest first."""
        search = self._search
        if self._is_mirrored:
            return [rig_findings.MIRRORED]
        if sum(self._stabilizer_votes) >= _STABILIZER_VOTES and search.turns_differ:
            return search.of_gyro or search.of_accel or [rig_findings.STABILIZED]
        return search.of_gyro or search.of_accel or [*self._of_rig, *self._of_biases]

    @property
    def warnings(self) -> list[str]:
        """For a seed."""
        return [*(finding.message for finding in self.findings), *self._warnings]

    @property
    def faulty(self) -> frozenset[str]:
        return self._belief.faulty

    @property
    def is_busy(self) -> bool:
        """Whether a fault has been estimated or looked for."""
        return bool(self.faulty) or self._search.suspected_ns != NEVER_NS

    def belief(self, window: Window) -> Belief:
        earlier = self._memory.before(window.frames[0].stamp_ns, self._belief)
        return replace(self._belief, earlier=earlier, certain=self._belief.certain | self._unknown)

    def note_biases(self, biases: BiasPosterior) -> None:
        self.biases.likeliest, self._of_biases = biases.likeliest, bias_findings(biases)

    def wants_review(self, window: Window, solution: Solution, objection: Finding | None) -> bool:
        """Takes up a solve's estimates, and says whether a review of it is due."""
        if not acceptance.sensors_disagree(solution):
            self._adopt(window, solution.correction)
        self._is_mirrored |= rig_findings.is_mirrored(solution)
        since_ns = window.frames[-1].stamp_ns - max(self._reviewed_ns, window.origin_ns)
        return objection is None or since_ns >= self._review_gap_ns(solution, objection)

    def judge(
        self, window: Window, problem: Problem, solution: Solution, objection: Finding | None
    ) -> tuple[Finding | None, Gaussian | None]:
        """The objection after a review, and the seed by that review."""
        now_ns, disagrees = window.frames[-1].stamp_ns, acceptance.sensors_disagree(solution)
        self._reviewed_ns, result = now_ns, review(problem, solution)
        self._stabilizer_votes.append(rig_findings.is_named("stabilization", result.faults))
        fits = solution.misfit < _ODD_MISFIT
        if fits and "stabilization" not in result.faults:
            self._stabilizer_votes.clear()
        if fits and is_turning(step_rates(solution.point)):
            self._search.note_agreement(now_ns)
        if (faults := self._credible(result, solution)) is None:
            return objection or causes.INCONSISTENT, None
        before = self.faulty
        # A filter is hard to see, and the review's own seed allows for one anyway.
        self._suspect(faults, frozenset(() if objection else ("gyro_filter",)))
        if self.faulty != before or (before and disagrees):
            self._adopt(window, result.correction(self._belief))
            self._search.suspected_ns = now_ns
            return causes.CALIBRATING, None

        # Shaken with little turning, errors of scale and alignment pass for a large bias. One that
        # is real comes with such errors, so it must show again with them allowed for.
        if not (self._belief.is_rough or self.biases.is_small(result.biases.component)):
            self._belief = replace(self._belief, is_rough=True)
            return objection or causes.CALIBRATING, None

        is_settled = solution.correction_change < _MAX_SETTLED_SIGMAS and self._search.is_aligned
        if is_settled and not disagrees and not rig_findings.may_be_mirrored(solution):
            self._settle(window, result, fits)
        solved_s = problem.observed.steps.durations_s.sum()  # the window may have grown since
        is_usable = (
            solved_s + SLACK_S > min(self._least_window_s(result), self._longest_s)
            and (self._may_use or not before)
            and abs(result.broad.scale_m - solution.scale_m) < _MAX_SCALE_CHANGE * solution.scale_m
        )
        return objection or (None if is_settled and is_usable else causes.CALIBRATING), result.seed

    def _least_window_s(self, result: Review) -> float:
        """A short window's covariance is a poor guide while the calibration is in doubt."""
        # It can also take a millimetre's error for a large bias of the accelerometer, and sideways
        # motion before a wall for a change of the gyro's.
        doubts_lens = any(fault.rival in LENS_PARTS for fault in result.faults.values())
        if doubts_lens or self.biases.is_overturned(result.biases):
            return _LONG_WINDOW_S
        if result.doubt > _MAX_DOUBT or not self.faulty <= _TIMING:
            return acceptance.SHORT_S
        return _MIN_TIMING_WINDOW_S if self.faulty else 0.0

    def _review_gap_ns(self, solution: Solution, objection: Finding) -> int:
        if objection in (causes.INCONSISTENT, causes.DOUBTFUL) or self.faulty:
            return _URGENT_NS
        is_odd = solution.misfit > _ODD_MISFIT or solution.biases.surprise > _ODD_SURPRISE
        return _WARY_NS if is_odd else _CALM_NS

    def _credible(self, result: Review, solution: Solution) -> Mapping[str, Fault] | None:
        """The faults to act on. None if the data does not fit even with every part free."""
        faults = result.faults
        if acceptance.sensors_disagree(result.broad, _MIN_EXPLAINED * solution.misfit):
            # With an offset comes more noise, so it can be right while much is left unexplained.
            offset = faults.get("time_offset")
            if "time_offset" in self.faulty or not (offset and offset.is_certain):
                return None
            faults = {"time_offset": offset}
        # What leaves the data fitting poorly may be a scapegoat. Timing errors are plain anyway,
        # and the wide search is a second witness.
        fits, plain = result.broad.misfit < _ODD_MISFIT, _TIMING.union(self._search.start)
        return {
            name: fault._replace(is_certain=fault.is_certain and (fits or name in plain))
            for name, fault in faults.items()
            if self._may_use or rig_findings.is_notable(name, fault.error.mean)
        }

    def _suspect(self, faults: Mapping[str, Fault], left_as_they_are: frozenset[str]) -> None:
        faulty = (
            self._unknown
            | (frozenset(faults) - left_as_they_are)
            | (self.faulty & left_as_they_are)
        )
        # Once a fault is taken out, more noise is allowed for, so it may never look as sure again.
        certain = self._belief.certain.union(n for n, fault in faults.items() if fault.is_certain)
        self.has_changed |= bool(faulty - self.faulty)
        self._belief = replace(self._belief, faulty=faulty, certain=certain & faulty)

    def _adopt(self, window: Window, correction: Correction) -> None:
        """Unless it has run away, in which case the estimates start again."""
        window.correction, start = correction, self._search.start
        if any(
            np.linalg.norm(error - start.get(name, 0.0))
            > _MAX_ERROR_SIGMAS * BY_NAME[name].faulty_sigma + BY_NAME[name].faulty_mean
            for name, error in correction.items()
        ):
            self._start_again(window)
            self._search.suspected_ns = window.frames[-1].stamp_ns

    def _start_again(self, window: Window) -> None:
        window.correction = self._search.start
        faulty = self._unknown.union(window.correction)
        self._belief = replace(self._belief, faulty=faulty, certain=frozenset())

    def _settle(self, window: Window, result: Review, fits: bool) -> None:
        self.latest, self._is_mirrored, frames = result, False, window.frames
        self._memory.remember(frames[0].stamp_ns, frames[-1].stamp_ns, result.evidence())
        # While some fault is still at large, the accelerometer's bias takes up a share of it.
        self.note_biases(result.biases._replace(is_large=result.biases.is_large and fits))
        faults = {
            name: fault._replace(is_certain=name in self._belief.certain)
            for name, fault in result.faults.items()
            if name in self.faulty
        }
        self._warnings = rig_findings.unsure_warnings(faults)
        self._of_rig = [
            finding if self._may_use else replace(finding, blocking=True)
            for finding in rig_findings.rig_findings(window.rig, faults)
        ]

    def watch(self, window: Window, code: str, is_idle: bool) -> None:
        """After each image, with the estimator's reason to wait, and whether it solved nothing."""
        if not window.frames:
            return
        self._search.note(window.history.frames[-1].stamp_ns, code)
        if self._is_mirrored:
            return
        known = set(self._search.start)
        if self._search.advance(window, self._belief, is_idle):
            if "rotation" in self._search.start:  # the slip behind it has moved the camera too
                self._unknown |= {"translation"}
            # Whatever was estimated around the old values is void.
            self._start_again(window)
            self._memory.forget()
            is_news = known != set(self._search.start)
            while is_news and len(self._stabilizer_votes) >= _STABILIZER_VOTES:
                self._stabilizer_votes.popleft()
            self._of_rig, self._of_biases, self._warnings = [], [], []
            self.latest, self.has_changed = None, True
