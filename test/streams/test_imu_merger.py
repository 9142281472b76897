import random

import numpy as np
import pytest

from viinit_ros import InputError
from viinit_ros.streams.imu_merger import ImuMerger


def stream(rate_hz, value, start_s=10.0, duration_s=1.0):
    times_s = start_s + np.arange(round(duration_s * rate_hz)) / rate_hz
    return [(round(t * 1e9), value(t) * np.array([1.0, 2.0, 3.0])) for t in times_s]


def ramp(t):
    return t - 10.0


def merged(gyros, accels, seed=0):
    merger, turns = ImuMerger(), [0] * len(gyros) + [1] * len(accels)
    if seed:
        random.Random(seed).shuffle(turns)
    adds, readings = (merger.add_gyro, merger.add_accel), (iter(gyros), iter(accels))
    return [sample for turn in turns for sample in adds[turn](*next(readings[turn]))]


def table(samples):
    return [(s.stamp_ns, *s.gyro, *s.accel) for s in samples]


@pytest.mark.parametrize(("gyro_hz", "accel_hz"), [(200, 63), (400, 250), (200, 250), (100, 800)])
def test_the_force_is_that_of_the_gyros_instant_in_any_interleaving(gyro_hz, accel_hz):
    gyros, accels = stream(gyro_hz, np.sin), stream(accel_hz, ramp, 9.9007, 1.2)
    samples = merged(gyros, accels)
    assert [(s.stamp_ns, *s.gyro) for s in samples] == [(t, *rate) for t, rate in gyros]
    expected = [ramp(s.stamp_ns * 1e-9) * np.array([1, 2, 3]) for s in samples]
    np.testing.assert_allclose([s.accel for s in samples], expected, atol=1e-8)
    assert all(table(merged(gyros, accels, seed)) == table(samples) for seed in (1, 2))


def test_equal_stamps_pass_unchanged():
    gyros, accels = stream(200, np.sin), stream(200, np.cos)
    expected = [(t, *rate, *force) for (t, rate), (_, force) in zip(gyros, accels, strict=True)]
    assert table(merged(gyros, accels, 1)) == expected


def test_vibration_at_the_gyros_rate_does_not_become_a_bias():
    shaking = stream(1600, lambda t: np.cos(2 * np.pi * 200 * t), 9.9, 1.2)
    assert np.abs([s.accel for s in merged(stream(200, np.sin), shaking)[1:]]).max() < 1e-6


def test_a_gap_of_the_accelerometer_stays_a_gap():
    accels = stream(100, ramp)
    stamps_ns = [s.stamp_ns for s in merged(stream(200, np.sin), accels[:30] + accels[60:])]
    assert np.diff(stamps_ns).max() == pytest.approx(0.3e9, abs=0.011e9)


def test_a_loop_and_wild_stamps():
    gyros, accels = stream(200, np.sin), stream(63, ramp, 9.95, 1.1)
    once = table(merged(gyros, accels))
    wild_gyros = [*gyros[:50], (0, gyros[0][1]), *gyros[50:], *gyros]
    wild_accels = [*accels[:9], (10**18, accels[0][1]), *accels[9:], *accels]
    assert all(table(merged(wild_gyros, wild_accels, seed)) == 2 * once for seed in range(3))


def test_a_reading_of_the_wrong_shape_is_named():
    with pytest.raises(InputError, match="accel must be three numbers"):
        ImuMerger().add_accel(1, (1.0, 2.0))
