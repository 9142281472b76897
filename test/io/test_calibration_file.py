import os
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from support.calibrations import T_IMU_CAM, loaded, plain
from support.streams import stereo_stream

from viinit_ros import (
    Calibration,
    Camera,
    ImuNoise,
    InputError,
    SecondCamera,
    StoredBiases,
    load_calibration,
    open_recording,
    write_calibration,
)
from viinit_ros.io.recordings.folder_writing import write_folder
from viinit_ros.model.calibration import SIGMA_NAMES

# As version 1 wrote it. Users hold such files: never regenerate this one.
STORED = Path(__file__).with_name("calibration_version_1.yaml")


def whole_rig():
    T, mask = np.array(T_IMU_CAM, float), np.ones((480, 640), bool)
    mask[400:, 100:300] = False
    return Calibration(
        Camera("radtan", 640, 480, 400.1, 401, 320, 240, (-0.2, 0.05, 1e-5, 2e-3)),
        T[:3, :3],
        T[:3, 3],
        -1 / 70,
        ImuNoise(1e-4, 2e-3, 3e-5, 0.0),
        9.79,
        "/left/image",
        "/imu",
        readout_s=0.03,
        gyro_matrix=np.eye(3) + np.diag([0.01, -0.02], 1),
        accel_matrix=np.diag([1.01, 0.99, 1.0]),
        sigmas={"time_offset_s": 1e-4, "rotation_rad": 0.002},
        biases=StoredBiases(*np.arange(1, 13).reshape(4, 3) / 300),
        mask=mask,
        second=SecondCamera(
            Camera("equidistant", 320, 240, 200, 201, 160, 120, (0.01, 0, 0, 0)),
            T[:3, :3],
            T[:3, 3] - [0, 0.1, 0],
            "/right/image",
            mask[::2, ::-2],
        ),
    )


def test_reads_version_1():
    assert plain(load_calibration(STORED)) == plain(whole_rig())


@pytest.mark.parametrize(
    "model, distortion",
    [
        ("radtan", ()),
        ("radtan", (-0.2, 0.05, 1e-5, 2e-5, 0.01)),
        ("rational", (0.1, 0.02, 1e-5, 2e-5, 0.01, 0.2, 0.01, 0.0)),
        ("equidistant", ()),
        ("mei", (1.2,)),
        ("mei", (1.2, -0.1, 0.02, 1e-5, 2e-5)),
        ("double_sphere", (-0.2, 0.6)),
        ("extended_unified", (0.6, 1.1)),
        ("fov", (0.9,)),
    ],
)
def test_reads_back_exactly_and_says_whether_openvins_has_the_lens(tmp_path, model, distortion):
    euroc, path = load_calibration("euroc"), tmp_path / "rig.yaml"
    camera = Camera(model, 640, 480, 400 / 0.9, 401, 320, 240, distortion)
    rig = replace(whole_rig(), camera=camera, R_imu_cam=euroc.R_imu_cam.round(3))
    write_calibration(rig, path)
    assert plain(load_calibration(path)) == plain(rig)
    assert ("Do not give this file to OpenVINS" in path.read_text()) == bool(distortion)
    assert os.listdir(tmp_path) == ["rig.yaml"]


def test_an_unknown_rotation_stays_unknown(tmp_path):
    rig = replace(whole_rig(), sigmas={"rotation_rad": 3.0})
    write_calibration(rig, tmp_path / "rig.yaml")
    read = load_calibration(tmp_path / "rig.yaml")
    assert plain(replace(read, warnings=())) == plain(rig) and len(read.warnings) == 1


def test_a_recordings_folder_holds_it_too(tmp_path):
    rig = whole_rig()
    write_folder(tmp_path, stereo_stream()[:30], rig)
    bare = replace(
        rig, image_topic=None, imu_topic=None, second=replace(rig.second, image_topic=None)
    )
    assert plain(open_recording(tmp_path).calibration()) == plain(bare)


def test_opencv_finds_what_openvins_asks_of_a_camera_chain(tmp_path):
    rig = whole_rig()
    rig = replace(rig, camera=replace(rig.camera, distortion=()))
    write_calibration(rig, tmp_path / "rig.yaml")
    storage = cv2.FileStorage(str(tmp_path / "rig.yaml"), cv2.FILE_STORAGE_READ)

    def numbers(node):
        return [numbers(node.at(k)) for k in range(node.size())] if node.isSeq() else node.real()

    for name, part in (("cam0", rig), ("cam1", rig.second)):
        get, camera = storage.getNode(name).getNode, part.camera
        assert numbers(get("intrinsics")) == [camera.fx, camera.fy, camera.cx, camera.cy]
        assert numbers(get("distortion_coeffs")) == list(camera.distortion or [0] * 4)
        assert (get("distortion_model").string() == "equidistant") == (name == "cam1")
        assert numbers(get("resolution")) == [camera.width, camera.height]
        assert numbers(get("T_imu_cam"))[:3] == np.c_[part.R_imu_cam, part.p_imu_cam].tolist()
        assert get("timeshift_cam_imu").real() == rig.time_offset_s
        assert get("rostopic").string() == part.image_topic


def test_a_configuration_that_refers_to_it_does_not_change_it(tmp_path):
    loaded(tmp_path, "openvins")
    write_calibration(whole_rig(), tmp_path / "a.yaml")
    for given in ("a.yaml", "b.yaml", "config.yaml", ""):
        assert plain(load_calibration(tmp_path / given)) == plain(whole_rig())


def test_every_sigma_and_a_split_imus_topics_are_kept(tmp_path):
    sigmas = {name: 0.001 * number for number, name in enumerate(SIGMA_NAMES, 1)}
    rig = replace(whole_rig(), sigmas=sigmas, imu_topic="/gyro", accel_topic="/accel")
    write_calibration(rig, tmp_path / "rig.yaml")
    assert plain(load_calibration(tmp_path / "rig.yaml")) == plain(rig)


def test_a_newer_version_is_refused_by_name(tmp_path):
    (tmp_path / "rig.yaml").write_text("viinit_calibration: 2\ncameras: []\n")
    with pytest.raises(InputError, match="version 2.* update viinit_ros"):
        load_calibration(tmp_path / "rig.yaml")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "rig.yaml").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="rig.yaml: No space"):
        write_calibration(whole_rig(), tmp_path / "rig.yaml")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(InputError, match="does not exist"):
        write_calibration(whole_rig(), tmp_path / "gone" / "rig.yaml")
