import numpy as np
import pytest

from viinit_ros.streams.bursts import BurstSpreader
from viinit_ros.streams.findings import Findings


def spread(stamps_ns):
    findings = Findings()
    spreader = BurstSpreader(findings)
    out = [r for k, t in enumerate(stamps_ns) for r in spreader.add((int(t), (k,)))]
    assert [values[0] for _, values in out] == list(range(len(out)))
    return np.array([t for t, _ in out]), set(findings.ever)


def arrivals_ns(true_ns, sizes, spacing_ns):
    ends = np.cumsum(sizes)
    places = np.concatenate([np.arange(size) for size in sizes])
    return np.repeat(true_ns[ends - 1], sizes) + places * spacing_ns


@pytest.mark.parametrize(
    ("period_ns", "sizes", "spacing_ns"),
    [
        (5_000_000, [4] * 30, 30_000),
        (10_000_000, [2] * 30, 400_000),
        (1_000_000, [16] * 30, 0),
        (5_000_000, [3, 5, 2, 1, 4, 20] * 5, 10_000),
    ],
)
def test_bursts_get_their_true_stamps_back(period_ns, sizes, spacing_ns):
    true_ns = 10**12 + period_ns * np.arange(sum(sizes))
    stamps_ns, codes = spread(arrivals_ns(true_ns, sizes, spacing_ns))
    assert len(stamps_ns) == sum(sizes[:-1]) and codes == {"imu_bursts"}
    np.testing.assert_array_equal(stamps_ns[sizes[0] :], true_ns[sizes[0] : len(stamps_ns)])


def test_lost_bursts_stay_a_gap():
    true_ns = np.delete(10**12 + 5_000_000 * np.arange(200), range(80, 120))
    stamps_ns, _ = spread(arrivals_ns(true_ns, [4] * 40, 0))
    assert np.diff(stamps_ns).max() > 0.18e9


@pytest.mark.parametrize("period_ns", [250_000, 1_000_000, 5_000_000])
def test_exact_stamps_stay_even_with_close_pairs_and_gaps(period_ns):
    grid_ns = np.delete(10**12 + period_ns * np.arange(2000), range(900, 1200))
    exact_ns = np.sort([*grid_ns, *(grid_ns[300::20] + period_ns // 20)])
    stamps_ns, codes = spread(exact_ns)
    np.testing.assert_array_equal(stamps_ns, exact_ns)
    assert not codes


def test_what_is_left_of_a_fast_gyro_keeps_its_stamps():
    findings, stamps_ns = Findings(), arrivals_ns(33_000_000 * np.arange(60), [2] * 30, 125_000)
    spreader = BurstSpreader(findings)
    readings = [(int(t), (k, 0, 0, k // 2, 0, 0)) for k, t in enumerate(stamps_ns)]
    assert [out for reading in readings for out in spreader.add(reading)] == readings
    assert not findings.ever
