import math
from dataclasses import replace

import numpy as np
import pytest

from viinit_ros.errors import InputError
from viinit_ros.evaluation.metrics import covers, score, truth_at
from viinit_ros.geometry.rotations import exp
from viinit_ros.io.recordings.truth import Truth
from viinit_ros.model.seed import Seed
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import EPOCH_NS, ImuModel, simulate

SOURCE = simulate(motions.handheld(), 2.0)
TRUTH = SOURCE.truth
PATH = motions.handheld().at([0.5, 1.2012], SOURCE.calibration)
R = PATH.R_world_imu[1]
EXACT = Seed(
    stamp_ns=EPOCH_NS + 1_101_200_000,
    window_start_ns=EPOCH_NS + 400_000_000,
    time_offset_s=0.1,
    method="refined",
    gravity=R.T @ (0, 0, -9.81),
    velocity=R.T @ PATH.v_world[1],
    gyro_bias=np.array(ImuModel.gyro_bias),
    accel_bias=np.array(ImuModel.accel_bias),
    translation=R.T @ (PATH.p_world[1] - PATH.p_world[0]),
    covariance=np.diag(np.repeat([0.1, 0.02, 0.002, 0.1], 3) ** 2),
)


def test_the_true_state_between_samples_scores_zero_on_the_imu_clock():
    errors = score(EXACT, TRUTH)._asdict()
    assert errors.pop("zero_gyro_bias_rad_s") == pytest.approx(math.hypot(*ImuModel.gyro_bias))
    assert errors.pop("zero_accel_bias_m_s2") == pytest.approx(math.hypot(*ImuModel.accel_bias))
    assert errors.pop("true_speed_m_s") == pytest.approx(math.hypot(*EXACT.velocity), rel=1e-3)
    assert errors.pop("predicted_velocity_m_s") == pytest.approx(0.02 * 3**0.5)
    assert errors.pop("predicted_gravity_deg") == pytest.approx(math.degrees(0.1 * 2**0.5 / 9.81))
    assert errors.pop("scale_percent") < 0.01
    assert max(errors.values()) < 1e-3


def test_known_errors_are_measured():
    across = np.cross(EXACT.gravity, (1, 2, 3))
    errors = score(
        replace(
            EXACT,
            gravity=exp(math.radians(2) * across / np.linalg.norm(across)) @ EXACT.gravity,
            velocity=-EXACT.velocity,
            translation=0.8 * EXACT.translation,
            gyro_bias=EXACT.gyro_bias + (0, 0.003, 0.004),
            accel_bias=EXACT.accel_bias + (0.3, 0, 0),
        ),
        TRUTH,
    )
    twice = 2 * np.linalg.norm(EXACT.velocity)
    assert errors[:6] == pytest.approx((twice, 0, 2, 20, 0.005, 0.3), rel=1e-3, abs=1e-4)
    tilt_nees = (9.81 * math.sin(math.radians(2)) / 0.1) ** 2 / 2
    expected = (twice**2 / (0.02**2 + 0.01**2) / 3, tilt_nees, 6.25 / 3, 3)
    assert errors[8:12] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("figures", "bad", "wrong"),
    [
        ({"velocity_m_s": 0.29, "gravity_deg": 2.9}, False, False),
        ({"velocity_m_s": 0.31}, True, True),
        ({"velocity_m_s": 0.49, "true_speed_m_s": 10}, True, False),
        ({"velocity_m_s": 0.51, "true_speed_m_s": 10}, True, True),
        ({"velocity_m_s": 0.49, "predicted_velocity_m_s": 0.2}, True, False),
        ({"velocity_m_s": 0.51, "predicted_velocity_m_s": 0.2}, True, True),
        ({"gravity_deg": 3.1, "predicted_velocity_m_s": 9}, True, True),
        ({"gravity_deg": 4.9, "predicted_gravity_deg": 2}, True, False),
        ({"gravity_deg": 5.1, "predicted_gravity_deg": 2}, True, True),
        ({"gravity_deg": 5.1, "predicted_gravity_deg": math.nan}, True, True),
        ({"velocity_m_s": math.nan}, True, True),
    ],
)
def test_bad_and_wrong_seeds(figures, bad, wrong):
    errors = score(EXACT, TRUTH)._replace(**figures)
    assert (errors.is_bad, errors.is_wrong) == (bad, wrong)


def test_what_cannot_be_scored_is_not_scored_as_zero():
    no_biases = replace(TRUTH, gyro_bias=TRUTH.gyro_bias * np.nan)
    errors = score(replace(EXACT, is_static=True), no_biases)
    assert np.isnan([errors.scale_percent, errors.gyro_bias_rad_s, errors.gyro_bias_nees]).all()
    assert score(replace(EXACT, covariance=np.zeros((12, 12))), TRUTH).gravity_nees == math.inf


def test_truth_is_neither_extrapolated_nor_drawn_across_a_gap():
    kept = np.r_[:200, 300 : len(TRUTH.stamps_ns)]
    truth = Truth(**{name: column[kept] for name, column in vars(TRUTH).items()})
    first, gap_start, gap_end, last = truth.stamps_ns[[0, 199, 200, -1]].tolist()
    assert all(covers(truth, stamp) for stamp in (first, gap_start, gap_end, last))
    for stamp in (first - 1, gap_start + 1, last + 1):
        with pytest.raises(InputError, match="has nothing at"):
            truth_at(truth, stamp)
