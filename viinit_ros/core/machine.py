"""The paper's Algorithm 1: tracked frames in, a status and at last a seed out."""

from dataclasses import replace
from typing import Any

import numpy as np

from viinit_ros.core.calibrator import Calibrator
from viinit_ros.core.methods import METHODS
from viinit_ros.core.observability import ConditionTrend
from viinit_ros.core.seeds import seed_of
from viinit_ros.geometry.two_view import estimate_rotation
from viinit_ros.imu import gyro_bias
from viinit_ros.model import causes
from viinit_ros.model.rig import Rig
from viinit_ros.model.seed import BIASES, GRAVITY, Seed, predicted_errors
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding, Stage, Status
from viinit_ros.solve import rest
from viinit_ros.solve.acceptance import MAX_BIAS_SURPRISE
from viinit_ros.solve.at_rest import solve_at_rest
from viinit_ros.solve.bounds import Bounds
from viinit_ros.solve.estimate import Estimate, on_gravity
from viinit_ros.window.frames import MIN_FEATURES, MIN_IMAGES, Frame, shared_bearings
from viinit_ros.window.stereo import mean_disparity_rad
from viinit_ros.window.window import NEVER_NS, SLACK_S, Window, longest_window_s

_PARALLAX_MEMORY_S = 0.5  # a move that returns to its start has still shown parallax
_REFRESH_S = 0.2  # between seeds, with `keep_fresh`
_MAY_BE_OBJECT = {
    cause.code for cause in (causes.CONSTANT_VELOCITY, causes.INCONSISTENT, causes.MOVING_OBJECT)
}
_INITIALIZED = Finding("initialized", "Initialized.")


