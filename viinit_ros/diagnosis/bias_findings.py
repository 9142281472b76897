"""What the biases' estimates say of the IMU and of stored biases."""

import numpy as np

from viinit_ros.belief.bias_prior import BiasPosterior
from viinit_ros.model.status import Finding

_STALE = Finding(
    "stale_biases",
    "The calibration's stored biases do not fit this IMU now, and were dropped. Run `viinit "
    "calibrate` again.",
)


def bias_findings(biases: BiasPosterior) -> list[Finding]:
    findings = [_STALE] if biases.is_stale else []
    if biases.is_large:
        message = (
            f"The accelerometer is off by {np.linalg.norm(biases.mixed.mean[3:]):.2f} m/s^2 or "
            "more, by a bias or by its scale. That makes the tilt uncertain until the rig has "
            "turned. `viinit calibrate` learns it."
        )
        findings.append(Finding("accel_bias", message))
    return findings
