"""A calibration, with what a review has learned of it."""

from dataclasses import replace

import numpy as np

from viinit_ros.model.calibration import Calibration
from viinit_ros.model.rig import StoredBiases
from viinit_ros.solve.belief import FREE_BEYOND, declared_sigma
from viinit_ros.solve.parts import LASTING, PARTS
from viinit_ros.solve.review import Review
from viinit_ros.window.observed import camera_pose, imu_matrices, lens_warp, scalar

# An offset that no trigger holds moves with the exposure, and from one start to the next.
_MIN_LOOSE_OFFSET_SIGMA_S = 0.004


def learned_calibration(given: Calibration, review: Review) -> Calibration:
    """Parts that were found good keep their values, and gain a sigma if the data confirms them."""
    rig, correction, sigmas = given.rig, {}, dict(given.sigmas)
    for part in (part for part in PARTS if part.sigma_name):
        unit = rig.px_per_rad if part.sigma_name.endswith("_px") else 1.0
        if part.name in review.faults or declared_sigma(rig, part) > part.good_sigma:
            correction[part.name] = review.best.mean[LASTING[part.name]]
            sigmas[part.sigma_name] = unit * review.sigma(part.name)
        elif (sigma := review.sigma_if_free(part.name)) < FREE_BEYOND * part.good_sigma:
            sigmas[part.sigma_name] = unit * sigma
    if "time_offset" in correction:
        sigmas["time_offset_s"] = max(sigmas["time_offset_s"], _MIN_LOOSE_OFFSET_SIGMA_S)

    matrices = imu_matrices(rig, correction)
    gyro_matrix, accel_matrix = np.array([np.eye(3)] * 2) if matrices is None else matrices
    mean, covariance = review.biases.mixed
    bias_sigmas = np.sqrt(covariance.diagonal())
    R_imu_cam, p_imu_cam = camera_pose(rig, correction)
    second = given.second
    if second:  # it is calibrated against the first camera, and moves with it
        turn = R_imu_cam @ given.R_imu_cam.T
        baseline = turn @ (second.p_imu_cam - given.p_imu_cam)
        if "baseline" in review.faults:
            baseline = baseline * np.exp(review.best.mean[LASTING["baseline"]])
        second = replace(second, R_imu_cam=turn @ second.R_imu_cam, p_imu_cam=p_imu_cam + baseline)
    return replace(
        given,
        camera=lens_warp(rig, correction).fitted_camera(),
        R_imu_cam=R_imu_cam,
        p_imu_cam=p_imu_cam,
        time_offset_s=float(
            np.clip(given.time_offset_s + scalar(correction, "time_offset"), -1.0, 1.0)
        ),
        readout_s=given.readout_s + scalar(correction, "readout"),
        gyro_matrix=gyro_matrix,
        accel_matrix=accel_matrix,
        sigmas=sigmas,
        biases=StoredBiases(
            np.linalg.solve(gyro_matrix, mean[:3]),
            np.linalg.solve(accel_matrix, mean[3:]),
            bias_sigmas[:3],
            bias_sigmas[3:],
        ),
        second=second,
        warnings=(),
    )
