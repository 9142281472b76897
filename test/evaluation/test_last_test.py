import pytest

from viinit_ros.evaluation.last_test import LastTest
from viinit_ros.model.settings import Settings
from viinit_ros.runs.attempts import run_attempt
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import EPOCH_NS, simulate

LOOSE = {"max_velocity_error_m_s": 10.0, "max_tilt_error_deg": 45.0, "max_delta_rho": 100.0}


@pytest.mark.parametrize(
    ("tight", "name"),
    [
        ({"min_window_s": 1.2}, "minimum window"),
        ({"max_delta_rho": 0.02}, "delta rho"),
        ({"max_velocity_error_m_s": 0.015}, "velocity bound"),
        ({"max_tilt_error_deg": 0.6}, "tilt bound"),
        ({"allow_static": True, "min_window_s": 0.1}, "stage 1"),
    ],
)
def test_the_one_tight_test_is_the_last_to_pass(tight, name):
    source = simulate(motions.still() if name == "stage 1" else motions.handheld(), 4.0)
    settings = Settings(**LOOSE | tight)
    last = LastTest(settings)
    assert run_attempt(source, source.calibration, settings, EPOCH_NS, None, last.observe).seed
    assert last.name == name
