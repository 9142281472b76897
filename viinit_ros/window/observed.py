"""What chosen frames show, once the calibration's estimated errors are taken out."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.parts import LENS_PARTS
from viinit_ros.geometry import rotations
from viinit_ros.imu.log import ImuLog
from viinit_ros.imu.preintegration import Preintegration, Steps
from viinit_ros.model.rig import Rig
from viinit_ros.window.frames import Frame, Tracks, TrackTable
from viinit_ros.window.history import MAX_OVERHANG_S, History
from viinit_ros.window.lens import Warp

# Errors of the calibration, by the names in `parts.PARTS`. An absent one is zero.
Correction = Mapping[str, Array]

IMU_PARTS = frozenset({"time_offset", "stamp_noise", "accel_delay"})  # which need new integrals
_SPIN_UP_SPAN_S = 0.03
_STABILIZER_MEMORIES_S = (0.1, 0.4)  # between them, what a stabilizer takes for shake


def scalar(correction: Correction, name: str) -> float:
    return float(correction[name][0]) if name in correction else 0.0


def lens_warp(rig: Rig, correction: Correction) -> Warp:
    pairs = (correction.get(name, np.zeros(2)) for name in ("centre", "radial", "lens_shape"))
    return Warp(rig.camera, scalar(correction, "focal"), *pairs)


def camera_pose(rig: Rig, correction: Correction) -> tuple[Array, Array]:
    """`R_imu_cam` and `p_imu_cam`."""
    R = rig.R_imu_cam
    if "rotation" in correction:
        R = rotations.exp(correction["rotation"]) @ R
    return R, rig.p_imu_cam + correction.get("translation", 0.0)


def imu_matrices(rig: Rig, correction: Correction) -> Array | None:
    """(2, 3, 3): the gyro's and the accelerometer's, unless both are ideal."""
    gyro, accel = (scalar(correction, name) for name in ("gyro_scale", "accel_scale"))
    if not (gyro or accel):
        return rig.imu_matrices
    declared = rotations.IDENTITY if rig.imu_matrices is None else rig.imu_matrices
    return np.array([1.0 / (1.0 - gyro), 1.0 + accel])[:, None, None] * declared


class Observed:
    """M frames and the K = M - 1 steps between them. Nothing is computed before it is needed."""

    def __init__(
        self,
        table: TrackTable,
        history: History,
        rig: Rig,
        correction: Correction,
        gyro_bias: Array,
        declared_steps: Steps | None = None,
    ) -> None:
        self.table, self.rig, self.correction = table, rig, correction
        self.R_imu_cam, self.p_imu_cam = camera_pose(rig, correction)
        self._history, self._gyro_bias, self._declared_steps = history, gyro_bias, declared_steps

    def under(self, correction: Correction) -> "Observed":
        """The same frames with other errors taken out."""
        if not (correction or self.correction):
            return self
        return Observed(
            self.table, self._history, self.rig, correction, self._gyro_bias, self._declared_steps
        )

    @property
    def _frames(self) -> list[Frame]:
        return self.table.frames

    @property
    def _log(self) -> ImuLog:
        return self._history.log(self._frames[0].stamp_ns)

    @cached_property
    def strays_s(self) -> Array:
        """(M,): the stamps' distance from a steady grid."""
        return self._history.strays_s(self._frames)

    @cached_property
    def shifts_s(self) -> Array:
        """(M,): each image's time offset beyond the declared one."""
        shifts_s = np.full(len(self._frames), scalar(self.correction, "time_offset"))
        if share := scalar(self.correction, "stamp_noise"):
            shifts_s -= share * self.strays_s
        return shifts_s

    @cached_property
    def _times_s(self) -> Array:
        times_s = self._history.times_s(self._frames) + self.shifts_s
        least_s = 1e-3 * np.arange(len(times_s))  # no estimate may put images out of order
        return np.maximum.accumulate(times_s - least_s) + least_s

    @property
    def has_imu_data(self) -> bool:
        """At every image's corrected time."""
        return IMU_PARTS.isdisjoint(self.correction) or bool(
            self._times_s[-1] < 2.0 * MAX_OVERHANG_S
            and self._times_s[0] > self._log.times_s[0] - 2.0 * MAX_OVERHANG_S
        )

    @cached_property
    def steps(self) -> Steps:
        if self._declared_steps and IMU_PARTS.isdisjoint(self.correction):
            return self._declared_steps
        sums = Preintegration(self._gyro_bias)
        sums.extend(self._log.segments(self._times_s, scalar(self.correction, "accel_delay")))
        return sums.steps(range(len(self._frames)))

    @cached_property
    def readings(self) -> Array:
        """(M, 6): the gyro's and the accelerometer's, at each image."""
        return self._log.means_at(self._times_s)

    @cached_property
    def rates(self) -> Array:
        """(M, 3) rad/s, at each image."""
        return (self.readings[:, :3] - self._gyro_bias) / self._gyro_gain

    @property
    def _gyro_gain(self) -> float:
        return 1.0 - scalar(self.correction, "gyro_scale")

    def step_biases(self, gyro_bias: Array) -> Array:
        """(K, 3) rad/s: what the gyro reads beyond the rate, by its bias and by its scale."""
        biases = gyro_bias[None].repeat(len(self._frames) - 1, 0)
        if self._gyro_gain != 1.0:
            turns = rotations.log(self.steps.rotations_at(gyro_bias))
            biases += (1.0 - 1.0 / self._gyro_gain) * turns / self.steps.durations_s[:, None]
        return biases

    @cached_property
    def spin_up(self) -> Array:
        """(M, 3) rad/s^2, at each image."""
        low, high = self._log.times_s[0], self._log.times_s[-1]
        middles_s = np.clip(self._times_s, low + _SPIN_UP_SPAN_S, high - _SPIN_UP_SPAN_S)
        before, after = (self._log.means_at(middles_s + s * _SPIN_UP_SPAN_S) for s in (-1, 1))
        return (after - before)[:, :3] / (2.0 * _SPIN_UP_SPAN_S)

    @cached_property
    def shake(self) -> Array:
        """(2, M, 3) rad: the recent pan and tilt, which a stabilizer would hide."""
        turns = np.array(
            [
                self._log.recent_turns_at(self._times_s, memory_s, self._gyro_bias)
                for memory_s in _STABILIZER_MEMORIES_S
            ]
        )
        axis = self.R_imu_cam[:, 2]
        return turns - (turns @ axis)[..., None] * axis

    @cached_property
    def row_shares(self) -> Array:
        """(M, 1, N): how far below the middle row each feature lies, in image heights."""
        return self.table.pixels[:, None, :, 1] / self.rig.camera.height - 0.5

    @cached_property
    def lens_derivatives(self) -> tuple[Array, Array]:
        """As `Warp.derivatives`: (7, M, 3, N) and (7, M, N)."""
        count, features, _ = self.table.pixels.shape
        warp = lens_warp(self.rig, self.correction)
        bearings, spans = warp.derivatives(self.table.pixels.reshape(-1, 2))
        bearings = (self.R_imu_cam @ bearings).reshape(-1, 3, count, features).swapaxes(1, 2)
        return bearings, spans.reshape(-1, count, features)

    @cached_property
    def tracks(self) -> Tracks:
        bearings, seen = self._turned_tracks
        readout_s = self.rig.readout_s + scalar(self.correction, "readout")
        if readout_s:  # each row is also moved to the middle row's instant
            R_end_start = self.steps.rotations_at(self._gyro_bias).transpose(0, 2, 1)
            flows = bearings[1:] - R_end_start @ bearings[:-1]
            bearings = bearings - readout_s * self.row_shares * self.rates_of(flows, R_end_start)
        return Tracks(bearings, seen)

    def rates_of(self, flows: Array, R_end_start: Array) -> Array:
        """(M, 3, N) rad/s at the images, from the (K, 3, N) flows of the steps on either side."""
        bearings, seen = self._turned_tracks
        valid = (seen[1:] & seen[:-1])[:, None]
        rates, counts = np.zeros_like(bearings), np.zeros((len(seen), 1, seen.shape[1]))
        rates[1:], counts[1:] = flows * (valid / self.steps.durations_s[:, None, None]), valid
        rates[:-1] += R_end_start.transpose(0, 2, 1) @ rates[1:]
        counts[:-1] += valid
        rates -= bearings * (rates * bearings).sum(1, keepdims=True)
        return rates / np.maximum(counts, 1.0)

    @cached_property
    def _turned_tracks(self) -> Tracks:
        correction, (bearings, seen) = self.correction, self.table.tracks
        if "rotation" in correction:
            bearings = (self.R_imu_cam @ self.rig.R_imu_cam.T) @ bearings
        if not LENS_PARTS.isdisjoint(correction):
            pixels = self.table.pixels
            rays = lens_warp(self.rig, correction).unproject(pixels.reshape(-1, 2))
            rays = self.R_imu_cam @ rays.reshape(*pixels.shape[:2], 3).transpose(0, 2, 1)
            reached = (np.isfinite(rays[:, 0]) | ~seen).all(0)
            bearings, seen = np.where(np.isfinite(rays), rays, bearings), seen & reached
        if readout_s := self.rig.readout_s + scalar(correction, "readout"):
            # Each row is turned to the middle row's instant.
            turn, delays_s = rotations.skew(self.rates), readout_s * self.row_shares
            moved = delays_s * (turn @ bearings)
            bearings = bearings + moved + 0.5 * delays_s * (turn @ moved)
        if "stabilization" in correction:
            hidden = np.tensordot(correction["stabilization"], self.shake, 1)
            bearings = rotations.exp(-hidden) @ bearings
        if blur_s2 := scalar(correction, "gyro_filter"):
            bearings = rotations.exp(-blur_s2 * self.spin_up) @ bearings
        return Tracks(bearings, seen)
