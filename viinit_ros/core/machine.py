"""The paper's Algorithm 1: tracked frames in, a status and at last a seed out."""

from dataclasses import replace
from typing import Any

import numpy as np

from viinit_ros.core.methods import METHODS
from viinit_ros.core.observability import ConditionTrend
from viinit_ros.estimation import rest
from viinit_ros.estimation.acceptance import excess_error
from viinit_ros.estimation.bias_prior import BiasPrior
from viinit_ros.estimation.estimate import Estimate
from viinit_ros.estimation.window import MIN_FEATURES, SLACK_S, Frame, Window, shared_bearings
from viinit_ros.geometry.two_view import estimate_rotation
from viinit_ros.imu import gyro_bias
from viinit_ros.model import causes
from viinit_ros.model.rig import Rig
from viinit_ros.model.seed import ACCEL_BIAS, GRAVITY, GYRO_BIAS, VELOCITY, Seed, predicted_errors
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding, Stage, Status

_MIN_IMAGES = 4  # fewer leave nothing to check a solution against
_PARALLAX_MEMORY_S = 0.5  # a move that returns to its start has still shown parallax
_REFRESH_S = 0.2  # between seeds, with `keep_fresh`
_INITIALIZED = Finding("initialized", "Initialized.")


class StateMachine:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.window = Window(np.array(settings.gyro_bias_prior))
        self.status = self._status(Stage.WAITING_FOR_DATA, causes.COLLECTING)
        self._rig, self._settings = rig, settings
        self._method = METHODS[settings.method](rig, settings)
        self._seed: Seed | None = None
        self._image_number = 0
        self._restart()

    def add_frame(self, frame: Frame) -> Seed | None:
        """A new seed, if this frame gives one. A frame without IMU data starts a new window."""
        self.window.frames.append(frame)
        self._image_number += 1
        previous = self._seed
        try:
            self.status = self._step(frame)
        except np.linalg.LinAlgError:
            self._restart()
            self.status = self._status(Stage.FULL_TEST, causes.INCONSISTENT)
        return None if self._seed is previous else self._seed

    def _restart(self) -> None:
        """Begin a new window at the newest frame."""
        self.window.keep_newest(1)
        self.window.gyro_bias = np.array(self._settings.gyro_bias_prior)
        self._method.restart()
        self._trend = ConditionTrend()
        self._parallax_stamp_ns = -(1 << 62)

    def _step(self, frame: Frame) -> Status:
        window = self.window
        if cause := self._break_before(frame):
            self._restart()
            return self._status(Stage.WAITING_FOR_DATA, cause)
        if len(window) == 2:
            self._estimate_first_bias()
        is_fresh = (
            self._seed and (frame.stamp_ns - self._seed.stamp_ns) * 1e-9 < _REFRESH_S - SLACK_S
        )
        if is_fresh or not self._method.is_due():
            return replace(self.status, **self._window_figures())
        return self._test_observability()

    def _break_before(self, frame: Frame) -> Finding | None:
        window = self.window
        if len(frame.ids) < MIN_FEATURES:
            return causes.TOO_FEW_FEATURES
        if frame.imu is None or len(window) == 1:
            return causes.COLLECTING
        if window.oldest_sharing(MIN_FEATURES) == len(window) - 1:
            return causes.TRACKS_LOST
        return None if self._method.limit(window) else causes.COLLECTING

    def _estimate_first_bias(self) -> None:
        window = self.window
        segment = window.frames[1].imu
        assert segment is not None
        R_gyro = gyro_bias.integrate_gyro(segment, window.gyro_bias)
        pair = estimate_rotation(
            *shared_bearings(*window.frames), R_gyro, window.rotation_sigma_rad(0, self._settings)
        )
        window.gyro_bias = gyro_bias.FORMS[self._settings.gyro_bias_form](segment, pair.R_0_1)

    def _test_observability(self) -> Status:
        window, settings = self.window, self._settings
        # Stage 2 compares two solves, so they begin one image before a seed is allowed.
        next_age_s = window.age_s() + 1.5 * window.age_s(-2)
        if len(window) < _MIN_IMAGES or next_age_s < min(settings.min_window_s, rest.REST_WINDOW_S):
            return self._status(Stage.ROTATION, causes.COLLECTING)
        parallax_px = self._rig.px_per_rad * self._method.parallax_rad(window)
        if parallax_px > settings.min_parallax_px:
            self._parallax_stamp_ns = window.frames[-1].stamp_ns
        elif (window.frames[-1].stamp_ns - self._parallax_stamp_ns) * 1e-9 > _PARALLAX_MEMORY_S:
            return self._without_parallax(parallax_px)
        if next_age_s < settings.min_window_s:
            return self._status(Stage.FULL_TEST, causes.COLLECTING, parallax_px=parallax_px)
        may_be_seed = self._is_long_enough
        estimate = self._method.estimate(window, may_be_seed)
        status = self._test_estimate(estimate, parallax_px)
        self._method.learn(window, estimate, may_be_seed)
        return status

    @property
    def _is_long_enough(self) -> bool:
        return self.window.age_s() > self._settings.min_window_s - SLACK_S

    def _without_parallax(self, parallax_px: float) -> Status:
        window, settings, px_per_rad = self.window, self._settings, self._rig.px_per_rad
        if window.age_s() < rest.REST_WINDOW_S - SLACK_S:
            return self._status(Stage.TRANSLATION_TEST, causes.COLLECTING, parallax_px=parallax_px)
        if parallax_px < 0.5 * settings.min_parallax_px:
            self._method.idle(window)
        activity = rest.recent_activity(window, px_per_rad)
        cause = rest.explain_no_parallax(window, activity, px_per_rad, parallax_px)
        if cause is causes.STANDING_STILL and settings.allow_static:
            solved = rest.solve_at_rest(activity, self._rig, BiasPrior.of(settings))
            if solved is None:
                cause = causes.INCONSISTENT
            elif not self._is_long_enough:
                cause = causes.COLLECTING
            elif excess := excess_error(solved[0][GRAVITY], solved[1], settings):
                cause = excess
            else:
                estimate = Estimate(*solved, np.zeros(3), len(window.frames[-1].ids))
                return self._initialize(estimate, is_static=True, parallax_px=parallax_px)
        return self._status(Stage.TRANSLATION_TEST, cause, parallax_px=parallax_px)

    def _test_estimate(self, estimate: Estimate, parallax_px: float) -> Status:
        delta_rho = self._trend.update(self._image_number, estimate.rho)
        figures: dict[str, Any] = {"parallax_px": parallax_px, "delta_rho": delta_rho}
        cause = estimate.objection if self._is_long_enough else causes.COLLECTING
        if cause is None:
            if delta_rho < self._settings.max_delta_rho:
                return self._initialize(estimate, **figures)
            cause = causes.SETTLING
        elif cause in (causes.CONSTANT_VELOCITY, causes.INCONSISTENT) and rest.sees_moving_object(
            self.window, self._rig.px_per_rad
        ):
            cause = causes.MOVING_OBJECT
        return self._status(Stage.FULL_TEST, cause, estimate, **figures)

    def _initialize(self, estimate: Estimate, is_static: bool = False, **figures: Any) -> Status:
        window, state = self.window, estimate.state
        self._seed = Seed(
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
            warnings=self._method.warnings,
            **figures,
        )
        self._method.remember(self._seed)
        return self._status(Stage.INITIALIZED, _INITIALIZED, estimate, **figures)

    def _status(
        self, stage: Stage, cause: Finding, estimate: Estimate | None = None, **figures: Any
    ) -> Status:
        if estimate is not None:
            errors = predicted_errors(estimate.state[GRAVITY], estimate.covariance)
            figures["velocity_error_m_s"], figures["tilt_error_deg"] = errors
        return Status(
            stage=stage, code=cause.code, reason=cause.message, **self._window_figures(), **figures
        )

    def _window_figures(self) -> dict[str, Any]:
        if not self.window.frames:
            return {}
        newest, age_s = self.window.frames[-1], self.window.age_s()
        return {"stamp_ns": newest.stamp_ns, "window_s": age_s, "feature_count": len(newest.ids)}
