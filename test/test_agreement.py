from dataclasses import replace

import numpy as np
import pytest

from viinit_ros.evaluation.metrics import truth_at
from viinit_ros.model.rig import ImuNoise
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.seed import Seed
from viinit_ros.runs.agreement import ImuRecord, compare, gyro_bias_stray_rad_s
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import EPOCH_NS, simulate

SOURCE = simulate(motions.handheld(), 6.0)
IMU = [sample for sample in SOURCE.samples() if isinstance(sample, ImuSample)]


def true_seed(time_s, offset_s=0.0):
    imu_ns = EPOCH_NS + round(time_s * 1e9)
    true, stamp_ns = truth_at(SOURCE.truth, imu_ns), imu_ns - round(offset_s * 1e9)
    return Seed(
        stamp_ns=stamp_ns,
        window_start_ns=stamp_ns - 500_000_000,
        time_offset_s=offset_s,
        method="refined",
        translation=np.zeros(3),
        covariance=np.diag(np.repeat([0.01, 0.02, 1e-4, 0.01], 3) ** 2),
        **{name: getattr(true, name) for name in true._fields[:4]},
    )


def pairs_of(seeds, samples=IMU):
    log = ImuRecord()
    for sample in samples:
        log.add(sample)
    return compare(seeds, log, ImuNoise())


def test_a_seed_meets_the_next_that_shares_no_image_and_is_near_enough():
    pairs = pairs_of([true_seed(time_s) for time_s in (1.5, 0.5, 1.0, 2.0, 5.0)])
    assert [(pair.stamp_ns - EPOCH_NS, pair.span_s) for pair in pairs] == [(5e8, 1), (1e9, 1)]


def test_true_seeds_agree_whichever_offset_each_found_and_a_false_one_does_not():
    first, second = true_seed(1.0, 0.05), true_seed(2.0, -0.1)
    (pair,) = pairs_of([first, second])
    assert pair.velocity_m_s < 0.01 and not pair.disagrees
    (pair,) = pairs_of([first, replace(second, velocity=second.velocity + (0.2, 0, 0))])
    assert pair.velocity_m_s == pytest.approx(0.2, abs=0.01) and pair.disagrees


def test_a_bad_reading_and_a_short_gap_are_bridged_and_a_long_one_is_not():
    seeds, broken = [true_seed(1.0), true_seed(2.0)], IMU[400]._replace(gyro=np.full(3, np.nan))
    assert len(pairs_of(seeds, [*IMU[:400], broken, *IMU[401:]])) == 1
    (pair,) = pairs_of(seeds, IMU[:370] + IMU[440:])
    assert pair.velocity_m_s > 0.1 and not pair.disagrees
    assert pairs_of(seeds, IMU[:350] + IMU[460:]) == []


def test_a_stray_gyro_bias_shows():
    seed = true_seed(1.0)
    stray = replace(seed, gyro_bias=seed.gyro_bias + (0.03, 0.04, 0))
    assert gyro_bias_stray_rad_s([seed, stray, seed]) == pytest.approx(0.05)
