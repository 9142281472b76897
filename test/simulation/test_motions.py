import numpy as np
import pytest

from viinit_ros.geometry.rotations import log
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import default_calibration, simulate

CALIBRATION = default_calibration()
TIMES_S = np.linspace(0.013, 2.9, 60)
MOTIONS = {
    "handheld": motions.handheld(),
    "flight": motions.flight(),
    "pure_rotation": motions.pure_rotation(),
    "chain": motions.Chain(motions.constant_velocity(), motions.handheld(), at_s=1.0),
    "truth": motions.TruthMotion(simulate(motions.handheld(), 3.0).truth),
}


@pytest.mark.parametrize("name", MOTIONS)
def test_derivatives_match_finite_differences(name):
    step = 1e-5
    before, now, after = (MOTIONS[name].at(TIMES_S + t, CALIBRATION) for t in (-step, 0, step))
    turn = log(before.R_world_imu.transpose(0, 2, 1) @ after.R_world_imu)
    assert (after.p_world - before.p_world) / (2 * step) == pytest.approx(now.v_world, abs=1e-6)
    assert (after.v_world - before.v_world) / (2 * step) == pytest.approx(now.a_world, abs=1e-5)
    assert turn / (2 * step) == pytest.approx(now.rate_imu, abs=1e-6)


def test_pure_rotation_keeps_the_camera_in_place_and_swings_the_imu():
    state = motions.pure_rotation().at(TIMES_S, CALIBRATION)
    R, p = state.camera_poses(CALIBRATION)
    assert np.abs(p).max() < 1e-12
    assert np.abs(state.v_world).max() > 0.01
    assert pytest.approx(motions.pure_rotation().poses(TIMES_S)[0]) == R


def test_speeds_are_as_named():
    def speeds(motion):
        return np.linalg.norm(motion.at(np.arange(0, 60, 0.1), CALIBRATION).v_world, axis=1)

    assert speeds(motions.flight()).mean() == pytest.approx(1.0, abs=0.1)
    assert speeds(motions.constant_velocity((0.0, 0.6, 0.8))) == pytest.approx(1.0)
    assert not speeds(motions.still()).any()


def test_a_chain_is_each_motion_in_turn_without_a_jolt():
    chain = motions.Chain(motions.still(), motions.handheld(), at_s=1.0)
    times_s = np.arange(0, 3, 0.001)
    force = chain.coordinates(times_s)[2]
    assert not force[times_s <= 1].any()
    assert force[times_s > 2] == pytest.approx(motions.handheld().coordinates(times_s)[2][2001:])
    assert np.abs(np.diff(force, axis=0)).max() < 0.05


def test_truth_is_interpolated_across_quaternion_sign_flips():
    truth = simulate(motions.handheld(), 3.0).truth
    truth.q_world_imu_xyzw[::3] *= -1
    interpolated = motions.TruthMotion(truth).at(TIMES_S + 0.5, CALIBRATION)
    exact = motions.handheld().at(TIMES_S, CALIBRATION)
    assert interpolated.R_world_imu == pytest.approx(exact.R_world_imu, abs=1e-7)
    assert interpolated.p_world == pytest.approx(exact.p_world, abs=1e-7)
