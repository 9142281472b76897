"""What each tool's files declare beyond one camera and its place."""

import json
import re

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.calibrations import (
    BASALT,
    CAMCHAIN,
    CAMERA,
    OKVIS_CAMERA,
    ORB_CAMERA,
    SENSOR,
    T_CAM_IMU,
    T_IMU_CAM,
    VINS_CAMERA,
    loaded,
    matrix,
    pose,
    write,
)

from viinit_ros import InputError, load_calibration
from viinit_ros.io.calibration.loading import check_stereo
from viinit_ros.io.calibration.masks import load_mask

# The second camera is 0.1 m to the right, turned by a quarter, with a focal length of 402.
T_FIRST_SECOND = np.array([[0, -1, 0, 0.1], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
T_IMU_SECOND = T_IMU_CAM @ T_FIRST_SECOND
CAM1 = CAMCHAIN.replace("cam0", "cam1").replace("400", "402").replace("/image", "/right")
SENSOR1 = SENSOR.replace(matrix(T_IMU_CAM, ""), matrix(T_IMU_SECOND, "")).replace("400", "402")
ORB2 = ORB_CAMERA.replace("@", "Camera2.").replace("400", "402")
POSE = f"T_cam_imu: {T_CAM_IMU}"
SECONDS = {
    "kalibr": (CAM1.replace(POSE, f"T_imu_cam: {T_IMU_SECOND.tolist()}"), {}),
    "kalibr by chain": (
        CAM1.replace(POSE, f"T_cn_cnm1: {np.linalg.inv(T_FIRST_SECOND).tolist()}"),
        {},
    ),
    "euroc": ("", {"cam1/sensor.yaml": SENSOR1}),
    "kimera": ("", {"RightCameraParams.yaml": SENSOR1}),
    "vins_fusion": (
        f"cam1_calib: right.yaml\nbody_T_cam1: {matrix(T_IMU_SECOND)}",
        {"right.yaml": VINS_CAMERA.replace("400", "402")},
    ),
    "orbslam": (f"{ORB2}Stereo.T_c1_c2: {matrix(T_FIRST_SECOND)}", {}),
    "orbslam_old": (f"{ORB2}Tlr: {matrix(T_FIRST_SECOND[:3])}", {}),
    "okvis": (
        re.sub(r"\[.*?\]", str(T_IMU_SECOND.ravel().tolist()), OKVIS_CAMERA, count=1).replace(
            "400", "402"
        ),
        {},
    ),
}


def basalt(folder, **changes):
    return load_calibration(*write(folder, {"a.json": json.dumps({"value0": BASALT | changes})}))


@pytest.mark.parametrize("name", SECONDS)
def test_the_second_camera(tmp_path, name):
    addition, files = SECONDS[name]
    write(tmp_path, files)
    calibration = loaded(tmp_path, name.split()[0], addition)
    np.testing.assert_allclose(pose(calibration.second), T_IMU_SECOND[:3], atol=1e-12)
    assert (calibration.camera, calibration.second.camera.fx) == (CAMERA, 402)
    assert calibration.warnings == ()


@pytest.mark.parametrize(
    "name, old, new",
    [("kalibr by chain", POSE, "a: b"), ("vins_fusion", "td:", "estimate_extrinsic: 2\ntd:")],
)
def test_a_pair_without_an_imu_transform_keeps_its_baseline(tmp_path, name, old, new):
    addition, files = SECONDS[name]
    write(tmp_path, files)
    calibration = loaded(tmp_path, name.split()[0], addition, {old: new})
    np.testing.assert_allclose(pose(calibration.second), T_FIRST_SECOND[:3], atol=1e-12)


def test_a_fault_in_the_second_camera_matters_only_for_stereo(tmp_path):
    calibration = loaded(tmp_path, "kalibr", SECONDS["kalibr"][0].replace("402", "x"))
    assert calibration.camera == CAMERA
    with pytest.raises(InputError, match="cam1.intrinsics` holds 'x'"):
        check_stereo(calibration, "a.yaml")


@pytest.mark.parametrize(
    "name, addition, is_pair",
    [
        ("orbslam", "Stereo.b: 0.1", True),
        ("orbslam_old", "Camera.bf: 40", True),
        ("orbslam", "Stereo.b: 0.1\nRGBD.DepthMapFactor: 1000", False),
    ],
)
def test_orbslam_rectified_pairs(tmp_path, name, addition, is_pair):
    calibration = loaded(tmp_path, name, addition, {"PinHole": "Rectified"})
    assert (calibration.second is not None) == is_pair
    if is_pair:
        assert calibration.second.camera == calibration.camera
        np.testing.assert_allclose(
            pose(calibration.second), np.c_[calibration.R_imu_cam, T_IMU_SECOND[:3, 3]]
        )


def test_orbslam_pairs_that_it_rectifies_itself_give_the_raw_cameras(tmp_path):
    T = np.eye(4)
    T[:3] = np.c_[Rotation.from_rotvec([0.02, -0.03, 0.01]).as_matrix(), [0.1, 0.004, -0.002]]
    K, D, back = (
        np.array([[402.0, 0, 320], [0, 401, 240], [0, 0, 1]]),
        np.zeros((1, 5)),
        np.linalg.inv(T),
    )
    R1, R2, P1, P2, *_ = cv2.stereoRectify(
        K, D, K, D, (640, 480), back[:3, :3], back[:3, 3:].copy()
    )
    addition = "".join(
        f"{side}.width: 640\n{side}.height: 480\n{side}.K: {matrix(K)}{side}.D: {matrix(D)}"
        f"{side}.R: {matrix(R)}{side}.P: {matrix(P)}"
        for side, R, P in (("LEFT", R1, P1), ("RIGHT", R2, P2))
    )
    calibration = loaded(tmp_path, "orbslam_old", addition)
    np.testing.assert_allclose(pose(calibration.second), (T_IMU_CAM @ T)[:3], atol=1e-9)
    assert calibration.camera.fx == 402 and "unrectified" in calibration.warnings[0]


@pytest.mark.parametrize(
    "kind, lens, model, distortion",
    [
        ("eucm", {"alpha": 0.6, "beta": 1.1}, "extended_unified", (0.6, 1.1)),
        ("ucm", {"alpha": 0.6}, "extended_unified", (0.6, 1.0)),
        ("ds", {"alpha": 0.6, "xi": -0.2}, "double_sphere", (-0.2, 0.6)),
        ("kb4", {"k1": 0.01, "k2": 0, "k3": 0, "k4": 1e-4}, "equidistant", (0.01, 0, 0, 1e-4)),
        ("fov", {"w": 0.9}, "fov", (0.9,)),
    ],
)
def test_basalt_lenses_on_a_second_camera(tmp_path, kind, lens, model, distortion):
    intrinsics = {"fx": 200, "fy": 201, "cx": 160, "cy": 120, **lens}
    second = basalt(
        tmp_path,
        T_imu_cam=[*BASALT["T_imu_cam"], BASALT["T_imu_cam"][0] | {"py": -0.08}],
        intrinsics=[*BASALT["intrinsics"], {"camera_type": kind, "intrinsics": intrinsics}],
        resolution=[[640, 480], [320, 240]],
    ).second
    assert (second.camera.model, second.camera.distortion) == (model, distortion)
    assert second.camera.width == 320 and second.p_imu_cam.tolist() == [0.1, -0.08, -0.03]


def test_vins_takes_a_camera_without_a_model_for_mei(tmp_path):
    changes = {"model_type: PINHOLE": "mirror_parameters: {xi: 0.9}"}
    changes["fx: 400, fy: 401, cx: 320, cy"] = "gamma1: 400, gamma2: 401, u0: 320, v0"
    camera = loaded(tmp_path, "vins_mono", changes=changes).camera
    assert (camera.model, camera.distortion) == ("mei", (0.9, *CAMERA.distortion))
    assert loaded(tmp_path, "vins_fusion", changes={"model_type: PINHOLE": ""}).camera == CAMERA


@pytest.mark.parametrize(
    "name, addition, changes, readout_s, offset_s",
    [
        ("vins_mono", "rolling_shutter: 1\nrolling_shutter_tr: 0.024", {}, 0.024, -0.015),
        ("vins_mono", "rolling_shutter: 0\nrolling_shutter_tr: 0.024", {}, 0, -0.015),
        ("kalibr", "  line_delay: 5e-5", {}, 0.024, -0.015),
        ("kalibr", "  line_delay: 5e-5", {"  timeshift_cam_imu: -0.015\n": ""}, 0.024, 0.012),
        ("euroc", "readout_s: 0.024", {}, 0.024, 0),
    ],
)
def test_readout_time(tmp_path, name, addition, changes, readout_s, offset_s):
    calibration = loaded(tmp_path, name, addition, changes)
    assert (calibration.readout_s, calibration.time_offset_s) == pytest.approx(
        (readout_s, offset_s)
    )


@pytest.mark.parametrize(
    "name, old, new",
    [
        ("kalibr", "cam0:", "gravity_mag: 9.79\ncam0:"),
        ("kalibr", "gyroscope_noise", "gravity_mag: 9.79\ngyroscope_noise"),
        ("kalibr", "cam0:", "imu0: {gravity_mag: 9.79}\ncam0:"),
        ("euroc", "resolution", "gravity_mag: 9.79\nresolution"),
    ],
)
def test_gravity_is_read_wherever_it_stands(tmp_path, name, old, new):
    assert loaded(tmp_path, name, changes={old: new}).gravity_m_s2 == 9.79


M = [[1.02, 0, 0], [0.01, 0.97, 0], [-0.02, 0.03, 1.01]]
A = [[1e-3, 0, 0]] * 3
C = Rotation.from_rotvec([0.01, -0.02, 0.03]).as_matrix().tolist()


@pytest.mark.parametrize(
    "keys",
    [
        f"gyroscopes: {{M: {M}, C_gyro_i: {C}, A: {A}}}\naccelerometers: {{M: {M}}}",
        f"Tw: {M}\nR_IMUtoGYRO: {C}\nTa: {M}\nTg: {A}",
    ],
    ids=["kalibr", "openvins"],
)
def test_the_imu_matrices_undo_the_tools_sensor_model(tmp_path, keys):
    rig = loaded(tmp_path, "kalibr", changes={"gyroscope_noise": f"{keys}\ngyroscope_noise"})
    true = np.array([0.3, -1.0, 2.0])
    np.testing.assert_allclose(rig.gyro_matrix @ (np.array(M) @ C @ true), true)
    np.testing.assert_allclose(rig.accel_matrix @ (M @ true), true)
    assert ["sensitivity to force" in warning for warning in rig.warnings] == [True]


def test_basalts_corrections(tmp_path):
    gyro, accel, raw = np.arange(1, 13) / 100, np.arange(1, 10) / 100, np.array([0.3, -1.0, 2.0])
    rig = basalt(tmp_path, calib_gyro_bias=gyro.tolist(), calib_accel_bias=accel.tolist())
    S_gyro = np.array([[4, 7, 10], [5, 8, 11], [6, 9, 12]]) / 100
    S_accel = np.array([[4, 0, 0], [5, 7, 0], [6, 8, 9]]) / 100
    np.testing.assert_allclose(
        rig.gyro_matrix @ (raw - rig.biases.gyro), raw + S_gyro @ raw - gyro[:3]
    )
    np.testing.assert_allclose(
        rig.accel_matrix @ (raw - rig.biases.accel), raw + S_accel @ raw - accel[:3]
    )


@pytest.mark.parametrize(
    "name, addition, file, white_is_used",
    [
        ("openvins", 'use_mask: true # note\nmask0: "m.png"', "rig/m.png", False),
        ("vins_mono", "fisheye: 1", "fisheye_mask.jpg", True),
        ("kalibr", "  mask: m.png", "rig/m.png", True),
    ],
)
def test_masks_in_each_tools_polarity(tmp_path, name, addition, file, white_is_used):
    without = loaded(tmp_path / "rig", name, addition)
    assert without.mask is None and "mask is not used" in without.warnings[0]
    white = np.tile(np.arange(640) < 160, (480, 1))
    cv2.imwrite(str(tmp_path / file), white.astype(np.uint8) * 255)
    calibration = loaded(tmp_path / "rig", name, addition)
    assert (calibration.mask == (white == white_is_used)).all() and calibration.warnings == ()


def test_a_mask_may_be_of_ones_but_not_of_another_size(tmp_path):
    cv2.imwrite(str(tmp_path / "m.png"), np.eye(480, 640, dtype=np.uint8))
    assert load_mask(tmp_path / "m.png", CAMERA).sum() == 480
    with pytest.raises(InputError, match="m.png: the mask is 640x480, .* 752x480"):
        load_mask(tmp_path / "m.png", load_calibration("euroc").camera)


@pytest.mark.parametrize("name", ["kimera", "kalibr", "okvis"])
@pytest.mark.parametrize("padding", ["", ", 0" * 6])
def test_eight_radial_tangential_coefficients_are_opencvs_rational_model(tmp_path, name, padding):
    changes = {"1e-3, 2e-3]": f"1e-3, 2e-3, 0.01, 0.1, 0.02, 0.003{padding}]"}
    camera = loaded(tmp_path, name, changes=changes).camera
    assert camera.model == "rational"
    assert camera.distortion == (*CAMERA.distortion, 0.01, 0.1, 0.02, 0.003)


def test_orb_slam_2_has_no_camera_type_and_may_lack_the_size(tmp_path):
    untyped = {'Camera.type: "PinHole"': ""}
    assert loaded(tmp_path, "orbslam_old", changes=untyped).camera == CAMERA
    with pytest.raises(InputError, match="`Camera.width` is missing: add it and `Camera.height`"):
        loaded(tmp_path, "orbslam_old", changes=untyped | {"Camera.width:640": ""})


def test_okvis_priors_are_stored_biases_unless_zero(tmp_path):
    def biases(g0, a0):
        keys = f"g: 9.8\n    g0: {g0}\n    a0: {a0}\n    sigma_bg: 0.01\n    sigma_ba: 0.1"
        return loaded(tmp_path, "okvis", changes={"g: 9.8": keys}).biases

    both = biases([0.01, 0.02, 0.08], [-0.05, 0.09, 0.01])
    assert (both.gyro.tolist(), both.accel.tolist()) == ([0.01, 0.02, 0.08], [-0.05, 0.09, 0.01])
    assert (both.gyro_sigma == 0.01).all() and (both.accel_sigma == 0.1).all()
    assert (biases([0, 0, 0], [-0.05, 0.09, 0.01]).gyro_sigma == 0.1).all()
    assert biases([0, 0, 0], [0, 0, 0]) is None
