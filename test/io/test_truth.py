import numpy as np
import pytest

from viinit_ros.errors import InputError
from viinit_ros.io.recordings.truth import load_truth

STATE = "1,2,3,0.5,-0.5,0.5,0.5,4,5,6,0.1,0.2,0.3,0.4,0.5,0.6"


def write(folder, name, lines):
    (folder / "mav0" / name).mkdir(parents=True)
    (folder / "mav0" / name / "data.csv").write_text("\n".join(lines))
    return folder


def test_euroc_columns(tmp_path):
    rows = [f"{stamp_ns},{STATE}" for stamp_ns in (10_000_000, 5_000_000, 5_000_000)]
    truth = load_truth(write(tmp_path, "state_groundtruth_estimate0", rows))
    assert truth.stamps_ns.tolist() == [5_000_000, 10_000_000]
    assert [part[0].tolist() for part in vars(truth).values()][1:] == [
        [1, 2, 3],
        [-0.5, 0.5, 0.5, 0.5],
        [4, 5, 6],
        [0.1, 0.2, 0.3],
        [0.4, 0.5, 0.6],
    ]


def test_motion_capture_gets_a_velocity_and_no_biases(tmp_path):
    t = np.arange(240) / 120
    rows = [f"{15 * 10**17 + round(s * 1e9)},{np.sin(s)},{2 * s},0,1,0,0,0" for s in t]
    truth = load_truth(write(tmp_path, "mocap0", rows))
    expected = np.column_stack([np.cos(t), 2 + 0 * t, 0 * t])
    np.testing.assert_allclose(truth.v_world[3:-3], expected[3:-3], atol=2e-4)
    np.testing.assert_allclose(truth.v_world, expected, atol=0.02)
    assert np.isnan(truth.gyro_bias).all() and np.isnan(truth.accel_bias).all()


def test_headings_decide_the_order_of_the_quaternion(tmp_path):
    rows = ["# timestamp tx ty tz qx qy qz qw", "0.1 0 0 0 0.6 0 0 0.8", "0.2 0 0 0 0.6 0 0 0.8"]
    truth = load_truth(write(tmp_path, "mocap0", rows) / "mav0/mocap0/data.csv")
    assert truth.q_world_imu_xyzw[0].tolist() == [0.6, 0, 0, 0.8]


def test_absent_or_senseless_truth_is_refused(tmp_path):
    with pytest.raises(InputError, match="no ground truth"):
        load_truth(tmp_path)
    with pytest.raises(InputError, match="unit quaternion"):
        load_truth(write(tmp_path, "mocap0", ["1,0,0,0,2,0,0,0", "2,0,0,0,2,0,0,0"]))
