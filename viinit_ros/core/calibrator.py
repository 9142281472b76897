"""Carries what is believed of the rig from solve to solve, and tells what that shows."""

from dataclasses import replace
from functools import cached_property

from viinit_ros.belief.memory import Memory
from viinit_ros.belief.posterior import Posterior
from viinit_ros.belief.prior import Hypothesis, Prior
from viinit_ros.core.wide_search import WideSearch
from viinit_ros.diagnosis import verdicts
from viinit_ros.diagnosis.imu_findings import axes_findings, bias_findings
from viinit_ros.diagnosis.rig_findings import ROUGH, rig_findings
from viinit_ros.model.rig import Rig
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding
from viinit_ros.solve import acceptance
from viinit_ros.solve.solution import Solution
from viinit_ros.solve.solver import Belief
from viinit_ros.window.observed import Correction
from viinit_ros.window.window import Window


class Lesson:
    """A posterior that explained its window, in the user's terms."""

    def __init__(self, posterior: Posterior, likeliest: Correction, may_use: bool) -> None:
        self.posterior, self._likeliest, self._may_use = posterior, likeliest, may_use

    @cached_property
    def estimated(self) -> Correction:
        return verdicts.estimated(self.posterior, self._likeliest)

    @cached_property
    def findings(self) -> list[Finding]:
        posterior = self.posterior
        faults = verdicts.faults(posterior, self._likeliest)
        findings = rig_findings(posterior.prior.rig, faults, self.estimated) if faults else []
        if not self._may_use:
            findings = [replace(finding, blocking=True) for finding in (*findings, *self.advice)]
        return [*findings, *bias_findings(posterior, "accel_scale" in faults)]

    @cached_property
    def advice(self) -> list[Finding]:
        """No fault, but worth telling."""
        return [ROUGH] * verdicts.is_rough(self.posterior, self._likeliest)


class Calibrator:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.prior, self.search = Prior(rig, settings), WideSearch()
        self.lesson: Lesson | None = None  # the newest
        # The newest solve explained its data, and the next can go on from it.
        self.fits = self.has_start = not rig.lacks_rotation
        self._may_use, self._memory = settings.estimate_calibration, Memory()
        self._start = Hypothesis()
        self._of_axes: list[Finding] = []

    @property
    def findings(self) -> list[Finding]:
        """The gravest first. What no correction mends comes in place of all else."""
        learned = self.lesson.findings if self.lesson else []
        if self.fits:
            return self._of_axes or learned
        # An error that is taken out cannot be why the data still does not fit.
        return self.search.findings or self._of_axes or [f for f in learned if f.blocking]

    @property
    def is_blocked(self) -> bool:
        return any(finding.blocking for finding in self.findings)

    @property
    def advice(self) -> list[Finding]:
        return self.lesson.advice if self.lesson else []

    @property
    def estimated(self) -> Correction:
        """What a seed hands on."""
        return self.lesson.estimated if self.lesson and self._may_use else {}

    def is_new_blame(self, best: Hypothesis) -> bool:
        """Whether it holds more against the calibration than the last lesson did."""
        known = self.lesson.posterior.best if self.lesson else Hypothesis()
        return best.grade > known.grade or not best.faults <= known.faults

    def belief(self, window: Window) -> Belief:
        return Belief(self.prior, self._memory.before(window.frames[0].stamp_ns), self._start)

    def note(self, window: Window, solution: Solution, is_settled: bool) -> None:
        """Takes up a solve, as the start of the next."""
        self.fits, self._of_axes = acceptance.fits(solution), axes_findings(solution)
        best = solution.posterior.best
        # A scale of zero discards the camera's moves, and any fault can then stand in for them.
        is_founded = solution.has_scale or not (best.has_rare_fault or window.rig.lacks_rotation)
        self.has_start = self.fits and is_founded
        is_sound = self.has_start and not self._of_axes
        # Small errors converge over the images. A gross one that does not fit is a scapegoat.
        if is_sound or best.faults <= self._start.faults:
            window.correction, self._start = solution.correction, best
        if is_sound and is_settled:
            self.learn(window, solution.posterior, solution.errors)

    def learn(self, window: Window, posterior: Posterior, likeliest: Correction) -> None:
        self.lesson = Lesson(posterior, likeliest, self._may_use)
        self._memory.remember(window.frames[0].stamp_ns, window.frames[-1].stamp_ns, posterior)

    def start_again(self, solution: Solution) -> None:
        """From another starting point. If that fits, what was learned around the old is void."""
        self.lesson = None if acceptance.fits(solution) else self.lesson
        self._start = Hypothesis()
        self._memory.forget()
