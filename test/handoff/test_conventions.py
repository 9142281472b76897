import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.seeds import Flight, example_seed

from viinit_ros.handoff import conventions
from viinit_ros.io.seeds.seed_file import write_seed


@pytest.fixture(scope="module")
def flight(data_dir):
    return Flight(data_dir)


def test_openvins_state_follows_a_real_flight(flight):
    state = conventions.openvins_state(flight.seed(flight.first))
    (x, y, z), w = state[1:4], state[4]
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    jpl_imu_world = (2 * w * w - 1) * np.eye(3) - 2 * w * cross + 2 * np.outer([x, y, z], [x, y, z])
    flight.check_state(
        state[0] + 0.1, jpl_imu_world.T, *state[5:].reshape(4, 3), up=np.array([0, 0, 9.81])
    )


def test_vins_state_follows_a_real_flight(flight):
    state = conventions.vins_state(flight.seed(flight.first))
    time_s = state.header + state.td
    flight.check_state(time_s, state.R, state.P, state.V, state.Bg, state.Ba, up=state.g)


def test_state_csv_follows_a_real_flight(flight, tmp_path):
    write_seed(flight.seed(flight.first), tmp_path / "state.csv")
    row = np.loadtxt(tmp_path / "state.csv", delimiter=",", skiprows=1)
    R = Rotation.from_quat(row[[5, 6, 7, 4]]).as_matrix()
    flight.check_state(
        row[0] / 1e9 + 0.1, R, row[1:4], *row[8:].reshape(3, 3), up=np.array([0, 0, 9.81])
    )


def sampled_errors(seed, count=40_000):
    """Error states of truths drawn around the seed, by finite rotations and no Jacobian."""
    rng = np.random.default_rng(1)
    errors = rng.multivariate_normal(np.zeros(12), seed.covariance, count)
    gauge = rng.normal(0, conventions.GAUGE_SIGMA, (count, 4))
    estimate = Rotation.from_quat(seed.orientation_xyzw)
    down = estimate.apply(seed.gravity + errors[:, :3])
    axis = np.cross(down, [0, 0, -1])
    sine = np.linalg.norm(axis, axis=1, keepdims=True)
    levelling = Rotation.from_rotvec(axis / sine * np.arctan2(sine, -down[:, 2:]))
    true = Rotation.from_rotvec(gauge[:, :1] * [0, 0, 1]) * levelling * estimate
    velocity = true.apply(seed.velocity + errors[:, 3:6]) - estimate.apply(seed.velocity)
    state = np.c_[(estimate.inv() * true).as_rotvec(), gauge[:, 1:], velocity, errors[:, 6:]]
    return state, (true * estimate.inv()).as_rotvec(), errors[:, 3:6]


def assert_describes(covariance, errors):
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), errors.T)
    np.testing.assert_allclose(
        whitened @ whitened.T / len(errors), np.eye(len(whitened)), atol=0.04
    )


@pytest.mark.parametrize("gravity", [(-6, 2, 7.5), (-9.81, 0, 0), (0, 0, -9.81), (0, 0, 9.81)])
def test_covariances_match_monte_carlo(gravity):
    seed = example_seed(gravity=np.array(gravity, dtype=float))
    state, world_rotation, body_velocity = sampled_errors(seed)
    assert_describes(conventions.openvins_covariance(seed), state)
    pose, twist = conventions.odometry_covariances(seed)
    assert_describes(pose, np.c_[state[:, 3:6], world_rotation])
    assert_describes(twist[:3, :3], body_velocity)
    assert np.diag(twist)[3:].min() >= 1e6
