import re
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration import camera_from_info, load_calibration
from viinit_ros.model.rig import ImuNoise

# One rig in every format. The inverse is written out, so that no code is shared with the readers.
T_IMU_CAM = [[0, 0, 1, 0.1], [-1, 0, 0, 0.02], [0, -1, 0, -0.03], [0, 0, 0, 1]]
T_CAM_IMU = [[0, -1, 0, 0.02], [0, 0, -1, -0.03], [1, 0, 0, -0.1], [0, 0, 0, 1]]
CAMERA = Camera("radtan", 640, 480, 400, 401, 320, 240, (-0.2, 0.05, 1e-3, 2e-3))
NOISE = ImuNoise(1e-4, 2e-3, 3e-5, 4e-4)


def matrix(rows, tag="!!opencv-matrix"):
    rows = np.array(rows)
    size = f"  rows: {len(rows)}\n  cols: {rows.shape[1]}"
    return f"{tag}\n{size}\n  dt: d\n  data: {rows.ravel().tolist()}\n"


IMU = """gyroscope_noise_density: 1e-4
accelerometer_noise_density: 2.0e-3
gyroscope_random_walk: 3e-5
accelerometer_random_walk: 0.0004
"""
IMU_CHAIN = "imu0:\n  rostopic: /imu\n" + "".join(f"  {line}\n" for line in IMU.splitlines())
CAMCHAIN = f"""cam0:
  T_cam_imu: {T_CAM_IMU}
  camera_model: pinhole
  intrinsics: [400, 401, 320, 240]
  distortion_model: radtan
  distortion_coeffs: [-0.2, 0.05, 1e-3, 2e-3]
  resolution: [640, 480]
  timeshift_cam_imu: -0.015
  rostopic: /image
"""
SENSOR = f"""T_BS: {matrix(T_IMU_CAM, "")}camera_model: pinhole
intrinsics: [400, 401, 320, 240]
distortion_model: radial-tangential
distortion_coefficients: [-0.2, 0.05, 1e-3, 2e-3]
resolution: [640, 480]
"""
VINS_CAMERA = """model_type: PINHOLE
image_width: 640
image_height: 480
distortion_parameters: {k1: -0.2, k2: 0.05, p1: 1e-3, p2: 2e-3}
projection_parameters: {fx: 400, fy: 401, cx: 320, cy: 240}
"""
# VINS's noise is per sample, at an assumed 200 Hz.
VINS = "%YAML:1.0\ntd: -0.015\ng_norm: 9.8\n" + "".join(
    f"{key}: {density * 200**0.5!r}\n"
    for key, density in zip(("gyr_n", "acc_n", "gyr_w", "acc_w"), astuple(NOISE), strict=True)
)
ORB = """%YAML:1.0
Camera.type: "PinHole"
Camera.width:640
Camera.height:480
IMU.NoiseGyro: 1e-4
IMU.NoiseAcc: 2e-3
IMU.GyroWalk: 3e-5
IMU.AccWalk: 4e-4
"""
ORB_CAMERA = "@fx: 400\n@fy: 401\n@cx: 320\n@cy: 240\n@k1: -0.2\n@k2: 0.05\n@p1: 1e-3\n@p2: 2e-3\n"
# Format: its files, the time offset and gravity.
FORMATS = {
    "euroc": ({"cam0/sensor.yaml": SENSOR, "imu0/sensor.yaml": IMU}, 0, 9.81),
    "kalibr": ({"camchain.yaml": CAMCHAIN, "imu.yaml": IMU}, -0.015, 9.81),
    "openvins": (
        {
            "config.yaml": "%YAML:1.0 # note\ngravity_mag: 9.8\n"
            'relative_config_imu: "b.yaml"\nrelative_config_imucam: "a.yaml"\n',
            "a.yaml": CAMCHAIN.replace(f"T_cam_imu: {T_CAM_IMU}", f"T_imu_cam: {T_IMU_CAM}"),
            "b.yaml": IMU_CHAIN,
        },
        -0.015,
        9.8,
    ),
    "vins_mono": (
        {
            "config.yaml": f"{VINS}{VINS_CAMERA}"
            f"extrinsicRotation: {matrix(np.array(T_IMU_CAM)[:3, :3])}"
            f"extrinsicTranslation: {matrix(np.array(T_IMU_CAM)[:3, 3:])}"
        },
        -0.015,
        9.8,
    ),
    "vins_fusion": (
        {
            "config.yaml": f'{VINS}cam0_calib: "left.yaml"\nbody_T_cam0: {matrix(T_IMU_CAM)}',
            "left.yaml": f"%YAML:1.0\n---\n{VINS_CAMERA}",
        },
        -0.015,
        9.8,
    ),
    "orbslam": (
        {"a.yaml": f"{ORB}{ORB_CAMERA.replace('@', 'Camera1.')}IMU.T_b_c1: {matrix(T_IMU_CAM)}"},
        0,
        9.81,
    ),
    "orbslam_old": (
        {"a.yaml": f"{ORB}{ORB_CAMERA.replace('@', 'Camera.')}Tbc: {matrix(T_IMU_CAM)}"},
        0,
        9.81,
    ),
    "kimera": (
        {
            "LeftCameraParams.yaml": f"%YAML:1.0\n{SENSOR}",
            "ImuParams.yaml": f"%YAML:1.0\n{IMU}imu_time_shift: -0.015\nn_gravity: [0, 0, -9.8]\n",
        },
        -0.015,
        9.8,
    ),
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return [folder / name for name in files]


def pose(calibration):
    return np.column_stack([calibration.R_imu_cam, calibration.p_imu_cam])


@pytest.mark.parametrize("files, offset_s, gravity", FORMATS.values(), ids=FORMATS)
def test_each_file_of_a_format_and_its_folder_give_the_rig(tmp_path, files, offset_s, gravity):
    for path in [*write(tmp_path, files), tmp_path]:
        calibration = load_calibration(path)
        np.testing.assert_allclose(pose(calibration), T_IMU_CAM[:3], atol=1e-12)
        assert calibration.camera == CAMERA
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
    "name, addition, warning",
    [
        ("vins_mono", "rolling_shutter: 1\n", "rolling shutter"),
        ("vins_mono", "estimate_extrinsic: 1\n", "taken as exact"),
        ("kalibr", "Tw: [[1.01, 0, 0], [0, 1, 0], [0, 0, 1]]\n", "not applied"),
    ],
)
def test_what_goes_unused_is_named(tmp_path, name, addition, warning):
    write(tmp_path, {file: text + addition for file, text in FORMATS[name][0].items()})
    assert warning in load_calibration(tmp_path).warnings[0]


