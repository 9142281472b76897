from dataclasses import replace

import numpy as np
import pytest
from support.attempts import attempt, window_of

from viinit_ros.belief.prior import Prior
from viinit_ros.core.calibrator import Calibrator
from viinit_ros.core.methods import METHODS
from viinit_ros.evaluation.metrics import score, truth_at
from viinit_ros.model.rig import ImuNoise
from viinit_ros.model.seed import ACCEL_BIAS, GRAVITY, GYRO_BIAS, VELOCITY
from viinit_ros.model.settings import Settings
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import ImuModel, default_calibration, simulate
from viinit_ros.simulation.tracks import NO_TRACK_NOISE, TrackNoise, Tracks
from viinit_ros.solve.bounds import Bounds
from viinit_ros.solve.solver import Belief, Problem

CLEAN_IMU = ImuModel(rate_hz=2000.0, gyro_density=0.0, accel_density=0.0)
NO_PRIOR = Settings(gyro_bias_prior_sigma=10.0, accel_bias_prior_sigma=100.0)
MOTIONS = [motions.handheld(0), motions.handheld(1, rotation=3.0), motions.flight(2)]
REPAIRED = ["closed_form", "refined"]


def true_state(flight, stamp_ns):
    return np.concatenate(truth_at(flight.truth, stamp_ns)[:4])


def estimate_of(window, settings):
    method = METHODS[settings.method](settings, Calibrator(window.rig, settings))
    return method.estimate(window, Bounds.of(settings), True)


def exact_problem(motion, gyro_bias):
    flight = simulate(motion, 1.0, imu=CLEAN_IMU, scene=Tracks(noise=NO_TRACK_NOISE))
    window = window_of(flight, gyro_bias)
    problem = Problem(window, Belief(Prior(window.rig, NO_PRIOR)))
    return problem, true_state(flight, window.frames[-1].stamp_ns)


@pytest.mark.parametrize("motion", MOTIONS)
def test_the_closed_form_is_exact_without_noise(motion):
    problem, expected = exact_problem(motion, CLEAN_IMU.gyro_bias)
    state = problem.closed_form(np.array(CLEAN_IMU.gyro_bias)).state
    np.testing.assert_allclose(state[:12], expected, atol=3e-4)


@pytest.mark.parametrize("motion", MOTIONS)
def test_refinement_converges_from_a_wrong_gyro_bias(motion):
    start = np.add(CLEAN_IMU.gyro_bias, (0.004, -0.004, 0.004))
    problem, expected = exact_problem(motion, start)
    solution = problem.closed_form(start)
    for _ in range(6):
        solution = problem.refine(solution)
    np.testing.assert_allclose(solution.state[:12], expected, atol=3e-4)
    np.testing.assert_allclose(solution.state[GYRO_BIAS], expected[GYRO_BIAS], atol=2e-6)


@pytest.mark.parametrize("method", REPAIRED)
@pytest.mark.parametrize("motion", [motions.handheld, motions.flight])
@pytest.mark.parametrize("planar", [False, True])
def test_with_noise_drift_and_outliers(method, motion, planar):
    flights = [
        simulate(motion(seed), 3.0, scene=Tracks(planar=planar), seed=seed) for seed in range(5)
    ]
    errors = [score(attempt(f, method=method).seed, f.truth) for f in flights]
    assert max(e.velocity_m_s for e in errors) < 0.2
    assert np.mean([e.velocity_nees for e in errors]) < 2.5
    assert max(e.gravity_deg for e in errors) < 1.6
    assert max(e.gyro_bias_rad_s for e in errors) < 0.008


