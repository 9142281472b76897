import numpy as np
import pytest
from support.attempts import attempt, window_of

from viinit_ros.core import observability
from viinit_ros.evaluation.metrics import score, truth_at
from viinit_ros.geometry import rotations
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import ImuModel, simulate
from viinit_ros.simulation.tracks import NO_TRACK_NOISE, TrackNoise, Tracks
from viinit_ros.solve import paper
from viinit_ros.window.frames import Tracks as WindowTracks

CLEAN_IMU = ImuModel(rate_hz=2000.0, gyro_density=0.0, accel_density=0.0)


def system_of(flight):
    window = window_of(flight, CLEAN_IMU.gyro_bias)
    images = range(len(window))
    bearings, seen = window.observe(images).tracks
    tracks = WindowTracks(bearings[..., seen[0]], seen[:, seen[0]])
    return paper.build_system(
        tracks, window.steps(images), window.gyro_bias, flight.calibration.rig
    )


def test_the_reduced_system_equals_the_dense_one():
    scene = Tracks(count=12, noise=TrackNoise(0.05, 0.05, 0.05, 0.0))
    system = system_of(
        simulate(motions.handheld(), 0.8, imu=CLEAN_IMU, scene=scene, image_rate_hz=10.0)
    )
    xi, s = paper.dense_system(system)
    dense, reduced = np.linalg.lstsq(xi, s, rcond=None)[0], paper.solve_reduced(system)
    np.testing.assert_allclose(reduced.x, dense[:9], atol=1e-5)
    np.testing.assert_allclose(reduced.depths_m, dense[9 : 9 + len(reduced.depths_m)], atol=1e-5)
    H = xi.T @ xi
    schur = H[:9, :9] - H[:9, 9:] @ np.linalg.solve(H[9:, 9:], H[9:, :9])
    np.testing.assert_allclose(reduced.hessian, schur, atol=1e-8 * np.abs(schur).max())


@pytest.mark.parametrize("motion", [motions.handheld(0), motions.handheld(1), motions.flight(0)])
def test_without_noise_it_recovers_the_state_at_the_newest_image(motion):
    flight = simulate(motion, 1.0, imu=CLEAN_IMU, scene=Tracks(noise=NO_TRACK_NOISE))
    system = system_of(flight)
    x = np.append(paper.solve_reduced(system).x, 1.0)
    first, last = (truth_at(flight.truth, int(t)) for t in flight.image_stamps_ns()[[0, -1]])
    expected = np.concatenate([last.gravity, last.velocity, last.accel_bias])
    np.testing.assert_allclose(system.to_newest @ x, expected, atol=1e-3)
    moved = (last.p_world_imu - first.p_world_imu) @ last.R_world_imu
    np.testing.assert_allclose(system.to_translation @ x, moved, atol=1e-3)


def test_algorithm_1_end_to_end_without_noise():
    # What is left is the closed-form gyro bias's approximation, 1e-4 rad/s.
    flight = simulate(motions.handheld(), 2.0, imu=CLEAN_IMU, scene=Tracks(noise=NO_TRACK_NOISE))
    result = attempt(
        flight, method="paper", gyro_bias_form="average", min_window_s=1.0, triangulate=True
    )
    errors = score(result.seed, flight.truth)
    assert errors.velocity_m_s < 0.01 and errors.gravity_deg < 0.2 and errors.gyro_bias_rad_s < 2e-4
    assert 1.5 < np.median(np.linalg.norm(result.seed.points, axis=1)) < 8.5
    assert "comparison" in result.seed.warnings[0]
    assert [f.code for f in result.status.findings] == ["paper_method"]


def test_with_noise_it_collapses_where_the_repaired_method_does_not():
    flight = simulate(motions.flight(), 3.0)
    assert score(attempt(flight, method="paper").seed, flight.truth).is_wrong
    assert not score(attempt(flight, method="closed_form").seed, flight.truth).is_wrong


def test_parallax_ignores_rotation_and_a_few_wild_tracks():
    rays = rotations.exp(np.random.default_rng(0).normal(0.0, 0.3, (100, 3)))[:, :, 2].T
    R = rotations.exp(np.array([0.1, -0.2, 0.05]))
    later = R.T @ rays
    later[:, :10] = rays[:, 10:20]
    assert observability.mean_parallax_rad(rays, later, R) < 1e-12
    shifted = rotations.exp(np.array([0.0, 0.01, 0.0])) @ rays
    assert observability.mean_parallax_rad(rays, shifted, np.eye(3)) == pytest.approx(
        0.0096, abs=3e-4
    )


def test_delta_rho_is_the_relative_change_per_image():
    assert observability.condition_number(np.diag([8.0, 2.0, 0.0])) == pytest.approx(4.0)
    trend = observability.ConditionTrend()
    assert np.isnan(trend.update(1, 100.0))
    assert trend.update(2, 80.0) == pytest.approx(0.2)
    assert trend.update(4, 80.0 * 1.1**2) == pytest.approx(0.1)
