import numpy as np
import pytest

from viinit_ros.evaluation.gyro_baseline import nonlinear_least_squares
from viinit_ros.imu.buffer import ImuSegment
from viinit_ros.imu.gyro_bias import commutative
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import default_calibration


def test_it_is_exact_at_rotations_too_large_for_a_closed_form():
    times_s, bias = np.linspace(0, 1, 1001), np.array([0.05, -0.02, 0.08])
    state = motions.handheld(rotation=3.0).at(times_s, default_calibration())
    segment = ImuSegment(times_s, state.rate_imu + bias, state.a_world)
    R_start_end = state.R_world_imu[0].T @ state.R_world_imu[-1]
    assert nonlinear_least_squares(segment, R_start_end) == pytest.approx(bias, abs=1e-5)
    assert np.linalg.norm(commutative(segment, R_start_end) - bias) > 0.005
