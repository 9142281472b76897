"""`viinit convert`. Each tool's files are read back by our readers and by that tool's parser."""

from dataclasses import astuple, replace

import cv2
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from support.bags import camera_info, transforms, write_bag
from support.calibrations import CAMCHAIN, CAMERA, FORMATS, T_IMU_CAM, plain, pose, write
from support.streams import stereo_stream

from viinit_ros import StoredBiases, load_calibration, write_calibration
from viinit_ros.cli import main

TOOLS = ("openvins", "vins", "kalibr")
LENSES = [
    ("radtan", (), TOOLS),
    ("radtan", (-0.2, 0.05, 1e-5, 2e-5, 0.0), TOOLS),
    ("radtan", (-0.2, 0.05, 1e-5, 2e-5, 0.01), ("vins",)),
    ("rational", (0.1, 0.02, 1e-5, 2e-5, 0.01, 0.2, 0.01, 0.0), ("vins",)),
    ("equidistant", (0.01, -0.02, 0.003, 1e-5), TOOLS),
    ("mei", (1.2,), ("vins", "kalibr")),
    ("mei", (1.2, -0.1, 0.02, 1e-5, 2e-5), ("vins", "kalibr")),
    ("double_sphere", (-0.2, 0.6), ("kalibr",)),
    ("fov", (0.9,), ("kalibr",)),
]


def learned():
    euroc, mask = load_calibration("euroc"), np.ones((480, 752), bool)
    mask[400:] = False
    turn = Rotation.from_rotvec([0.01, -0.02, 0.005]).as_matrix()
    return replace(
        euroc,
        time_offset_s=-1e-5,
        readout_s=0.024,
        gyro_matrix=turn @ (np.diag([1.01, 0.98, 1.0]) + np.diag([0.01, -0.02], 1)),
        accel_matrix=turn.T @ np.diag([1.02, -0.99, 1.0]),
        sigmas={"time_offset_s": 1e-4},
        biases=StoredBiases(*np.arange(1, 13).reshape(4, 3) / 300),
        mask=mask,
    )


def convert(source, tool, folder, *options):
    if not isinstance(source, str):
        write_calibration(source, file := folder.parent / "rig.yaml")
        source = str(file)
    return main(["convert", source, "--to", tool, str(folder), *options])


def numbers(node):
    return [numbers(node.at(k)) for k in range(node.size())] if node.isSeq() else node.real()


def assert_same_rig(found, given):
    rays = np.random.default_rng(0).uniform([-1, -1, 3], [1, 1, 4], (9, 3))
    assert bool(found.second) == bool(given.second)
    for one, other in [(found, given), (found.second, given.second)][: 1 + bool(given.second)]:
        np.testing.assert_allclose(pose(one), pose(other), atol=1e-12)
        np.testing.assert_allclose(one.camera.project(rays), other.camera.project(rays), atol=1e-9)
    assert (found.time_offset_s, found.gravity_m_s2) == (given.time_offset_s, given.gravity_m_s2)
    np.testing.assert_allclose(astuple(found.imu_noise), astuple(given.imu_noise))


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_converts(tmp_path, name, tool):
    source = str(write(tmp_path, FORMATS[name][0])[0])
    assert convert(source, tool, tmp_path / "new" / "out") == 0
    assert_same_rig(load_calibration(tmp_path / "new" / "out"), load_calibration(source))


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("model, distortion, tools", LENSES)
def test_a_lens_is_kept_or_refused(tmp_path, capsys, model, distortion, tools, tool):
    rig = load_calibration("euroc")
    lens = replace(rig.camera, model=model, distortion=distortion)
    rig = replace(rig, second=replace(rig.second, camera=lens))
    assert convert(rig, tool, tmp_path / "out") == (0 if tool in tools else 2)
    if tool in tools:
        assert_same_rig(load_calibration(tmp_path / "out"), rig)
    else:
        assert f"no such camera model as {model}" in capsys.readouterr().err
        assert not (tmp_path / "out").exists()


def test_openvins_gets_the_imu_in_its_triangles_and_a_mask_for_each_camera(tmp_path, capsys):
    rig, out = learned(), tmp_path / "out"
    assert convert(rig, "openvins", out) == 0 and "readout" in capsys.readouterr().err
    again = load_calibration(out / "estimator_config.yaml")
    assert again.second.mask.all()
    assert plain(replace(again, second=replace(again.second, mask=None))) == plain(rig)
    storage = cv2.FileStorage(str(out / "kalibr_imu_chain.yaml"), cv2.FILE_STORAGE_READ)
    get = storage.getNode("imu0").getNode
    for keys, matrix in ("Tw R_IMUtoGYRO", rig.gyro_matrix), ("Ta R_IMUtoACC", rig.accel_matrix):
        T, R = (np.array(numbers(get(key))) for key in keys.split())
        np.testing.assert_allclose(R.T @ np.tril(np.linalg.inv(T)), matrix, atol=1e-12)
        assert np.linalg.det(R) == pytest.approx(1)
    config = cv2.FileStorage(str(out / "estimator_config.yaml"), cv2.FILE_STORAGE_READ)
    assert numbers(config.getNode("init_dyn_bias_g")) == rig.biases.gyro.tolist()
    left_out = cv2.imread(str(out / config.getNode("mask0").string()), cv2.IMREAD_GRAYSCALE)
    np.testing.assert_array_equal(left_out, 255 * ~rig.mask)