@pytest.mark.parametrize("method", REPAIRED)
def test_the_whole_covariance_by_monte_carlo(method):
    rng, settings, rows, correlations = (
        np.random.default_rng(0),
        Settings(method=method, accel_bias_prior_sigma=0.085),
        [],
        [],
    )
    scene = Tracks(noise=TrackNoise(0.08, 0.0, 0.02, 0.0))
    errors = []
    for seed in range(80):
        imu = ImuModel(
            gyro_bias=tuple(rng.normal(0, 0.1, 3)),
            accel_bias=tuple(rng.normal(0, settings.accel_bias_prior_sigma, 3)),
        )
        gravity_m_s2 = rng.normal(9.81, 0.01)
        calibration = replace(default_calibration(), gravity_m_s2=gravity_m_s2)
        flight = simulate(
            motions.handheld(), 0.5, calibration=calibration, imu=imu, scene=scene, seed=seed
        )
        window = window_of(flight, imu.gyro_bias + rng.normal(0, 0.001, 3))
        window.rig = default_calibration().rig
        estimate = estimate_of(window, settings)
        error = estimate.state - np.concatenate(
            truth_at(flight.truth, window.frames[-1].stamp_ns, gravity_m_s2)[:4]
        )
        P = estimate.covariance
        blocks = [VELOCITY, GYRO_BIAS, ACCEL_BIAS, slice(0, 12)]
        rows.append([error[b] @ np.linalg.solve(P[b, b], error[b]) / len(error[b]) for b in blocks])
        errors.append(error)
        correlations.append(P / np.sqrt(np.outer(P.diagonal(), P.diagonal())))
    nees = np.mean(rows, 0)
    # The covariance has room for errors of the calibration, which this simulated rig does not have.
    assert ((nees > 0.25) & (nees < 1.6)).all(), nees
    predicted, seen = np.mean(correlations, 0), np.corrcoef(np.transpose(errors))
    assert predicted[GRAVITY, ACCEL_BIAS].diagonal().max() > 0.9  # tilt hides in the bias
    # Along gravity, which is x, the covariance allows for a scale error too.
    across = np.ix_([1, 2], [10, 11])
    np.testing.assert_allclose(seen[across], predicted[across], atol=0.25)


def test_translation_and_points_are_in_the_newest_imu_frame():
    scene = Tracks(planar=True, depth_range_m=(3.0, 3.0), noise=TrackNoise(0.01, 0.0, 0.0, 0.0))
    flight = simulate(motions.handheld(), 2.0, scene=scene)
    seed = attempt(flight, triangulate=True, min_window_s=1.0).seed
    first, last = (truth_at(flight.truth, t) for t in (seed.window_start_ns, seed.stamp_ns))
    np.testing.assert_allclose(
        seed.translation, (last.p_world_imu - first.p_world_imu) @ last.R_world_imu, atol=0.005
    )
    in_first_imu = (
        seed.points @ last.R_world_imu.T + last.p_world_imu - first.p_world_imu
    ) @ first.R_world_imu
    in_first_camera = (in_first_imu - flight.calibration.p_imu_cam) @ flight.calibration.R_imu_cam
    assert len(seed.points) > 100
    np.testing.assert_allclose(in_first_camera @ [0.3, 0.2, 1.0], 3.0, rtol=0.05)


def test_a_bias_prior_lifts_the_floor_under_the_tilt():
    imu = ImuModel(accel_bias=(0.0, 0.2, 0.0))
    flight = simulate(motions.handheld(rotation=0.0), 2.0, imu=imu)
    prior = {"accel_bias_prior": imu.accel_bias, "accel_bias_prior_sigma": 0.005}
    assert score(attempt(flight).seed, flight.truth).gravity_deg > 0.8
    assert attempt(flight, max_tilt_error_deg=0.2).status.code == "tilt_uncertain"
    assert (
        score(attempt(flight, max_tilt_error_deg=0.2, **prior).seed, flight.truth).gravity_deg < 0.3
    )


def test_vibration_widens_the_covariance():
    def velocity_variance(imu):
        window, settings = (
            window_of(simulate(motions.flight(), 1.0, imu=imu), imu.gyro_bias),
            Settings(),
        )
        estimate = estimate_of(window, settings)
        return estimate.covariance[VELOCITY, VELOCITY].trace()

    assert velocity_variance(ImuModel(accel_vibration_m_s2=1.0)) > 4 * velocity_variance(ImuModel())


def test_noise_figures_inflated_for_a_filter_do_not_delay_the_seed():
    flight = simulate(motions.handheld(), 3.0)
    inflated = replace(flight.calibration, imu_noise=ImuNoise(0.01, 0.1))
    result = attempt(flight, inflated)
    assert result.stamp_ns == attempt(flight).stamp_ns
    assert score(result.seed, flight.truth).velocity_m_s < 0.05
