import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.bags import transforms, write_bag

from viinit_ros import write_calibration
from viinit_ros.benchmarks.clip import resized_camera
from viinit_ros.cli import main
from viinit_ros.io.recordings.folder_writing import write_folder
from viinit_ros.simulation import motions
from viinit_ros.simulation.odometry import Odometry
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import EPOCH_NS, default_calibration, simulate
from viinit_ros.watch.trajectory import read_tum

SOURCE = simulate(motions.handheld(), 4.0)
ROWS = ["1700000000.05 1.5 -2 3 0 0 0.6 0.8", "1700000000.100000001 1.25 -2 3 0 0 0.6 0.8"]


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("watch") / "rig"
    write_folder(folder, SOURCE.samples(), SOURCE.calibration)
    return str(folder)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_frame(rows, T_imu_body):
    R = Rotation.from_quat(rows[:, 3:])
    turned = R * Rotation.from_matrix(T_imu_body[:3, :3])
    return np.c_[rows[:, :3] + R.apply(T_imu_body[:3, 3]), turned.as_quat()]


def body():
    T_imu_body = np.eye(4)
    T_imu_body[:3] = np.c_[Rotation.from_rotvec([1.2, 1.2, 1.2]).as_matrix(), [1.5, 0.0, -1.0]]
    return T_imu_body


def tum(name="poses.txt", T_imu_body=None, shift_s=0.0, **faults):
    stamps_ns, rows = Odometry(**faults).poses(SOURCE.truth, EPOCH_NS)
    rows = rows if T_imu_body is None else in_frame(rows, T_imu_body)
    np.savetxt(name, np.c_[stamps_ns / 1e9 + shift_s, rows], "%.6f", header="t x y z qx qy qz qw")
    return name


def test_a_sound_trajectory_exits_with_0(rig, capsys):
    assert main(["watch", rig, "--odometry", tum(closure_s=2.0)]) == 0
    assert capsys.readouterr().out.splitlines()[-1].startswith("OK: it never diverged")


def test_a_runaway_exits_with_1_and_gives_json_and_a_plot(rig, capsys):
    poses = tum(runaway_s=1.0, runaway_m_s2=2.0)
    assert main(["watch", rig, "--odometry", poses, "--json", "--plot", "out.png"]) == 1
    first, *_, last = map(json.loads, capsys.readouterr().out.splitlines())
    assert (first["verdict"], last["verdict"]) == ("agrees", "diverged")
    expected_m_s = 2.0 * ((last["stamp_ns"] - EPOCH_NS) * 1e-9 - 1.3)
    assert last["velocity_difference_m_s"] == pytest.approx(expected_m_s, abs=0.4)
    assert cv2.imread("out.png").std() > 10


def test_poses_of_another_frame_or_another_day_are_unusable(rig, capsys):
    assert main(["watch", rig, "--odometry", tum(T_imu_body=body())]) == 2
    assert "check that they are the IMU's" in capsys.readouterr().err
    assert main(["watch", rig, "--odometry", tum(shift_s=86400.0)]) == 2
    assert "give the trajectory of this recording" in capsys.readouterr().err
    assert main(["watch", rig, "--odometry-topic", "/odom"]) == 2
    assert "needs a bag" in capsys.readouterr().err


def test_only_force_replaces_a_picture_of_the_users(rig, tmp_path, capsys):
    cv2.imwrite("mine.png", np.zeros((4, 4), np.uint8))
    line = ["watch", rig, "--odometry", tum(), "--plot", "mine.png"]
    assert main(line) == 2 and cv2.imread("mine.png").shape == (4, 4, 3)
    assert main([*line, "--force"]) == 0 and cv2.imread("mine.png").shape[0] > 100


def test_a_bags_poses_go_through_its_tf(capsys):
    rig = default_calibration()
    rig = replace(rig, camera=resized_camera(rig.camera, 376, 240))
    source = simulate(motions.handheld(), 1.5, calibration=rig, scene=Room())
    stamps_ns, rows = Odometry().poses(source.truth, EPOCH_NS)
    poses = {"/odom": (stamps_ns, in_frame(rows, body()), "base_link")}
    tf = {"/tf_static": transforms(("ImuSample", "base_link", body()))}
    write_bag("a.bag", source.samples(), once=tf, poses=poses)
    write_calibration(rig, "rig.yaml")
    line = ["watch", "a.bag", "--calib", "rig.yaml", "--odometry-topic"]
    assert main([*line, "odom"]) == 0 and "OK:" in capsys.readouterr().out
    assert main([*line, "odom", "--odometry-frame", "wheel"]) == 2
    assert "'wheel', and no fixed transform" in capsys.readouterr().err
    assert main([*line, "pose"]) == 2 and "topics with poses: /odom" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(ROWS),
        "\ufefftime x y z qx qy qz qw\r\n\r\n" + "\r\n".join(ROWS),
        "# timestamp(s) tx ty tz qx qy qz qw "
        + " ".join(f"P{kind}{at}" for kind in "rt" for at in (11, 12, 13, 22, 23, 33))
        + "".join(f"\n{row}{' 0.01' * 12}" for row in ROWS),
        "# t x y z qw qx qy qz\n" + "\n".join(ROWS).replace("0 0 0.6 0.8", "0.8 0 0 0.6"),
        "\n".join(ROWS).replace(" ", ","),
        "\n".join(ROWS).replace(" ", ", "),
        "\n".join(ROWS).replace(" ", ";").replace(".", ","),
        "\n".join(ROWS) + "\n1700000000.15 1.0 -",
    ],
)
def test_a_trajectory_is_read_however_it_was_saved(tmp_path, text):
    (tmp_path / "poses.txt").write_bytes(text.encode())
    read = read_tum("poses.txt")
    assert (read.stamps_ns - EPOCH_NS).tolist() == [50_000_000, 100_000_001]
    assert read.values.tolist() == [[x, -2, 3, 0, 0, 0.6, 0.8] for x in (1.5, 1.25)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# t x y z qx qy qz qw\n", "no rows"),
        ("1 2 3\n2 2 3", "is a column missing"),
        (ROWS[0] + " 0 0 0", "there are 11 columns"),
        (ROWS[0] + "\n" + ROWS[1].replace("-2", "two"), "line 2: 'two' is not a number"),
        (ROWS[0].replace("0.8", "8"), "no unit quaternions"),
    ],
)
def test_an_unusable_trajectory_is_named(rig, tmp_path, capsys, text, cause):
    (tmp_path / "poses.txt").write_text(text)
    assert main(["watch", rig, "--odometry", "poses.txt"]) == 2
    assert cause in capsys.readouterr().err
