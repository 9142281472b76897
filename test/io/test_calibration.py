import re
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.calibrations import (
    CAMCHAIN,
    CAMERA,
    FORMATS,
    IMU,
    IMU_CHAIN,
    NOISE,
    SENSOR,
    T_CAM_IMU,
    T_IMU_CAM,
    VINS_CAMERA,
    loaded,
    matrix,
    pose,
    write,
)

from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.formats.camera_info import camera_from_info
from viinit_ros.io.calibration.loading import load_calibration
from viinit_ros.model.calibration import UNKNOWN_ROTATION_RAD
from viinit_ros.model.rig import ImuNoise


@pytest.mark.parametrize("files, offset_s, gravity", FORMATS.values(), ids=FORMATS)
def test_each_file_of_a_format_and_its_folder_give_the_rig(tmp_path, files, offset_s, gravity):
    for path in [*write(tmp_path, files), tmp_path]:
        calibration = load_calibration(path)
        np.testing.assert_allclose(pose(calibration), T_IMU_CAM[:3], atol=1e-12)
        lens = () if "calib.json" in files else CAMERA.distortion  # Basalt has no radtan
        assert calibration.camera == replace(CAMERA, distortion=lens)
        assert calibration.second is None and calibration.sigmas == {}
        assert astuple(calibration.imu_noise) == pytest.approx(astuple(NOISE), rel=1e-12)
        assert (calibration.time_offset_s, calibration.gravity_m_s2) == (offset_s, gravity)
        assert calibration.warnings == ()


def test_a_body_frame_apart_from_the_imu_is_composed_away(tmp_path):
    files = {"cam0/sensor.yaml": SENSOR, "imu0/sensor.yaml": f"T_BS: {matrix(T_CAM_IMU)}{IMU}"}
    expected = np.array(T_IMU_CAM) @ T_IMU_CAM
    np.testing.assert_allclose(pose(load_calibration(write(tmp_path, files)[0])), expected[:3])


def test_one_file_may_hold_both_sensors_and_their_topics(tmp_path):
    calibration = load_calibration(*write(tmp_path, {"rig.yaml": CAMCHAIN + IMU_CHAIN}))
    assert (calibration.image_topic, calibration.imu_topic) == ("/image", "/imu")
    assert calibration.imu_noise == NOISE


def test_intrinsics_may_come_from_elsewhere(tmp_path):
    (path,) = write(tmp_path, {"rig.yaml": f"cam0:\n  T_cam_imu: {T_CAM_IMU}\n"})
    assert load_calibration(path, CAMERA).camera == CAMERA
    assert load_calibration("euroc", CAMERA).camera == CAMERA
    with pytest.raises(InputError, match="cam0.intrinsics` is missing"):
        load_calibration(path)


def test_doubt_between_siblings_is_never_settled_silently(tmp_path):
    other = CAMCHAIN.replace("-0.015", "0.02")
    a, _, imu = write(tmp_path, {"a.yaml": CAMCHAIN, "b.yaml": other, "imu.yaml": IMU})
    for path in (imu, tmp_path):
        with pytest.raises(InputError, match="a.yaml, b.yaml are different"):
            load_calibration(path)
    write(tmp_path, {"imu2.yaml": IMU.replace("1e-4", "5e-4")})
    assert load_calibration(a).imu_noise == ImuNoise()
    assert "IMU" in load_calibration(a).warnings[0]
    run = write(tmp_path, {"camchain-imucam-run.yaml": CAMCHAIN, "imu-run.yaml": IMU})[0]
    assert load_calibration(run).imu_noise == NOISE


@pytest.mark.parametrize(
    "name, old, new",
    [
        ("kalibr", "T_cam_imu", "T_cn_cnm1"),
        ("vins_mono", "td:", "estimate_extrinsic: 2\ntd:"),
        ("vins_fusion", "td:", "imu: 0\ntd:"),
        ("orbslam", "IMU.T_b_c1", "Viewer.T"),
        ("euroc", "T_BS", "unused"),
    ],
)
def test_without_a_transform_the_rotation_is_marked_unknown(tmp_path, name, old, new):
    calibration = loaded(tmp_path, name, changes={old: new})
    assert pose(calibration).tolist() == np.eye(3, 4).tolist() and calibration.camera == CAMERA
    assert calibration.sigmas["rotation_rad"] == UNKNOWN_ROTATION_RAD
    assert ["no camera-IMU transform" in warning for warning in calibration.warnings] == [True]


@pytest.mark.parametrize(
    "text",
    [
        VINS_CAMERA,
        "image_width: 640\nimage_height: 480\ndistortion_model: plumb_bob\n"
        "camera_matrix: {data: [400, 0, 320, 0, 401, 240, 0, 0, 1]}\n"
        "distortion_coefficients: {data: [-0.2, 0.05, 1e-3, 2e-3, 0]}",
    ],
)
def test_intrinsics_alone_are_a_start(tmp_path, text):
    calibration = load_calibration(*write(tmp_path, {"a.yaml": text}))
    assert replace(calibration.camera, distortion=calibration.camera.distortion[:4]) == CAMERA
    assert calibration.sigmas["rotation_rad"] == UNKNOWN_ROTATION_RAD


