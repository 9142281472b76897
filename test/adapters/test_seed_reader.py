"""The C++ readers against what Python writes. The rest of the adapters needs OpenVINS or VINS."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.seeds import VECTORS, example_seed

from viinit_ros import load_calibration
from viinit_ros.belief.gaussians import Gaussian
from viinit_ros.diagnosis.rig_findings import rig_findings
from viinit_ros.diagnosis.verdicts import Fault
from viinit_ros.geometry.camera import Camera
from viinit_ros.handoff.conventions import rotation_world_imu
from viinit_ros.io.seeds.seed_file import seed_record, write_seed

ADAPTERS = Path(__file__).parents[2] / "adapters"
EIGEN, BOOST = Path("/usr/include/eigen3"), Path("/usr/include/boost/property_tree")
CALIBRATION = {
    "R_imu_cam": Rotation.from_rotvec(np.radians([3.0, 0.0, -4.0])).as_matrix(),
    "p_imu_cam": np.array([0.01, -0.02, 0.02]),
    "gyro_matrix": np.eye(3) + np.arange(9).reshape(3, 3) * 1e-5,
    "accel_matrix": np.eye(3) - np.arange(9).reshape(3, 3) * 2e-3,
}
SEED = example_seed(**CALIBRATION, estimated=("time_offset", "readout", "rotation"))
RECORD = seed_record(SEED)
FIRST_RECORD = {key: RECORD[key] for key in RECORD.keys() - {*CALIBRATION, "estimated"}}
EXTRAS = {name: " ".join(map(repr, value.ravel().tolist())) for name, value in CALIBRATION.items()}
EXTRAS |= {"estimated": " ".join(SEED.estimated), "is_stereo": "false"}

pytestmark = pytest.mark.skipif(
    not (shutil.which("g++") and EIGEN.is_dir() and BOOST.is_dir()),
    reason="needs g++, libeigen3-dev and libboost-dev",
)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path = tmp_path_factory.mktemp("adapters") / "print_seed"
    includes = [f"-I{ADAPTERS}/include", f"-I{ADAPTERS}/vins/include", f"-isystem{EIGEN}"]
    source = Path(__file__).with_name("print_seed.cpp")
    subprocess.run(["g++", "-std=c++11", *includes, source, "-o", path], check=True)
    return path


@pytest.fixture
def read(program, tmp_path):
    def read(record=None, **extras):
        path = tmp_path / "seed.json"
        if record:
            path.write_text(json.dumps(record))
        pairs = [word for pair in extras.items() for word in pair]
        lines = subprocess.check_output([program, path, *pairs], text=True).splitlines()
        return dict(line.split(" ", 1) for line in lines)

    return read


def numbers(text):
    return np.array(text.split(), float)


@pytest.mark.parametrize("route", ["file", "extras"])
def test_reads_what_python_writes(read, tmp_path, route):
    write_seed(SEED, tmp_path / "seed.json")
    got = read() if route == "file" else read(FIRST_RECORD, **EXTRAS)
    assert got["valid"] == got["has_calibration"] == "1"
    assert float(got["camera_time_s"]) == pytest.approx(SEED.imu_stamp_ns / 1e9 - 0.5, abs=1e-6)
    expected = {name: getattr(SEED, name) for name in (*VECTORS, "covariance", *CALIBRATION)}
    for name, value in (expected | {"R_world_imu": rotation_world_imu(SEED)}).items():
        np.testing.assert_allclose(numbers(got[name]), value.ravel(), atol=1e-14, err_msg=name)
    assert "offset by -525.0 ms, and the camera by 5.0 deg and 3.0 cm" in got["news"]
    assert got["news"].endswith("without viinit's correction of: readout")


@pytest.mark.parametrize("record", [FIRST_RECORD, seed_record(example_seed())])
def test_a_seed_without_a_calibration_passes_none_on(read, record):
    got = read(record)
    assert (got["valid"], got["has_calibration"]) == ("1", "0")
    np.testing.assert_array_equal(numbers(got["ideal_accel_bias"]), SEED.accel_bias)


def test_an_estimator_without_imu_matrices_gets_the_bias_that_levels_it(read):
    measured_at_rest = np.linalg.solve(SEED.accel_matrix, -SEED.gravity) + SEED.accel_bias
    bias = numbers(read(RECORD)["ideal_accel_bias"])
    np.testing.assert_allclose(measured_at_rest - bias, -SEED.gravity, atol=1e-12)


def test_another_camera_s_pose_is_refused_unless_it_was_estimated(read):
    assert read(RECORD)["verdict"] == "started from the seed"
    far = RECORD | {"p_imu_cam": [0.0, 0.11, 0.0]}
    assert "different camera positions" in read(far)["verdict"]
    assert read(far | {"estimated": ["translation"]})["verdict"] == "started from the seed"


@pytest.mark.parametrize(
    ("part", "error", "verdict"),
    [
        ("focal", [0.16], "lens's calibration wrong"),
        ("centre", [0.12, 0.0], "lens's calibration wrong"),
        ("radial", [0.2, 0.0], "lens's calibration wrong"),
        ("baseline", [0.3], "baseline wrong"),
        ("readout", [0.03], "started from the seed"),
    ],
)
def test_a_large_fault_that_cannot_be_passed_on_is_refused(read, part, error, verdict):
    """With the initializer's own warning, which counts where the lenses cannot be compared."""
    rig = replace(load_calibration("euroc").rig, p_cam_second=np.array([0.11, 0.0, 0.0]))
    fault = Fault(Gaussian(np.array(error), 1e-8 * np.eye(len(error))))
    warnings = [finding.message for finding in rig_findings(rig, {part: fault}, {})]
    assert verdict in read(RECORD | {"estimated": [part], "warnings": warnings})["verdict"]


