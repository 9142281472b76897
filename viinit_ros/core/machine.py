"""The state machine: tracked frames in, a status and at last a seed out."""

from dataclasses import replace
from typing import Any

import numpy as np

from viinit_ros.core import causes, gyro_bias, rest, rotations
from viinit_ros.core.bias_prior import BiasMemory
from viinit_ros.core.methods import Estimate, solve_paper, solve_repaired
from viinit_ros.core.observability import ConditionTrend, mean_parallax_rad
from viinit_ros.core.rig import Rig
from viinit_ros.core.seed import ACCEL_BIAS, GRAVITY, GYRO_BIAS, VELOCITY, Seed, predicted_errors
from viinit_ros.core.settings import Settings
from viinit_ros.core.status import Finding, Stage, Status
from viinit_ros.core.two_view import TwoView, estimate_rotation
from viinit_ros.core.window import MIN_FEATURES, Frame, Window, shared_bearings

T = dict(minimg=5, skip=1, trust=0.01, recheck=4, share=0.5)
PAPER_WARNING = (
    "The `paper` method is for comparison only: under image noise its seed is usually wrong."
)
_IDLE_WINDOW_S = 1.0  # kept while nothing moves
_PARALLAX_MEMORY_S = 0.5  # a move that returns to its start has still shown parallax
_REFRESH_S = 0.2  # between seeds, with `keep_fresh`
_INITIALIZED = Finding("initialized", "Initialized.")


