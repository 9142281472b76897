from itertools import pairwise

import numpy as np
import pytest

from viinit_ros.geometry import rotations
from viinit_ros.imu import gyro_bias
from viinit_ros.imu.buffer import ImuBuffer
from viinit_ros.imu.preintegration import BY_ACCEL_BIAS, BY_GYRO_BIAS, VALUE, Preintegration
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import default_calibration

MOTION, CALIBRATION, GRAVITY = motions.handheld(), default_calibration(), np.array([0, 0, -9.81])
IMAGES_NS = [3_000_000 + 50_000_000 * i for i in range(9)]  # between IMU samples
BIAS = np.array([0.02, -0.05, 0.08])


def segments(gyro_bias=0.0, accel_bias=0.0, lost=()):
    """On unevenly spaced samples."""
    times_s = np.arange(-1, 100) * 0.005 + np.random.default_rng(0).uniform(-8e-4, 8e-4, 101)
    times_s = np.delete(times_s, lost)
    state, imu = MOTION.at(times_s, CALIBRATION), ImuBuffer()
    force = np.einsum("nji,nj->ni", state.R_world_imu, state.a_world - GRAVITY)
    for t, gyro, accel in zip(times_s, state.rate_imu + gyro_bias, force + accel_bias, strict=True):
        imu.add(round(t * 1e9), (*gyro, *accel))
    return [imu.segment(a, b) for a, b in pairwise(IMAGES_NS)]


def integrate(parts, bias=(0.0, 0.0, 0.0), images=(2, 8)):
    sums = Preintegration(np.array(bias))
    sums.extend(parts)
    return sums.steps(images)


def test_integrals_match_the_analytic_motion():
    steps = integrate(segments(BIAS), BIAS)
    state, dt = MOTION.at(np.array(IMAGES_NS)[[2, 8]] * 1e-9, CALIBRATION), 0.3
    (R0, R1), (p0, p1), (v0, v1) = state.R_world_imu, state.p_world, state.v_world
    np.testing.assert_allclose(steps.R_start_end[0], R0.T @ R1, atol=2e-5)
    np.testing.assert_allclose(
        steps.velocity[0, :, VALUE], (v1 - v0 - GRAVITY * dt) @ R0, atol=1e-4
    )
    position = (p1 - p0 - v0 * dt - 0.5 * GRAVITY * dt**2) @ R0
    np.testing.assert_allclose(steps.position[0, :, VALUE], position, atol=2e-5)


def test_bias_derivatives_predict_a_new_integration():
    gyro, accel = np.array([2e-3, -1e-3, 3e-3]), np.array([0.01, 0.02, -0.01])
    steps = integrate(segments())
    moved = integrate(segments(accel_bias=-accel), gyro)
    np.testing.assert_allclose(steps.rotations_at(gyro), moved.R_start_end, atol=1e-7)
    for before, after in ((steps.velocity, moved.velocity), (steps.position, moved.position)):
        change = before[..., BY_GYRO_BIAS] @ gyro + before[..., BY_ACCEL_BIAS] @ accel
        np.testing.assert_allclose(before[..., VALUE] + change, after[..., VALUE], atol=6e-6)


def test_carried_sums_equal_sums_made_at_once():
    carried = Preintegration(np.zeros(3))
    for segment in segments():
        carried.extend([segment])
    carried.drop_oldest(2)
    np.testing.assert_allclose(
        carried.steps([0, 6]).position, integrate(segments()).position, atol=1e-13
    )


def test_lost_samples_are_measured():
    assert integrate(segments(), images=(0, 8)).lost_share < 0.01
    assert integrate(segments(lost=[24, 25, 26, 27]), images=(0, 8)).lost_share == pytest.approx(
        0.05, abs=0.01
    )


def test_vibration_is_measured_per_axis_as_a_noise_density():
    rng, density = np.random.default_rng(1), np.array([0.08, 0.02, 0.04])
    shaken = [
        s._replace(accel=s.accel + density * 200**0.5 * rng.normal(size=s.accel.shape))
        for s in segments()
    ]
    np.testing.assert_allclose(integrate(shaken, images=(0, 8)).accel_vibration, density, rtol=0.25)
    assert integrate(segments()).accel_vibration.max() < 0.003


# Each form's error over 50 ms is of the order of the bias times the angle turned (0.03 rad).
@pytest.mark.parametrize(
    ("form", "tolerance"), [("commutative", 2e-3), ("average", 3e-4), ("arithmetic_average", 1e-3)]
)
def test_closed_forms_recover_the_gyro_bias(form, tolerance):
    R = MOTION.at(np.array(IMAGES_NS) * 1e-9, CALIBRATION).R_world_imu
    for segment, before, after in zip(segments(BIAS), R, R[1:], strict=False):
        assert np.linalg.norm(gyro_bias.FORMS[form](segment, before.T @ after) - BIAS) < tolerance


@pytest.mark.parametrize("form", gyro_bias.FORMS)
def test_closed_forms_are_exact_about_a_fixed_axis(form):
    segment, axis = segments()[0], np.array([0.6, 0.0, 0.8])
    segment = segment._replace(gyro=np.tile(0.9 * axis, (len(segment.gyro), 1)))
    bias = gyro_bias.FORMS[form](segment, rotations.exp(0.8 * 0.05 * axis))
    np.testing.assert_allclose(bias, 0.1 * axis, atol=1e-12)