def test_a_small_lens_correction_passes_and_is_said_to_be_lost(read):
    got = read(RECORD | {"estimated": ["focal"]})
    assert got["verdict"] == "started from the seed"
    assert got["news"].endswith("without viinit's correction of: lens")


@pytest.mark.parametrize(
    "changes",
    [
        {"orientation_xyzw": [0, 0, 0, 1]},
        {"R_imu_cam": (2 * np.eye(3)).tolist()},
        {"R_imu_cam": (-np.eye(3)).tolist()},
        {"accel_matrix": np.zeros((3, 3)).tolist()},
    ],
)
def test_an_impossible_seed_is_invalid(read, changes):
    assert read(RECORD | changes)["valid"] == "0"


@pytest.mark.parametrize(
    ("key", "text"),
    [
        *(("p_imu_cam", text) for text in ("0 0", "0 0 0 0", "0,0,0", "0 nan 0")),
        ("resume_position_yaw", "1 2 3"),
        ("camera_model", "radtan"),
    ],
)
def test_a_garbled_extra_makes_the_seed_invalid(read, key, text):
    assert read(FIRST_RECORD, **EXTRAS | {key: text})["valid"] == "0"


def with_lens(model, width, focal, distortion=()):
    camera = Camera(
        model, width, width * 3 // 4, focal, focal, width / 2, width * 3 / 8, distortion
    )
    return replace(SEED, camera=camera)


@pytest.mark.parametrize(
    ("model", "distortion"),
    [
        ("radtan", ()),
        ("radtan", (-0.2, 0.05, 0.002, -0.001, 0.01)),
        ("equidistant", (0.03, -0.02, 0.01, -0.002)),
    ],
)
def test_the_seed_s_lens_projects_as_in_python(read, model, distortion):
    seed = with_lens(model, 640, 420.0, distortion)
    extras = {
        "camera_model": model,
        "camera_size": "640 480",
        "camera_intrinsics": "420 420 320 240",
        "camera_distortion": " ".join(map(str, distortion)),
    }
    expected = seed.camera.project(np.array([[0.5, -0.3, 1.0]]))[0]
    for got in (read(seed_record(seed)), read(RECORD, **extras)):
        np.testing.assert_allclose(numbers(got["pixel"]), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("width", "focal", "error", "verdict"),
    [
        (640, 400.0, 0.0, "started from the seed"),
        (1280, 800.0, 0.0, "started from the seed"),
        (640, 412.0, 0.03, "started from the seed"),
        (640, 340.0, 0.15, "lens's calibration wrong"),
    ],
)
def test_an_estimator_s_other_lens_is_noticed(read, width, focal, error, verdict):
    got = read(seed_record(with_lens("radtan", width, focal)))
    assert float(got["lens_error"]) == pytest.approx(error, abs=1e-9)
    assert verdict in got["lens_verdict"]


@pytest.mark.parametrize(
    ("restart_s", "restarts"),
    [("", "0"), ("99", "0"), ("100.000001", "0"), ("100.05", "1"), ("200", "1"), ("201", "0")],
)
def test_a_request_restarts_only_a_run_that_began_before_it(read, restart_s, restarts):
    got = read(RECORD | {"stamp_ns": 200 * 10**9}, restart_s=restart_s)
    assert got["restarts"] == restarts


@pytest.mark.parametrize(
    ("place", "position", "yaw_rad"), [("", [1, 2, 3], 0.7), ("4 5 6 -2", [4, 5, 6], -2.0)]
)
def test_a_new_run_goes_on_where_the_last_agreed_or_else_ended(read, place, position, yaw_rad):
    got = read(RECORD, resume_position_yaw=place)
    R_world_imu = Rotation.from_rotvec([0, 0, yaw_rad]).as_matrix() @ rotation_world_imu(SEED)
    np.testing.assert_allclose(numbers(got["resumed_R"]), R_world_imu.ravel(), atol=1e-12)
    np.testing.assert_allclose(numbers(got["resumed_p"]), position)


def test_what_is_no_seed_is_named(read, tmp_path):
    assert "cannot open" in read()["error"]
    write_seed(SEED, tmp_path / "seed.json", "vins")
    assert "not a seed file" in read()["error"]
    assert "wrong size" in read(RECORD | {"R_imu_cam": [[1, 0, 0]]})["error"]
