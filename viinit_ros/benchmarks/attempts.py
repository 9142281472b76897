"""What whole attempts cost, seen from outside the `Initializer`."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.benchmarks.clip import Clip, resized_camera
from viinit_ros.benchmarks.timing import Unit
from viinit_ros.geometry import rotations
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.settings import Settings
from viinit_ros.runs.attempts import attempt_starts_ns, run_attempt
from viinit_ros.simulation import motions
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import default_calibration, simulate

EVERY_S, TIMEOUT_S = 0.5, 3.0
_FAULT_EVERY_S, _FAULT_TIMEOUT_S = 2.0, 5.0
_OFFSET_S, _ROTATION_RAD = 0.04, np.radians(5.0) * np.array([2.0, -2.0, 1.0]) / 3.0
_LARGE, _LARGE_HZ = (1280, 720), 30.0


class Load(NamedTuple):
    """Of a series of attempts. Costs are in B."""

    attempts: int
    seeds: int
    images: int  # that came in, whether or not they were processed
    costs: Array  # from each processed image to the next, IMU samples included

    @property
    def per_image(self) -> float:
        return float(self.costs.sum() / self.images)

    @property
    def per_seed(self) -> float:
        """The attempts that failed are paid for too."""
        return float(self.costs.sum() / self.seeds) if self.seeds else np.inf

    @property
    def slowest(self) -> float:
        return float(np.percentile(self.costs, 99))


def measure(
    clip: Clip,
    unit: Unit,
    calibration: Calibration | None = None,
    stereo: bool = False,
    every_s: float = EVERY_S,
    timeout_s: float = TIMEOUT_S,
) -> Load:
    calibration, settings = calibration or clip.calibration, Settings(stereo=stereo)
    stamps_ns, starts_ns = clip.image_stamps_ns(), attempt_starts_ns(clip, every_s=every_s)
    # An attempt that the clip's end cuts short would cost without giving a seed.
    starts_ns = [s for s in starts_ns if stamps_ns[-1] - s > timeout_s * 0.999e9] or starts_ns[:1]
    seeds, images, times_s = 0, 0, []
    marks_s: list[float] = []
    for start_ns in starts_ns:
        marks_s[:] = [time.process_time()]
        attempt = run_attempt(
            clip,
            calibration,
            settings,
            start_ns,
            timeout_s,
            lambda _: marks_s.append(time.process_time()),
        )
        times_s += np.diff([*(marks_s[:-1] or marks_s), time.process_time()]).tolist()
        seeds += attempt.seed is not None
        images += int(((stamps_ns >= start_ns) & (stamps_ns <= attempt.stamp_ns)).sum())
        for _ in range(len(marks_s) // 8 + 1):
            unit.tick()
    return Load(len(starts_ns), seeds, images, np.array(times_s) / unit.since_last_s())


def under_faults(clip: Clip, unit: Unit) -> Iterator[tuple[str, Load]]:
    """With a calibration so wrong that it must be estimated."""
    right = clip.calibration
    faults = {
        "a time offset of 40 ms": replace(right, time_offset_s=right.time_offset_s - _OFFSET_S),
        "a rotation of 5 deg": replace(
            right, R_imu_cam=rotations.exp(_ROTATION_RAD) @ right.R_imu_cam
        ),
    }
    for name, wrong in faults.items():
        yield name, measure(clip, unit, wrong, False, _FAULT_EVERY_S, _FAULT_TIMEOUT_S)


def large_streams(clip: Clip, unit: Unit) -> Iterator[tuple[str, Load, Load]]:
    """Each beside its usual stream. Only rendering can give a higher rate."""
    if clip.images:
        enlarged = measure(clip.resized(*_LARGE), unit)
        yield "this recording at 1280x720", enlarged, measure(clip, unit)
    usual = default_calibration()
    large = replace(usual, camera=resized_camera(usual.camera, *_LARGE))
    duration_s = min(np.ptp(clip.image_stamps_ns()) * 1e-9, 7.0)

    def rendered(calibration: Calibration, rate_hz: float) -> Load:
        source = simulate(
            motions.flight(),
            duration_s,
            calibration=calibration,
            scene=Room(),
            image_rate_hz=rate_hz,
        )
        return measure(Clip(source, calibration), unit)

    yield "rendered, 1280x720 at 30 Hz", rendered(large, _LARGE_HZ), rendered(usual, 20.0)