class StateMachine:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        self._rig, self._settings = rig, settings
        self._is_paper = settings.method == "paper"
        self._memory = BiasMemory(settings, rig.imu_noise)
        self.window = Window(np.array(settings.gyro_bias_prior))
        self.status = Status(stage=Stage.WAITING_FOR_DATA, code=causes.COLLECTING.code, reason=causes.COLLECTING.message)
        self._image_number = 0
        self._seed_stamp_ns: int | None = None
        self._restart()

    def _restart(self) -> None:
        """Begin a new window at the newest frame."""
        self.window.keep_newest(1)
        self.window.gyro_bias = np.array(self._settings.gyro_bias_prior)
        self._trend = ConditionTrend()
        self._parallax_stamp_ns: int | None = None
        self._next_solve = 0
        self._bias_trusted_until = 0

    def add_frame(self, frame: Frame) -> Seed | None:
        """A frame without IMU data starts a new window."""
        window = self.window
        window.frames.append(frame)
        self._image_number += 1
        if cause := self._break_in_tracks(frame):
            self._restart()
            return self._wait(Stage.WAITING_FOR_DATA, cause)
        self._slide()
        if len(window) == 1:
            return self._wait(Stage.WAITING_FOR_DATA, causes.COLLECTING)
        if len(window) == 2:
            self._estimate_first_bias()
            return self._wait(Stage.ROTATION, causes.COLLECTING)
        if self._image_number < self._next_solve or self._is_fresh(frame):
            self.status = replace(self.status, **self._window_figures())
            return None
        try:
            return self._test_observability()
        except np.linalg.LinAlgError:
            self._restart()
            return self._wait(Stage.FULL_TEST, causes.INCONSISTENT)

    def _break_in_tracks(self, frame: Frame) -> Finding | None:
        if len(frame.ids) < MIN_FEATURES:
            return causes.TOO_FEW_FEATURES
        if frame.imu is None or len(self.window) == 1:
            return causes.COLLECTING
        previous = self.window.frames[-2]
        if len(previous.ids) < MIN_FEATURES or frame.ids[MIN_FEATURES - 1] > previous.ids[-1]:
            return causes.TRACKS_LOST
        return None

    def _slide(self) -> None:
        window = self.window
        if not self._is_paper:
            window.keep_seconds(self._settings.max_window_s)
        elif window.age_s() > self._settings.max_window_s + 1e-3 or window.oldest_sharing(MIN_FEATURES):
            self._restart()  # Algorithm 1 ties everything to its first two images

    def _is_fresh(self, frame: Frame) -> bool:
        last_ns = self._seed_stamp_ns
        return last_ns is not None and (frame.stamp_ns - last_ns) * 1e-9 < _REFRESH_S - 1e-3

    def _two_view(self, first: int) -> TwoView:
        window = self.window
        R_gyro = window.steps([first, -1]).rotations_at(window.gyro_bias)[0]
        sigma_rad = max(self._settings.gyro_bias_prior_sigma, 0.01) * window.age_s(first)
        return estimate_rotation(*shared_bearings(window.frames[first], window.frames[-1]), R_gyro, sigma_rad)

    def _estimate_first_bias(self) -> None:
        window = self.window
        segment = window.frames[1].imu
        assert segment is not None
        pair = estimate_rotation(
            *shared_bearings(*window.frames),
            gyro_bias.integrate_gyro(segment, window.gyro_bias),
            max(self._settings.gyro_bias_prior_sigma, 0.01) * window.age_s(),
        )
        window.gyro_bias = gyro_bias.FORMS[self._settings.gyro_bias_form](segment, pair.R_0_1)

    def _test_observability(self) -> Seed | None:
        window, settings = self.window, self._settings
        newest = window.frames[-1]
        if not self._is_paper and (len(window) < T["minimg"] - 1 or window.age_s() < min(settings.min_window_s, rest.REST_WINDOW_S) - 1.5 * window.age_s(-2)):
            return self._wait(Stage.ROTATION, causes.COLLECTING)
        shared = max(MIN_FEATURES, int(T["share"] * len(newest.ids)))
        first = 0 if self._is_paper else min(window.oldest_sharing(shared), len(window) - 2)
        older, newer = shared_bearings(window.frames[first], newest)
        step = window.steps([first, -1])
        R = step.rotations_at(window.gyro_bias)[0]
        if self._image_number >= self._bias_trusted_until:
            pair = self._two_view(first)
            if not self._is_paper:
                window.gyro_bias = window.gyro_bias + np.linalg.solve(
                    step.attitude_integral[0], rotations.log(R @ pair.R_0_1.T)
                )
            R, older, newer = pair.R_0_1, older[:, pair.inliers], newer[:, pair.inliers]
        parallax_px = self._rig.px_per_rad * mean_parallax_rad(older, newer, R)

        if parallax_px > settings.min_parallax_px:
            self._parallax_stamp_ns = newest.stamp_ns
        passed_ns = self._parallax_stamp_ns
        if passed_ns is None or (newest.stamp_ns - passed_ns) * 1e-9 > _PARALLAX_MEMORY_S:
            return self._without_parallax(parallax_px)
        if self._is_paper:
            return self._test_estimate(solve_paper(window, self._rig, settings, pair), parallax_px)
        if window.age_s() < settings.min_window_s - 1.5 * window.age_s(-2):
            return self._wait(Stage.FULL_TEST, causes.COLLECTING, parallax_px=parallax_px)
        prior = self._memory.before(window.frames[0].stamp_ns)
        estimate = solve_repaired(window, self._rig, settings, prior)
        self.estimate = estimate
        self._learn_from(estimate)
        return self._test_estimate(estimate, parallax_px)

    def _without_parallax(self, parallax_px: float) -> Seed | None:
        window, settings = self.window, self._settings
        if window.age_s() < rest.REST_WINDOW_S - 1e-3:
            return self._wait(Stage.TRANSLATION_TEST, causes.COLLECTING, parallax_px=parallax_px)
        activity = rest.recent_activity(window, self._rig.px_per_rad)
        cause = rest.explain_no_parallax(window, activity, self._rig.px_per_rad, parallax_px)
        if parallax_px < 0.5 * settings.min_parallax_px and not self._is_paper:
            window.keep_seconds(max(_IDLE_WINDOW_S, settings.min_window_s))
        if cause is causes.STANDING_STILL and settings.allow_static:
            solved = rest.solve_at_rest(activity, self._rig, self._memory.initial)
            if solved is None:
                cause = causes.INCONSISTENT
            elif window.age_s() < settings.min_window_s - 1e-3:
                cause = causes.COLLECTING
            else:
                estimate = Estimate(*solved, np.zeros(3), len(window.frames[-1].ids))
                return self._seed(estimate, is_static=True, parallax_px=parallax_px)
        return self._wait(Stage.TRANSLATION_TEST, cause, parallax_px=parallax_px)

    def _learn_from(self, estimate: Estimate) -> None:
        """Keep a good gyro bias, and plan when the next solve is worth its cost."""
        window = self.window
        if estimate.objection in (causes.INCONSISTENT, causes.MOVING_OBJECT):
            window.gyro_bias = np.array(self._settings.gyro_bias_prior)
            self._bias_trusted_until = 0
            window.keep_seconds(max(0.7 * window.age_s(), 0.5, self._settings.min_window_s))
            return
        window.gyro_bias = estimate.state[GYRO_BIAS]
        sigma = np.sqrt(estimate.covariance[GYRO_BIAS, GYRO_BIAS].trace())
        if sigma < T["trust"] and self._image_number >= self._bias_trusted_until:
            self._bias_trusted_until = self._image_number + T["recheck"]
        if T["skip"] and window.age_s() > 0.4 and estimate.shortfall > 1.5:
            self._next_solve = self._image_number + (2 if estimate.shortfall < 3.0 else 3)

    def _test_estimate(self, estimate: Estimate, parallax_px: float) -> Seed | None:
        delta_rho = self._trend.update(self._image_number, estimate.rho)
        cause = estimate.objection
        if cause is None and self.window.age_s() < self._settings.min_window_s - 1e-3:
            cause = causes.COLLECTING
        if cause is None and not delta_rho < self._settings.max_delta_rho:
            cause = causes.SETTLING
        if cause is None:
            return self._seed(estimate, parallax_px=parallax_px, delta_rho=delta_rho)
        return self._wait(Stage.FULL_TEST, cause, estimate, parallax_px=parallax_px, delta_rho=delta_rho)

    def _seed(self, estimate: Estimate, is_static: bool = False, **figures: Any) -> Seed:
        window, state = self.window, estimate.state
        seed = Seed(
            stamp_ns=window.frames[-1].stamp_ns,
            window_start_ns=window.frames[0].stamp_ns,
            time_offset_s=self._rig.time_offset_s,
            method=self._settings.method,
            gravity=state[GRAVITY].copy(),
            velocity=state[VELOCITY].copy(),
            gyro_bias=state[GYRO_BIAS].copy(),
            accel_bias=state[ACCEL_BIAS].copy(),
            translation=estimate.translation,
            covariance=estimate.covariance.copy(),
            is_static=is_static,
            image_count=len(window),
            feature_count=estimate.feature_count,
            residual_px=estimate.residual_px,
            points=estimate.points,
            warnings=(PAPER_WARNING,) if self._is_paper else (),
            **figures,
        )
        self._seed_stamp_ns = seed.stamp_ns
        self._memory.remember(seed)
        self._wait(Stage.INITIALIZED, _INITIALIZED, estimate, **figures)
        return seed

    def _wait(self, stage: Stage, cause: Finding, estimate: Estimate | None = None, **figures: Any) -> None:
        if estimate is not None:
            errors = predicted_errors(estimate.state[GRAVITY], estimate.covariance)
            figures["velocity_error_m_s"], figures["tilt_error_deg"] = errors
        self.status = Status(
            stage=stage, code=cause.code, reason=cause.message, **self._window_figures(), **figures
        )

    def _window_figures(self) -> dict[str, Any]:
        newest = self.window.frames[-1]
        return {"stamp_ns": newest.stamp_ns, "window_s": self.window.age_s(), "feature_count": len(newest.ids)}