def test_vins_gets_opencv_matrices_and_says_what_it_cannot_take(tmp_path, capsys):
    rig = learned()
    assert convert(rig, "vins", tmp_path / "out", "--mono", "--imu-topic", "/i") == 0
    said = capsys.readouterr().err
    assert all(words in said for words in ("readout", "misalignment", "biases", "mask"))
    config = cv2.FileStorage(str(tmp_path / "out/vins_config.yaml"), cv2.FILE_STORAGE_READ)
    np.testing.assert_array_equal(config.getNode("body_T_cam0").mat()[:3], pose(rig))
    assert (config.getNode("num_of_cam").real(), config.getNode("td").real()) == (1, -1e-5)
    assert config.getNode("imu_topic").string() == "/i"


@pytest.mark.parametrize("tool", ["openvins", "vins"])
def test_a_calibrated_global_shutter_is_not_called_rolling(tmp_path, capsys, tool):
    assert convert(replace(learned(), readout_s=-3e-5), tool, tmp_path / "out") == 0
    assert "readout" not in capsys.readouterr().err


def test_kalibr_gets_only_cameras_and_floats_that_pyyaml_knows(tmp_path):
    rig = learned()
    assert convert(rig, "kalibr", tmp_path / "out") == 0
    chain = yaml.safe_load((tmp_path / "out/camchain-imucam.yaml").read_text())
    assert list(chain) == ["cam0", "cam1"] and chain["cam0"]["timeshift_cam_imu"] == -1e-5
    first, second = chain["cam0"]["T_cam_imu"], chain["cam1"]["T_cam_imu"]
    np.testing.assert_allclose(chain["cam1"]["T_cn_cnm1"] @ np.array(first), second, atol=1e-12)
    again = load_calibration(tmp_path / "out")
    assert again.warnings == () and plain(again.biases) == plain(rig.biases)
    for name in ("gyro_matrix", "accel_matrix", "readout_s"):
        np.testing.assert_allclose(getattr(again, name), getattr(rig, name), atol=1e-12)


@pytest.mark.parametrize("tool", TOOLS)
def test_an_unknown_rotation_is_not_passed_off_as_the_identity(tmp_path, capsys, tool):
    (source,) = write(tmp_path, {"a.yaml": CAMCHAIN.replace("T_cam_imu", "unused")})
    if convert(str(source), tool, tmp_path / "out") == 0:
        assert load_calibration(tmp_path / "out").sigmas["rotation_rad"] == 3
    else:
        assert tool == "openvins" and "viinit calibrate" in capsys.readouterr().err


def test_a_bag_converts_with_its_topics_and_a_split_imu_is_named(tmp_path, capsys):
    tf = transforms(("ImuSample", "ImageSample", T_IMU_CAM))
    once = {"/cam0/camera_info": camera_info(CAMERA), "/tf_static": tf}
    bag = write_bag(tmp_path / "a", stereo_stream()[:30], "mcap", accel_topic="/accel", once=once)
    assert convert(str(bag), "openvins", tmp_path / "out") == 0
    assert "both on one topic" in capsys.readouterr().err
    rig = load_calibration(tmp_path / "out")
    assert (rig.camera, rig.image_topic, rig.accel_topic) == (CAMERA, "/cam0/image_raw", None)


def test_only_our_own_files_are_replaced_and_never_in_part(tmp_path, capsys):
    out = tmp_path / "out"
    assert [convert(learned(), "openvins", out) for _ in range(2)] == [0, 0]
    assert convert(str(out / "estimator_config.yaml"), "openvins", out) == 2
    (out / "kalibr_imu_chain.yaml").write_text("imu0: {tuned: by hand}")
    before = {file: file.read_bytes() for file in out.iterdir()}
    assert convert("tum_vi", "openvins", out) == 2
    assert "kalibr_imu_chain.yaml" in capsys.readouterr().err
    assert {file: file.read_bytes() for file in out.iterdir()} == before
    assert convert("tum_vi", "openvins", out, "--force") == 0
    assert load_calibration(out).camera.model == "equidistant"


@pytest.mark.parametrize("tool", ["openvins", "vins", "kalibr"])
def test_a_file_that_was_tuned_since_is_kept_beside_the_new_one(tmp_path, capsys, tool):
    assert [convert("euroc", tool, tmp_path) for _ in range(2)] == [0, 0]
    assert not list(tmp_path.glob("*.orig*"))
    file = max(tmp_path.glob("*.yaml"))
    written = file.read_text()
    file.write_text(tuned := written.replace("\n", "\nnum_pts: 300\n", 1))
    assert convert("euroc", tool, tmp_path) == 0
    assert file.read_text() == written and f"{file.name}.orig" in capsys.readouterr().err
    assert [kept.read_text() for kept in tmp_path.glob("*.orig*")] == [tuned]
