"""What each part costs on real images, in our terms and in the paper's."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.prior import Prior
from viinit_ros.benchmarks.clip import Clip
from viinit_ros.benchmarks.timing import Unit, seconds
from viinit_ros.core import observability
from viinit_ros.core.calibrator import Calibrator
from viinit_ros.core.methods import METHODS
from viinit_ros.errors import InputError
from viinit_ros.evaluation.gyro_baseline import nonlinear_least_squares
from viinit_ros.geometry import rotations
from viinit_ros.geometry.two_view import estimate_rotation
from viinit_ros.imu import gyro_bias
from viinit_ros.model.rig import Rig
from viinit_ros.model.settings import Settings
from viinit_ros.solve import paper
from viinit_ros.solve.bounds import Bounds
from viinit_ros.solve.solver import Belief, Problem
from viinit_ros.window.frames import MIN_FEATURES, Frame, Tracks, shared_bearings
from viinit_ros.window.window import Window

_IMAGES = 11
_DEFAULT, _CLOSED_FORM = Settings(), Settings(method="closed_form")
# No velocity bound, so that a window skips its refinement only for its scale or tilt.
_UNBOUNDED = Settings(max_velocity_error_m_s=10.0)


class Cost(NamedTuple):
    name: str
    seconds: float
    units: float  # B


class _Case(NamedTuple):
    rig: Rig
    frames: list[Frame]
    gyro_bias: Array  # from the two-view rotation, as in the state machine

    def fresh_window(self) -> Window:
        """With nothing integrated yet."""
        return Window(self.rig, self.gyro_bias, self.frames)


class Costs:
    def __init__(self, clip: Clip, unit: Unit) -> None:
        self.unit = unit
        self._clip, self._rig = clip, clip.calibration.rig
        self._prior = Belief(Prior(self._rig, _DEFAULT))
        self._frames = clip.frames()

    def _cases(self, images: int = _IMAGES, stride: int = 3) -> list[_Case]:
        cases = []
        for first in range(0, len(self._frames) - images, stride):
            frames = self._frames[first : first + images]
            is_unbroken = all(frame.imu for frame in frames)
            if is_unbroken and shared_bearings(frames[0], frames[-1])[0].shape[1] >= MIN_FEATURES:
                step = Window(self._rig, np.zeros(3), frames).steps([0, -1])
                R = self._two_view(frames, step.R_start_end[0])
                error = rotations.log(step.R_start_end[0] @ R.T)
                cases.append(
                    _Case(self._rig, frames, np.linalg.solve(step.attitude_integral[0], error))
                )
        if not cases:
            raise InputError("no tracks last long enough in this recording: use another")
        return cases

    def _two_view(self, frames: list[Frame], R_gyro: Array) -> Array:
        sigma_rad = (
            _DEFAULT.gyro_bias_prior_sigma * (frames[-1].stamp_ns - frames[0].stamp_ns) * 1e-9
        )
        return estimate_rotation(*shared_bearings(frames[0], frames[-1]), R_gyro, sigma_rad).R_0_1

    def _cost(self, name: str, jobs: list[Callable[[], object]]) -> Cost:
        return Cost(name, *self.unit.median(jobs))

    def _solve(self, case: _Case, settings: Settings) -> None:
        method = METHODS[settings.method](settings, Calibrator(self._rig, settings))
        method.estimate(case.fresh_window(), Bounds.of(settings), True)

    def _rotation(self, case: _Case) -> Array:
        """The gyro's, with its bias still in."""
        return Window(self._rig, np.zeros(3), case.frames).steps([0, -1]).R_start_end[0]

    def default_solve(self) -> Cost:
        jobs: list[Callable[[], object]] = [
            partial(self._solve, c, _UNBOUNDED) for c in self._cases()
        ]
        return self._cost("the default solve on 11 images", jobs)

    def parts(self) -> Iterator[Cost]:
        front_s = seconds(self._clip.frames) / len(self._frames)
        yield Cost(
            "an image and its IMU data, up to the estimator",
            front_s,
            front_s / self.unit.since_last_s(),
        )
        cases = self._cases()
        jobs: list[Callable[[], object]] = [
            partial(self._two_view, case.frames, self._rotation(case)) for case in cases
        ]
        yield self._cost("two-view rotation with outlier rejection", jobs)
        yield self._cost(
            "closed form, with preintegration and stage 2",
            [partial(self._solve, c, _CLOSED_FORM) for c in cases],
        )

    def modules(self) -> Iterator[Cost]:
        cases, images = self._cases(stride=6), range(_IMAGES)
        yield self._cost(
            "preintegration of the whole window",
            [partial(c.fresh_window().steps, images) for c in cases],
        )
        problems = [self._problem(case) for case in cases]
        jobs: list[Callable[[], object]] = [
            partial(p.closed_form, c.gyro_bias) for p, c in zip(problems, cases, strict=True)
        ]
        yield self._cost("velocity and gravity, repaired closed form", jobs)
        pairs = [(p, p.closed_form(c.gyro_bias)) for p, c in zip(problems, cases, strict=True)]
        yield self._cost("one Gauss-Newton step", [partial(p.refine, s) for p, s in pairs])
        yield self._cost("triangulation", [s.points_m for _, s in pairs])
        yield self._cost(
            "the paper's system, depths eliminated",
            [partial(self._paper_stage_2, p, c) for p, c in zip(problems, cases, strict=True)],
        )
        xi, s = paper.dense_system(
            self._paper_system(problems[len(cases) // 2], cases[len(cases) // 2])
        )
        yield self._cost(
            f"the paper's system, dense SVD ({len(xi)} x {xi.shape[1]})",
            [partial(np.linalg.lstsq, xi, s, None)],
        )

    def gyro_forms(self) -> Iterator[Cost]:
        pairs = [
            (frames[1].imu, self._two_view(frames, self._rotation(_Case(self._rig, frames, bias))))
            for _, frames, bias in self._cases(2)
        ]
        forms = {"nonlinear least squares": nonlinear_least_squares, **gyro_bias.FORMS}
        for name, form in forms.items():
            yield self._cost(name, [partial(form, imu, R) for imu, R in pairs if imu])

    def stages(self, images: int) -> tuple[Cost, Cost, Cost]:
        """Stage 1 given the rotation, and stage 2 on the paper's Hessian and on ours."""
        cases = self._cases(images, stride=12)
        pairs = [(*shared_bearings(c.frames[0], c.frames[-1]), self._rotation(c)) for c in cases]
        return (
            self._cost(
                "stage 1", [partial(observability.mean_parallax_rad, *pair) for pair in pairs]
            ),
            self._cost("paper", [partial(self._paper_stage_2, self._problem(c), c) for c in cases]),
            self._cost("repaired", [partial(self._solve, c, _CLOSED_FORM) for c in cases]),
        )

    def _problem(self, case: _Case) -> Problem:
        return Problem(case.fresh_window(), self._prior, len(case.frames))

    def _paper_system(self, problem: Problem, case: _Case) -> paper.PaperSystem:
        bearings, seen = problem.observed.tracks
        tracks = Tracks(bearings[..., seen[0]], seen[:, seen[0]])
        return paper.build_system(tracks, problem.observed.steps, case.gyro_bias, self._rig)

    def _paper_stage_2(self, problem: Problem, case: _Case) -> None:
        observability.condition_number(
            paper.solve_reduced(self._paper_system(problem, case)).hessian
        )
