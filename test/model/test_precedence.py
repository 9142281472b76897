from graphlib import TopologicalSorter
from itertools import permutations

import pytest

from viinit_ros import Finding
from viinit_ros.model.precedence import CAUSES, causes_first


def test_no_fault_is_its_own_cause():
    assert len(list(TopologicalSorter(CAUSES).static_order())) > len(CAUSES)


@pytest.mark.parametrize("cause", ["gyro_stuck", "accel_stuck", "clock_rate", "stabilized"])
@pytest.mark.parametrize("symptom", ["gyro_mismatch", "imu_filtered", "rough_calibration"])
def test_a_sensor_that_tells_of_another_motion_comes_before_the_misfit(cause, symptom):
    findings = [Finding(symptom, "", blocking=True), Finding(cause, "", blocking=True)]
    assert causes_first(findings) == findings[::-1]


def test_causes_lead_and_otherwise_the_blocking_faults():
    findings = [
        Finding("imu_gap", ""),
        Finding("imu_too_slow", "", blocking=True),
        Finding("image_repeated", ""),
    ]
    assert all(causes_first(order) == findings for order in permutations(findings))
