"""Scoring without truth: independent seeds, joined by the IMU, must agree on the velocity."""

import math
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.handoff.propagation import propagate
from viinit_ros.imu.gaps import CONTEXT_NS
from viinit_ros.model.rig import ImuNoise
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.seed import VELOCITY, Seed

MAX_SPAN_S = 2.5  # over a longer time the IMU's drift would hide a seed's error
MAX_CHI_SQUARE = 16.3  # with 3 degrees of freedom, honest seeds exceed it once in 1000


class Pair(NamedTuple):
    stamp_ns: int  # of the earlier seed
    span_s: float
    velocity_m_s: float  # the difference
    chi_square: float

    @property
    def disagrees(self) -> bool:
        return not self.chi_square <= MAX_CHI_SQUARE


class ImuRecord:
    """A whole recording's IMU samples, held compactly."""

    def __init__(self) -> None:
        self._stamps_ns, self._readings = array("q"), array("d")

    def add(self, sample: ImuSample) -> None:
        self._stamps_ns.append(sample.stamp_ns)
        self._readings.extend([*sample.gyro, *sample.accel])

    def stamps_ns(self) -> Array:
        """All of them, as they came."""
        return np.array(self._stamps_ns, np.int64)

    def usable(self) -> tuple[Array, Array]:
        """Increasing stamps, and (N, 6) readings of gyro and accelerometer that are numbers."""
        readings = np.array(self._readings).reshape(-1, 6)
        good = (np.abs(readings) < 1e6).all(1)
        stamps_ns, rows = np.unique(self.stamps_ns()[good], return_index=True)
        return stamps_ns, readings[good][rows]


def compare(seeds: Sequence[Seed], imu: ImuRecord, noise: ImuNoise) -> list[Pair]:
    """Each seed against the next that shares no image with it, if the IMU can reach that one."""
    stamps_ns, readings = imu.usable()
    pairs = []
    for seed, later in _neighbours(seeds):
        around_ns = [seed.imu_stamp_ns - CONTEXT_NS, later.imu_stamp_ns + CONTEXT_NS]
        rows = slice(*np.searchsorted(stamps_ns, around_ns))
        samples = map(ImuSample, stamps_ns[rows], readings[rows, :3], readings[rows, 3:])
        # On the IMU's clock, since each seed may have found another time offset.
        span_ns = later.imu_stamp_ns - seed.imu_stamp_ns
        with suppress(InputError):  # a gap too long to bridge
            carried = propagate(seed, samples, seed.stamp_ns + span_ns, noise)
            difference = carried.velocity - later.velocity
            covariance = (carried.covariance + later.covariance)[VELOCITY, VELOCITY]
            chi_square = float(difference @ np.linalg.solve(covariance, difference))
            pairs.append(Pair(seed.stamp_ns, span_ns * 1e-9, math.hypot(*difference), chi_square))
    return pairs


def gyro_bias_stray_rad_s(seeds: Sequence[Seed]) -> float:
    """The farthest that a seed's gyro bias lies from the median of all. NaN for under three."""
    if len(seeds) < 3:
        return math.nan
    biases = np.array([seed.gyro_bias for seed in seeds])
    return float(np.linalg.norm(biases - np.median(biases, axis=0), axis=1).max())


def _neighbours(seeds: Sequence[Seed]) -> Iterator[tuple[Seed, Seed]]:
    seeds = sorted(seeds, key=lambda seed: seed.imu_stamp_ns)
    for i, seed in enumerate(seeds):
        later = next((s for s in seeds[i + 1 :] if s.window_start_ns > seed.stamp_ns), None)
        if later and 0 < later.imu_stamp_ns - seed.imu_stamp_ns <= MAX_SPAN_S * 1e9:
            yield seed, later
