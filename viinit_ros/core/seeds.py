"""From an estimate to a seed, which speaks of the IMU's own readings."""

from typing import Any

import numpy as np

from viinit_ros.model.seed import ACCEL_BIAS, GRAVITY, GYRO_BIAS, VELOCITY, Seed
from viinit_ros.solve.estimate import Estimate
from viinit_ros.window.observed import imu_matrices, lens_warp
from viinit_ros.window.window import Window

# The parts that a consumer would have to know of. The others only concern the solve.
_REPORTED = (
    "time_offset",
    "readout",
    "rotation",
    "translation",
    "focal",
    "centre",
    "radial",
    "gyro_scale",
    "accel_scale",
    "baseline",
)


def seed_of(window: Window, estimate: Estimate, faulty: frozenset[str], **more: Any) -> Seed:
    observed, rig = estimate.observed, window.rig
    first_ns, last_ns = (observed.table.frames[i].stamp_ns for i in (0, -1))
    matrices, to_readings = imu_matrices(rig, observed.correction), np.eye(12)
    if matrices is not None:
        to_readings[GYRO_BIAS, GYRO_BIAS], to_readings[ACCEL_BIAS, ACCEL_BIAS] = np.linalg.inv(
            matrices
        )
    state = to_readings @ estimate.state
    estimated = {*observed.correction} - ({"baseline"} - faulty)
    return Seed(
        stamp_ns=last_ns,
        window_start_ns=first_ns,
        time_offset_s=rig.time_offset_s + float(observed.shifts_s[-1]),
        gravity=state[GRAVITY],
        velocity=state[VELOCITY],
        gyro_bias=state[GYRO_BIAS],
        accel_bias=state[ACCEL_BIAS],
        translation=estimate.translation,
        covariance=to_readings @ estimate.covariance @ to_readings.T,
        image_count=window.history.index_at(last_ns) - window.history.index_at(first_ns) + 1,
        feature_count=estimate.feature_count,
        residual_px=estimate.residual_px,
        points=estimate.points,
        R_imu_cam=observed.R_imu_cam.copy(),
        p_imu_cam=observed.p_imu_cam.copy(),
        gyro_matrix=None if matrices is None else matrices[0],
        accel_matrix=None if matrices is None else matrices[1],
        estimated=tuple(name for name in _REPORTED if name in estimated),
        tilt_from_prior=estimate.tilt_from_prior,
        is_stereo=estimate.is_stereo,
        camera=lens_warp(rig, observed.correction).fitted_camera(),
        **more,
    )
