import pickle
import tracemalloc
from collections import deque
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from viinit_ros.errors import InputError
from viinit_ros.model.samples import ImuSample
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import (
    PERFECT_IMU,
    ImuModel,
    default_calibration,
    simulate,
    simulate_camera,
)


def imu_arrays(source, start_ns=None):
    samples = [s for s in source.samples(start_ns) if isinstance(s, ImuSample)]
    return tuple(map(np.array, zip(*samples, strict=True)))


def test_the_imu_integrates_to_the_truth():
    imu = ImuModel(gyro_density=0.0, accel_density=0.0)
    source = simulate(motions.handheld(), 2.0, imu=imu)
    (stamps_ns, gyro, accel), truth = imu_arrays(source), source.truth
    assert np.array_equal(stamps_ns, truth.stamps_ns)
    R = Rotation.from_quat(truth.q_world_imu_xyzw)
    gained = cumulative_trapezoid(R.apply(accel - imu.accel_bias) - (0, 0, 9.81), dx=0.005, axis=0)
    assert gained == pytest.approx(truth.v_world[1:] - truth.v_world[0], abs=1e-4)
    rates = (R[:-1].inv() * R[1:]).as_rotvec() / 0.005
    assert (gyro[1:] + gyro[:-1]) / 2 - imu.gyro_bias == pytest.approx(rates, abs=1e-4)


@pytest.mark.parametrize("rate_hz", [100.0, 1000.0])
def test_noise_has_the_stated_density(rate_hz):
    imu = ImuModel(rate_hz=rate_hz)
    _, gyro, accel = imu_arrays(simulate(motions.still(), 1500 / rate_hz, imu=imu))
    assert gyro.std(0) == pytest.approx(imu.gyro_density * rate_hz**0.5, rel=0.08)
    assert accel.std(0) == pytest.approx(imu.accel_density * rate_hz**0.5, rel=0.08)


def test_vibration_is_narrow_band():
    imu = replace(PERFECT_IMU, accel_vibration_m_s2=0.7)
    accel = imu_arrays(simulate(motions.still(), 5.0, imu=imu))[2]
    power = np.abs(np.fft.rfft(accel - accel.mean(0), axis=0)) ** 2
    in_band = np.abs(np.fft.rfftfreq(len(accel), 0.005) - imu.vibration_hz) < 5
    assert accel.std(0) == pytest.approx(0.7, rel=0.1)
    assert power[in_band].sum() > 0.97 * power.sum()


def test_a_time_offset_moves_only_the_image_stamps():
    plain = simulate(motions.handheld(), 1.0)
    offset = simulate(motions.handheld(), 1.0, calibration=default_calibration(0.2))
    assert np.array_equal(offset.image_stamps_ns() + 200_000_000, plain.image_stamps_ns())
    for a, b in zip(plain.samples(), offset.samples(), strict=True):
        assert a.stamp_ns - b.stamp_ns == (0 if isinstance(a, ImuSample) else 200_000_000)
        assert np.array_equal(a[2], b[2])


def test_a_later_start_sees_the_same_imu_and_no_earlier_image():
    source = simulate(motions.handheld(), 4.0)
    start_ns = int(source.image_stamps_ns()[47])
    copy = pickle.loads(pickle.dumps(source))
    whole, late = imu_arrays(source), imu_arrays(copy, start_ns)
    assert late[0][0] == start_ns - 500_000_000
    assert np.array_equal(whole[2][-len(late[2]) :], late[2])
    images = [s.stamp_ns for s in copy.samples(start_ns) if not isinstance(s, ImuSample)]
    assert images == source.image_stamps_ns()[47:].tolist()
    assert not np.array_equal(whole[2], imu_arrays(replace(source, seed=1))[2])


def test_an_hour_is_streamed():
    tracemalloc.start()
    try:
        deque(islice(simulate(motions.flight(), 3600.0).samples(), 2000), maxlen=0)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_simulated_camera_keeps_the_recorded_imu_and_stays_within_it():
    rig = simulate(motions.flight(), 3.0)
    imu = tuple(column[40:500] for column in imu_arrays(rig))
    source = simulate_camera(imu, rig.truth, rig.calibration)
    stamps_ns = source.image_stamps_ns()
    assert imu[0][0] == stamps_ns[0] and 0 <= imu[0][-1] - stamps_ns[-1] < 50_000_000
    assert np.array_equal(imu_arrays(source)[1], imu[1])
    with pytest.raises(InputError, match="do not overlap"):
        simulate_camera((imu[0] + 10**12, *imu[1:]), rig.truth, rig.calibration)
