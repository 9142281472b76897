from dataclasses import replace

import numpy as np
import pytest
from support.streams import START_NS, tiny_stream

from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.loading import load_calibration
from viinit_ros.io.recordings.folder_writing import write_folder
from viinit_ros.io.recordings.recording import open_recording
from viinit_ros.io.recordings.truth import Truth, load_truth


@pytest.mark.parametrize(
    "model, distortion",
    [
        ("radtan", ()),
        ("radtan", (-0.2, 0.05, 1e-5, 2e-5, 0.01)),
        ("rational", (0.1, 0.02, 1e-5, 2e-5, 0.01, 0.2, 0.01, 0.0)),
        ("equidistant", (0.01, 0.002, 0.0, 1e-5)),
        ("mei", (1.2,)),
        ("mei", (1.2, -0.1, 0.02, 1e-5, 2e-5)),
        ("double_sphere", (-0.2, 0.6)),
    ],
)
def test_the_whole_calibration_comes_back(tmp_path, model, distortion):
    camera = Camera(model, 640, 480, 400, 401, 320, 240, distortion)
    written = replace(load_calibration("tum_vi", camera), time_offset_s=-0.02, gravity_m_s2=9.79)
    write_folder(tmp_path, tiny_stream()[:30], written)
    read = open_recording(tmp_path).calibration()
    assert (read.camera, read.imu_noise) == (camera, written.imu_noise)
    assert (read.time_offset_s, read.gravity_m_s2) == (-0.02, 9.79)
    np.testing.assert_allclose(read.R_imu_cam, written.R_imu_cam, atol=1e-12)
    np.testing.assert_allclose(read.p_imu_cam, written.p_imu_cam, atol=1e-12)


def test_the_truth_comes_back(tmp_path):
    p, v, gyro_bias, accel_bias = np.random.default_rng(0).normal(size=(4, 5, 3))
    q = np.tile([0.0, 0.6, 0.0, 0.8], (5, 1))
    truth = Truth(START_NS + np.arange(5) * 5_000_000, p, q, v, gyro_bias, accel_bias)
    write_folder(tmp_path, [], load_calibration("euroc"), truth)
    np.testing.assert_equal(vars(load_truth(tmp_path)), vars(truth))
