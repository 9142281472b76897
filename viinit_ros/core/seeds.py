"""From an estimate to a seed, which speaks of the IMU's own readings."""

from typing import Any

import numpy as np

from viinit_ros.geometry.linear_algebra import block_diagonal
from viinit_ros.model.seed import ACCEL_BIAS, BIASES, GRAVITY, GYRO_BIAS, VELOCITY, Seed
from viinit_ros.solve.estimate import Estimate
from viinit_ros.window.observed import Correction, imu_matrices, lens_warp, scalar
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


def seed_of(window: Window, estimate: Estimate, estimated: Correction, **more: Any) -> Seed:
    """With the calibration as it was given, but for the `estimated` errors."""
    observed, rig = estimate.observed.under(estimated), window.rig
    first_ns, last_ns = (observed.table.frames[i].stamp_ns for i in (0, -1))
    # The solve's gyro bias is that of the declared matrix. Its accelerometer bias includes what the
    # scale adds at this attitude, which a reported scale takes back.
    state, to_readings = estimate.state.copy(), np.eye(12)
    accel_scale = scalar(estimated, "accel_scale")
    state[ACCEL_BIAS] -= accel_scale * (state[GRAVITY] - state[ACCEL_BIAS])
    to_readings[ACCEL_BIAS] /= 1.0 + accel_scale
    if rig.imu_matrices is not None:
        to_readings[BIASES] = np.linalg.solve(block_diagonal(rig.imu_matrices), to_readings[BIASES])
    state, matrices = to_readings @ state, imu_matrices(rig, estimated)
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
        camera=lens_warp(rig, estimated).fitted_camera(),
        **more,
    )