def test_in_a_folder_a_whole_calibration_outranks_one_of_the_cameras_alone(tmp_path):
    write(tmp_path, {"a.yaml": CAMCHAIN.replace("T_cam_imu", "T_cn_cnm1"), "b.yaml": CAMCHAIN})
    np.testing.assert_allclose(pose(load_calibration(tmp_path)), T_IMU_CAM[:3], atol=1e-12)


@pytest.mark.parametrize(
    "name, old, new, warning",
    [
        ("kalibr", "400, 401, 320, 240", "400, 320, 401, 240", "typed as fx, cx, fy, cy?"),
        ("kalibr", "0, -0.1]", "0, -1.0]", "really 1.00 m from the IMU?"),
        ("kalibr", "timeshift_cam", "time_shift_cam", "meant to be `timeshift_cam_imu`?"),
        ("kalibr", "timeshift_cam_imu", "time_offset", "meant to be `timeshift_cam_imu`?"),
        ("kalibr", "  rostopic: /image", "readout_s: 0.03", "`readout_s` is read, but not in this"),
        ("kalibr", "  rostopic: /image", "gravity_mg: 9.7", "meant to be `gravity_mag`?"),
        ("kalibr", "  rostopic: /image", "sigmas: {rotation: 1}", "`sigmas.rotation` is ignored"),
        ("kalibr", "T_cam_imu", "t_cam_imu", "meant to be `T_cam_imu`?"),
        ("euroc", "gyroscope_noise", "gyro_matrx: [1]\ngyroscope_noise", "`gyro_matrix`?"),
        ("vins_mono", "g_norm", "G_norm", "meant to be `g_norm`?"),
    ],
)
def test_likely_mistakes_are_questioned(tmp_path, name, old, new, warning):
    assert warning in loaded(tmp_path, name, changes={old: new}).warnings[0]


@pytest.mark.parametrize(
    "name, old, new, message",
    [
        ("kalibr", "intrinsics", "intrinsic", "is `intrinsic` meant to be it"),
        ("kalibr", str(T_CAM_IMU), str(np.transpose(T_CAM_IMU).tolist()), "transposed"),
        ("kalibr", "  rostopic", f"  T_imu_cam: {T_CAM_IMU}\n  rostopic", "not the inverse"),
        ("kalibr", "radtan", "taylor", "'taylor' is not supported"),
        ("kalibr", "pinhole", "ocam", "use pinhole, omni, ds or eucm"),
        ("kalibr", "-0.015", "-15", "in seconds"),
        ("kalibr", "-0.015", "", "timeshift_cam_imu` is missing"),
        ("kalibr", "density: 1e-4", "density: -1", "must not be negative"),
        ("kalibr", "density: 1e-4", "density: [", "imu.yaml: invalid YAML"),
        ("openvins", '"b.yaml"', '"gone.yaml"', "gone.yaml, which is missing"),
        ("kalibr", "400, 401, 320, 240", "700, 320, 701, 240", "order of the intrinsics"),
        ("basalt", '"pinhole"', '"bal"', r"intrinsics\[0\].camera_type` is 'bal'"),
        ("basalt", '"qw": 0.5', '"qw": 5', "no rotation"),
        ("okvis", "focal_length", "f", "focal_length` is missing"),
        ("vins_fusion", "fx: 400, ", "", "left.yaml: `projection_parameters.fx` is missing"),
        ("euroc", "resolution", "size", "`resolution` is missing"),
    ],
)
def test_an_unusable_file_is_refused_by_name(tmp_path, name, old, new, message):
    files = {file: text.replace(old, new) for file, text in FORMATS[name][0].items()}
    with pytest.raises(InputError, match=message) as refusal:
        load_calibration(write(tmp_path, files)[0])
    assert str(refusal.value).startswith(str(tmp_path))


@pytest.mark.parametrize(
    "text, message",
    [
        (IMU, "only an IMU"),
        ("a: 1", "neither camera intrinsics"),
        (
            "Calibration results\n=======\nT_ci:  (imu0 to cam0): \n[[ 1",
            "Kalibr's text .* camchain",
        ),
        ("; rig\nCommon\n{\n}\nCamera0\n{\n\tqCM_x  0.0;  x: y: z\n}", "ROVIO's .* camchain"),
    ],
)
def test_what_is_no_calibration_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_calibration(*write(tmp_path, {"a.yaml": text}))


@pytest.mark.parametrize("name", ["eurok", "", "~nobody-here/a.yaml"])
def test_an_unknown_name_lists_the_presets(name):
    with pytest.raises(InputError, match="euroc, realsense_d435i, tum_vi"):
        load_calibration(name)


