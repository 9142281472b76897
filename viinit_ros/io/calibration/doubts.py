"""What is possible in a calibration, but more often a mistake."""

import numpy as np

from viinit_ros.io.calibration.formats.common import is_placed, parts_of, warned
from viinit_ros.model.calibration import Calibration

# Hand-held rigs and drones stay well below this. Cars do not.
_USUAL_LEVER_ARM_M = 0.5


def with_doubts(calibration: Calibration) -> Calibration:
    doubts = []
    if not is_placed(calibration):
        doubts.append(
            "the calibration has no camera-IMU transform, so the rotation must be estimated: "
            "turn the rig about two axes, and keep the result with viinit calibrate"
        )
    if (lever_m := np.linalg.norm(calibration.p_imu_cam)) > _USUAL_LEVER_ARM_M:
        doubts.append(
            f"is the camera really {lever_m:.2f} m from the IMU? On a large vehicle it may well "
            "be; otherwise check that the translation is in metres"
        )
    for part in parts_of(calibration):
        if (camera := part.camera).seems_misordered:
            doubts.append(
                f"the focal lengths are {camera.fx:g} and {camera.fy:g}, and the principal point "
                f"is ({camera.cx:g}, {camera.cy:g}): were the intrinsics typed as fx, cx, fy, cy? "
                "The order is fx, fy, cx, cy"
            )
    return warned(calibration, *doubts)
