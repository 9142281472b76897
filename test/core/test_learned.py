from dataclasses import replace

import numpy as np
from support.attempts import feed
from support.rigs import GOOD, recorded, turned, with_camera

from viinit_ros import Initializer, Settings
from viinit_ros.geometry.rotations import log


def test_the_sigmas_cover_what_is_left_of_each_error():
    gyro = np.array([[1.025, 0.02, 0.0], [0.0, 0.975, -0.02], [0.01, 0.0, 1.0]])
    given = with_camera(turned((2.0, -2.0, 1.0)), fx=475.0, fy=473.0, cx=380.0)
    initializer = Initializer(given, Settings(keep_fresh=True))
    assert feed(initializer, recorded(replace(GOOD, gyro_matrix=gyro), 2.0).samples())
    learned = initializer.calibration
    gains = learned.gyro_matrix - gyro
    for name, error in (
        ("focal_share", learned.camera.fx / GOOD.camera.fx - 1),
        ("centre_px", learned.camera.cx - GOOD.camera.cx),
        ("rotation_rad", log(learned.R_imu_cam @ GOOD.R_imu_cam.T)),
        ("gyro_scale_share", gains.diagonal()),
        ("gyro_skew_rad", gains - np.diag(gains.diagonal())),
    ):
        assert np.abs(error).max() < 3.0 * learned.sigmas[name], name
    assert learned.sigmas["focal_share"] < 0.01