@settings(max_examples=200)
@given(name=st.sampled_from(list(FORMATS)), data=st.data())
def test_a_damaged_file_loads_or_is_refused(tmp_path_factory, name, data):
    files = dict(FORMATS[name][0])
    victim = data.draw(st.sampled_from(list(files)))
    at = data.draw(st.randoms(use_true_random=True)).randrange(len(files[victim]))
    junk = ["", "[", "]", "{}", ": ", "\n", "-", "e99", "nan", "*a", "&a ", "\0", '"', "<<: ", "é"]
    rest = files[victim][at + data.draw(st.integers(0, 30)) :]
    files[victim] = files[victim][:at] + data.draw(st.sampled_from(junk)) + rest
    folder = tmp_path_factory.mktemp("damaged")
    try:
        calibration = load_calibration(write(folder, files)[0])
    except InputError as error:
        assert str(folder) in str(error)
    else:
        assert np.linalg.det(calibration.R_imu_cam) == pytest.approx(1)
        assert np.isfinite([*calibration.p_imu_cam, *astuple(calibration.imu_noise)]).all()


@pytest.mark.parametrize(
    "name, d, model, distortion",
    [
        ("plumb_bob", [-0.2, 0.05, 0, 0, 0.01], "radtan", (-0.2, 0.05, 0, 0, 0.01)),
        ("", [], "radtan", (0,) * 5),
        ("equidistant", [0.01, 0, 0, 0, 0], "equidistant", (0.01, 0, 0, 0)),
        ("rational_polynomial", [0.1] + [0] * 13, "rational", (0.1,) + (0,) * 7),
    ],
)
def test_camera_info(name, d, model, distortion):
    camera = camera_from_info(640, 480, name, np.array([400, 0, 320, 0, 401, 240, 0, 0, 1]), d)
    assert camera == Camera(model, 640, 480, 400, 401, 320, 240, distortion)


def test_the_camera_info_of_an_uncalibrated_camera_is_refused():
    with pytest.raises(InputError, match="calibrate the camera"):
        camera_from_info(640, 480, "", [0] * 9, [])


def test_real_files_load_and_say_only_what_they_lack(data_dir):
    paths = (data_dir / "calibrations").rglob("*.yaml")
    said = {(path.stem, text) for path in paths for text in load_calibration(path).warnings}
    lacking = {"camchain-static", "euroc_config_no_extrinsic", "cam0_pinhole", "cam1_pinhole"}
    assert {name for name, text in said if "no camera-IMU transform" in text} == lacking
    assert all(name in lacking or "mask is not used" in text for name, text in said)


@pytest.mark.parametrize(
    "preset, name, degrees",
    [
        ("euroc", "../euroc/MH_05_flight", 0),
        ("euroc", "kimera/Euroc", 0),
        ("euroc", "openvins/euroc_mav", 0),
        ("euroc", "orbslam3/EuRoC.yaml", 0),
        ("euroc", "orbslam3/old_format_EuRoC.yaml", 0),
        ("euroc", "vins_mono/euroc_config.yaml", 1),  # VINS calibrated the same camera again
        ("euroc", "vins_fusion/euroc", 1),
        ("tum_vi", "openvins/tum_vi", 0),
        ("tum_vi", "orbslam3/TUM-VI.yaml", 0),
        ("tum_vi", "orbslam3/old_format_TUM-VI.yaml", 0),
        ("tum_vi", "vins_mono/tum_config.yaml", 0.1),
        ("realsense_d435i", "orbslam3/RealSense_D435i.yaml", 1),
    ],
)
def test_real_files_of_one_rig_agree_with_its_preset(data_dir, preset, name, degrees):
    ours, theirs = load_calibration(preset), load_calibration(data_dir / "calibrations" / name)
    pixels = np.random.default_rng(0).uniform(40, 440, (100, 2))
    a, b = (each.camera.unproject(pixels) @ each.R_imu_cam.T for each in (ours, theirs))
    assert np.degrees(np.linalg.norm(a - b, axis=1)).max() < degrees + 1e-4
    np.testing.assert_allclose(ours.p_imu_cam, theirs.p_imu_cam, atol=0.011 if degrees else 1e-6)


def test_a_simulators_zero_noise_gives_the_default_figures(tmp_path):
    files = {"a.yaml": CAMCHAIN, "imu.yaml": re.sub(r": .*", ": 0.0", IMU)}
    calibration = load_calibration(write(tmp_path, files)[0])
    assert calibration.imu_noise == ImuNoise()
    assert "zero for gyroscope_noise_density" in calibration.warnings[0]


@pytest.mark.parametrize(
    "preset, name, degrees",
    [
        ("euroc", "../euroc/MH_01_handheld", 0),
        ("euroc", "openvins/euroc_mav", 0),
        ("euroc", "vins_fusion/euroc", 1),
        ("tum_vi", "openvins/tum_vi", 0),
    ],
)
def test_real_second_cameras_agree_with_the_presets(data_dir, preset, name, degrees):
    ours, theirs = (load_calibration(n).second for n in (preset, data_dir / "calibrations" / name))
    pixels = np.random.default_rng(0).uniform(40, 440, (100, 2))
    a, b = (each.camera.unproject(pixels) @ each.R_imu_cam.T for each in (ours, theirs))
    assert np.degrees(np.linalg.norm(a - b, axis=1)).max() < degrees + 1e-4
    np.testing.assert_allclose(ours.p_imu_cam, theirs.p_imu_cam, atol=0.011 if degrees else 1e-6)
