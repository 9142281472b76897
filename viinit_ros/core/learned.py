"""A calibration, with what the estimator has learned of it."""

from dataclasses import replace

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.parts import CALIBRATED, FIXED_SIZE, PARTS, PLACES, Part
from viinit_ros.belief.posterior import Posterior
from viinit_ros.belief.prior import sigma_unit
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.rig import StoredBiases
from viinit_ros.model.seed import BIASES
from viinit_ros.window.observed import Correction, camera_pose, imu_matrices, lens_warp, scalar

# An offset that no trigger holds moves with the exposure, and from one start to the next.
_MIN_LOOSE_OFFSET_SIGMA_S = 0.004


def seen_parts(posterior: Posterior) -> set[str]:
    """Those that the data alone, without their prior, measures nearly as well as a target board."""
    seen, weights = set(), posterior.best_prior.weight
    for part in (part for part in PARTS if part.sigma_name):
        place = PLACES[part.name]
        variance = np.linalg.eigvalsh(posterior.likeliest.covariance[place, place])[-1]
        if 1.0 / variance - weights[place.start] > (3.0 * part.sigmas[CALIBRATED]) ** -2:
            seen.add(part.name)
    return seen


def _told(part: Part) -> dict[str, Array]:
    """By a sigma's name, the rows that take the unknowns to the numbers that it is about."""
    unit = np.eye(FIXED_SIZE)
    own, (sensor, _, kind) = unit[PLACES[part.name]], part.name.partition("_")
    if kind != "scale":
        return {part.sigma_name: own}
    # Only the scale that a sensor's axes share is stored, but each axis has its own error too.
    axes, is_scale = unit[PLACES[f"{sensor}_axes"]], np.eye(3, dtype=bool).ravel()
    return {part.sigma_name: own + axes[is_scale], f"{sensor}_skew_rad": axes[~is_scale]}


def learned_calibration(
    given: Calibration, posterior: Posterior, correction: Correction
) -> Calibration:
    """Only the parts in `correction` change. A sigma is the expected error of what is stored."""
    rig, sigmas, seen = given.rig, dict(given.sigmas), seen_parts(posterior)
    stored = np.zeros(FIXED_SIZE)
    for part in (part for part in PARTS if part.sigma_name):
        stored[PLACES[part.name]] = correction.get(part.name, 0.0)
        if part.name in seen or part.name in correction or posterior.best.grade != CALIBRATED:
            for name, rows in _told(part).items():
                squares = rows @ posterior.mixed.about(stored).covariance @ rows.T
                sigmas[name] = sigma_unit(rig, part) * float(np.linalg.eigvalsh(squares)[-1]) ** 0.5
    if "time_offset" in correction:
        sigmas["time_offset_s"] = max(sigmas["time_offset_s"], _MIN_LOOSE_OFFSET_SIGMA_S)

    matrices = imu_matrices(rig, correction)
    gyro_matrix, accel_matrix = np.array([np.eye(3)] * 2) if matrices is None else matrices
    mean = posterior.mixed.mean[BIASES]
    bias_sigmas = np.sqrt(posterior.mixed.covariance.diagonal()[BIASES])
    R_imu_cam, p_imu_cam = camera_pose(rig, correction)
    second = given.second
    if second:  # it is calibrated against the first camera, and moves with it
        turn = R_imu_cam @ given.R_imu_cam.T
        baseline = turn @ (second.p_imu_cam - given.p_imu_cam)
        baseline *= np.exp(scalar(correction, "baseline"))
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
            np.linalg.solve(given.gyro_matrix, mean[:3]),
            np.linalg.solve(accel_matrix, mean[3:]),
            bias_sigmas[:3],
            bias_sigmas[3:],
        ),
        second=second,
        warnings=(),
    )