@pytest.mark.parametrize(
    "name, old, new, message",
    [
        ("kalibr", "T_cam_imu", "T_cn_cnm1", "T_cam_imu` is missing"),
        ("kalibr", str(T_CAM_IMU), str(np.transpose(T_CAM_IMU).tolist()), "transposed"),
        ("kalibr", "  rostopic", f"  T_imu_cam: {T_CAM_IMU}\n  rostopic", "not the inverse"),
        ("kalibr", "radtan", "fov", "'fov' is not supported"),
        ("kalibr", "pinhole", "eucm", "use pinhole, omni or ds"),
        ("kalibr", "-0.015", "-15", "in seconds"),
        ("kalibr", "-0.015", "", "timeshift_cam_imu` is missing"),
        ("kalibr", "density: 1e-4", "density: -1", "must not be negative"),
        ("kalibr", "density: 1e-4", "density: [", "imu.yaml: invalid YAML"),
        ("openvins", '"b.yaml"', '"gone.yaml"', "gone.yaml, which is missing"),
        ("vins_mono", "td:", "estimate_extrinsic: 2\ntd:", "no camera-IMU transform"),
        ("vins_fusion", "td:", "imu: 0\ntd:", "`imu` is 0"),
        ("vins_fusion", "fx: 400, ", "", "left.yaml: `projection_parameters.fx` is missing"),
        ("orbslam", "IMU.T_b_c1", "Stereo.T_c1_c2", "IMU.T_b_c1` is missing"),
        ("orbslam_old", "Tbc", "LEFT.K: 1\nTbc", "rectifies"),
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
    [(IMU, "only an IMU"), (VINS_CAMERA, "only intrinsics"), ("a: 1", "neither camera intrinsics")],
)
def test_half_a_calibration_alone_is_refused(tmp_path, text, message):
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


def test_real_files_load_or_say_what_they_lack(data_dir):
    refused = {}
    for path in (data_dir / "calibrations").rglob("*.yaml"):
        try:
            load_calibration(path)
        except InputError as error:
            refused[path.stem] = str(error)
    lacking = {"camchain-static", "euroc_config_no_extrinsic", "cam0_pinhole", "cam1_pinhole"}
    assert set(refused) == lacking
    assert all("camera-IMU transform" in message for message in refused.values())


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
