"""The accuracy that the README states, on real EuRoC images."""

import numpy as np
import pytest
from support.attempts import attempt

from viinit_ros.evaluation.cases import open_case
from viinit_ros.evaluation.metrics import score


@pytest.mark.parametrize(
    ("name", "starts", "share", "wait_s", "velocity_m_s", "gravity_deg", "gyro_bias_rad_s"),
    [
        ("MH_05_flight", 32, 0.9, 1.2, 0.08, 0.95, 0.005),
        ("MH_01_handheld", 8, 0.95, 0.48, 0.035, 0.9, 0.006),
    ],
)
def test_an_attempt_every_half_second(
    data_dir, name, starts, share, wait_s, velocity_m_s, gravity_deg, gyro_bias_rad_s
):
    case = open_case(data_dir / "euroc" / name)
    attempts = [attempt(case.source, case.calibration, i / 2, 3.0) for i in range(starts)]
    seeded = [a for a in attempts if a.seed]
    errors = [score(a.seed, case.truth) for a in seeded]
    rmse = np.sqrt(
        np.mean([[e.velocity_m_s**2, e.gravity_deg**2, e.gyro_bias_rad_s**2] for e in errors], 0)
    )
    assert len(seeded) >= share * starts and not any(a.findings for a in attempts)
    assert np.mean([a.stamp_ns - a.start_ns for a in seeded]) <= wait_s * 1e9
    assert (rmse <= [velocity_m_s, gravity_deg, gyro_bias_rad_s]).all(), rmse
    assert not any(e.is_wrong for e in errors)


@pytest.mark.parametrize("start_s", [0.0, 0.5, 1.0, 1.5])
def test_standing_on_the_ground(data_dir, start_s):
    case = open_case(data_dir / "euroc" / "V1_01_standing")
    result = attempt(case.source, case.calibration, start_s)
    assert result.seed is None and "stands still" in result.status.reason
    result = attempt(case.source, case.calibration, start_s, 0.5, allow_static=True)
    errors = score(result.seed, case.truth)
    assert result.seed.is_static and errors.gravity_deg < 1.0 and errors.gyro_bias_rad_s < 0.003