class StateMachine:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        rig = rig if settings.stereo else replace(rig, p_cam_second=None)
        self.window = Window(rig, np.array(settings.gyro_bias_prior))
        self.calibrator = Calibrator(rig, settings)
        self._status = self._status_of(Stage.WAITING_FOR_DATA, causes.COLLECTING)
        self._rig, self._settings = rig, settings
        self._method = METHODS[settings.method](settings, self.calibrator)
        self._seed: Seed | None = None
        self._image_number = 0
        self._restart()

    @property
    def status(self) -> Status:
        """With the calibration's faults, one of which may be the true reason to wait."""
        findings = tuple(self.calibrator.findings)
        return causes.blamed(replace(self._status, findings=findings)) if findings else self._status

    def add_frame(self, frame: Frame) -> Seed | None:
        """A new seed, if this frame gives one. A frame without IMU data starts a new window."""
        previous = self._seed
        self.window.record(frame, longest_window_s(self._settings))
        # Under a time offset, an image waits here until the IMU has passed its true time.
        due_frames = self.window.due_frames()
        for due in due_frames:
            self.window.frames.append(due)
            self._image_number += 1
            try:
                self._status = self._step(due, is_last=due is due_frames[-1])
            except np.linalg.LinAlgError:
                self._restart()
                self._status = self._status_of(Stage.FULL_TEST, causes.INCONSISTENT)
        if self._seed is not previous:
            return self._seed
        if not self.calibrator.has_start and frame.imu and len(self.window) > 1:
            self.calibrator.search.advance(self.window)
        return None

    def _restart(self) -> None:
        """Begin a new window at the newest frame."""
        self.window.restart(np.array(self._settings.gyro_bias_prior))
        self._method.restart()
        self._trend = ConditionTrend()
        self._parallax_stamp_ns = NEVER_NS

    def _step(self, frame: Frame, is_last: bool) -> Status:
        if cause := self._break_before(frame):
            self._restart()
            return self._status_of(Stage.WAITING_FOR_DATA, cause)
        if len(self.window) == 2 and not self.window.correction:
            self._estimate_first_bias()
        is_fresh = (
            self._seed and (frame.stamp_ns - self._seed.stamp_ns) * 1e-9 < _REFRESH_S - SLACK_S
        )
        if is_fresh or not is_last or not self._method.is_due(self.window):
            return replace(self._status, **self._window_figures())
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
        if len(window) < MIN_IMAGES or next_age_s < min(settings.min_window_s, rest.REST_WINDOW_S):
            return self._status_of(Stage.ROTATION, causes.COLLECTING)
        parallax_px = self._rig.px_per_rad * max(
            self._method.parallax_rad(window),
            mean_disparity_rad(window.frames, self._rig.p_cam_second),
        )
        if parallax_px > settings.min_parallax_px:
            self._parallax_stamp_ns = window.frames[-1].stamp_ns
        elif (window.frames[-1].stamp_ns - self._parallax_stamp_ns) * 1e-9 > _PARALLAX_MEMORY_S:
            return self._without_parallax(parallax_px)
        if next_age_s < settings.min_window_s:
            return self._status_of(Stage.FULL_TEST, causes.COLLECTING, parallax_px=parallax_px)
        # With two cameras a steady motion gives a seed, and it may be an object's.
        is_suspect = self._rig.p_cam_second is not None or self._status.code in _MAY_BE_OBJECT
        if is_suspect and rest.sees_moving_object(window, self._rig.px_per_rad):
            self._method.idle(window)
            return self._status_of(Stage.FULL_TEST, causes.MOVING_OBJECT, parallax_px=parallax_px)
        may_be_seed, bounds = self._is_long_enough, Bounds.of(settings, window.age_s())
        estimate = self._method.estimate(window, bounds, may_be_seed)
        status = self._test_estimate(estimate, parallax_px)
        self._method.learn(window, estimate, may_be_seed)
        return status

    @property
    def _is_long_enough(self) -> bool:
        return self.window.age_s() > self._settings.min_window_s - SLACK_S

    def _without_parallax(self, parallax_px: float) -> Status:
        window, settings, px_per_rad = self.window, self._settings, self._rig.px_per_rad
        if window.age_s() < rest.REST_WINDOW_S - SLACK_S:
            return self._status_of(
                Stage.TRANSLATION_TEST, causes.COLLECTING, parallax_px=parallax_px
            )
        if parallax_px < 0.5 * settings.min_parallax_px:
            self._method.idle(window)
        activity = rest.recent_activity(window, px_per_rad)
        cause = rest.explain_no_parallax(window, activity, px_per_rad, parallax_px)
        if cause is causes.STANDING_STILL and settings.allow_static:
            return self._at_rest(activity, parallax_px)
        return self._status_of(Stage.TRANSLATION_TEST, cause, parallax_px=parallax_px)

    def _at_rest(self, activity: rest.Activity, parallax_px: float) -> Status:
        window, posterior = (
            self.window,
            solve_at_rest(activity, self.calibrator.belief(self.window)),
        )
        state, cause = on_gravity(posterior.state, self._rig), causes.COLLECTING
        if posterior.bias_surprise(posterior.likeliest.mean[BIASES]) > MAX_BIAS_SURPRISE:
            cause = causes.INCONSISTENT
        elif self._is_long_enough:
            self.calibrator.learn(window, posterior, window.correction)
            # Waiting at rest would teach nothing.
            excess = Bounds.of(self._settings, np.inf).excess(*state)
            if not (excess or self.calibrator.is_blocked):
                count, observed = len(window.frames[-1].ids), window.observe([0, -1])
                estimate = Estimate(*state, np.zeros(3), count, observed, tilt_from_prior=True)
                return self._initialize(estimate, is_static=True, parallax_px=parallax_px)
            cause = excess or causes.STANDING_STILL
        return self._status_of(Stage.TRANSLATION_TEST, cause, parallax_px=parallax_px)

    def _test_estimate(self, estimate: Estimate, parallax_px: float) -> Status:
        delta_rho = self._trend.update(self._image_number, estimate.rho)
        figures: dict[str, Any] = {"parallax_px": parallax_px, "delta_rho": delta_rho}
        cause = estimate.objection or (None if self._is_long_enough else causes.COLLECTING)
        if cause is None:
            limit = self._settings.max_delta_rho
            if estimate.is_stereo and not self._settings.is_set("max_delta_rho"):
                limit *= 2.0  # each new pair of images changes rho in a step
            if delta_rho < limit and not self.calibrator.is_blocked:
                return self._initialize(estimate, **figures)
            cause = causes.SETTLING
        return self._status_of(Stage.FULL_TEST, cause, estimate, **figures)

    def _initialize(self, estimate: Estimate, is_static: bool = False, **figures: Any) -> Status:
        calibrator = self.calibrator
        told = dict.fromkeys(f.message for f in (*calibrator.findings, *calibrator.advice))
        self._seed = seed_of(
            self.window,
            estimate,
            calibrator.estimated,
            method=self._settings.method,
            is_static=is_static,
            warnings=(*self._method.warnings, *told),
            **figures,
        )
        return self._status_of(Stage.INITIALIZED, _INITIALIZED, estimate, **figures)

    def _status_of(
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
