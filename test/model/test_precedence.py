from graphlib import TopologicalSorter
from itertools import permutations

from viinit_ros import Finding
from viinit_ros.model.precedence import CAUSES, causes_first


def test_no_fault_is_its_own_cause():
    assert len(list(TopologicalSorter(CAUSES).static_order())) > len(CAUSES)


def test_causes_lead_and_otherwise_the_blocking_faults():
    findings = [
        Finding("imu_gap", ""),
        Finding("imu_too_slow", "", blocking=True),
        Finding("image_repeated", ""),
    ]
    assert all(causes_first(order) == findings for order in permutations(findings))
