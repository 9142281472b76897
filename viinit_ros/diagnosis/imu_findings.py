"""What a solve says of the biases, and of the accelerometer's axes."""

import numpy as np

from viinit_ros.belief.posterior import Posterior
from viinit_ros.diagnosis.axes import axes_text
from viinit_ros.diagnosis.verdicts import SURE
from viinit_ros.model.seed import ACCEL_BIAS
from viinit_ros.model.status import Finding
from viinit_ros.solve.accel_axes import ARRANGEMENTS, weigh_arrangements
from viinit_ros.solve.acceptance import MAX_MISFIT, MAX_RESIDUAL_PX, fits_either_way
from viinit_ros.solve.solution import Solution

_NOTABLE_BIAS_M_S2 = 0.3  # nearly 2 degrees of tilt
_STALE = Finding(
    "stale_biases",
    "The calibration's stored biases do not fit this IMU now, and were dropped. Run `viinit "
    "calibrate` again.",
)
MIRRORED = Finding(
    "image_mirrored",
    "The image is mirrored: the scene that it shows would lie behind the camera. Turn off the "
    "driver's mirror or flip option.",
    blocking=True,
)


def bias_findings(posterior: Posterior, is_scale_named: bool) -> list[Finding]:
    prior = posterior.prior.biases
    is_stale = posterior.share_of_biases(prior.is_stale) > 0.9
    findings = [_STALE] if is_stale else []
    bias, covariance = posterior.state.mean[ACCEL_BIAS], posterior.state.covariance
    size = np.linalg.norm(bias) + 1e-12
    sigma = (bias @ covariance[ACCEL_BIAS, ACCEL_BIAS] @ bias) ** 0.5 / size
    is_large = size > max(_NOTABLE_BIAS_M_S2, 0.5 * _NOTABLE_BIAS_M_S2 + 3.0 * sigma)
    is_known = is_scale_named or (prior.is_stale.any() and not is_stale)
    if is_large and not is_known:
        message = (
            f"The accelerometer is off by {size:.2f} m/s^2 or more, by a bias or by its scale. "
            "That makes the tilt uncertain until the rig has turned. `viinit calibrate` learns it."
        )
        findings.append(Finding("accel_bias", message))
    return findings


def axes_findings(solution: Solution) -> list[Finding]:
    """Other axes are named only if they explain the data."""
    observed, rig = solution.point.observed, solution.point.observed.rig
    # A mirror is a half turn about an axis in the image, with every direction then reversed.
    is_half_turned = rig.R_imu_cam[:, 2] @ observed.R_imu_cam[:, 2] < -0.9
    if solution.is_behind and is_half_turned and not rig.lacks_rotation:
        return [MIRRORED] * fits_either_way(solution)
    weights, misfits, _, scales_m = weigh_arrangements(solution)
    best = int(weights.argmax())
    is_explained = (
        max(misfits[best], solution.noise.gyro) < MAX_MISFIT
        and solution.residual_px < MAX_RESIDUAL_PX
        and scales_m[best] > 3.0 * solution.scale_sigma_m
        and "stabilization" not in solution.posterior.best.faults
    )
    if weights[0] > 1.0 - SURE or not is_explained:
        return []
    axes = ARRANGEMENTS[best]
    more = " Others fit nearly as well: turn the rig about all axes." * bool(weights[best] < 0.9)
    more += " A mirrored image would look the same." * bool(
        axes.trace() == -3.0 and rig.lacks_rotation
    )
    message = (
        "The accelerometer's axes are swapped or flipped against the gyro's: "
        f"{axes_text(axes)} in place of its (x, y, z) fits the camera's motion best."
        f"{more} At rest, the axis that points up must read +9.81."
    )
    return [Finding("accel_axes", message, blocking=True)]
