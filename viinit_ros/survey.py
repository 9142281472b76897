"""Every check, over a whole recording, with its rates, gaps and excitation."""

from array import array
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.attempts import Source
from viinit_ros.calibration import Calibration
from viinit_ros.diagnosis.rotation_fit import RotationFit
from viinit_ros.initializer import Initializer
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding, Stage
from viinit_ros.samples import ImuSample

_SMOOTHING_S = 0.1  # takes vibration out of the excitation
_STALLS = ("no_imu", "clock_mismatch", "image_size", "bad_image")


class StreamFigures(NamedTuple):
    sample_count: int
    duration_s: float
    rate_hz: float
    gap_count: int  # intervals over 1.5 times the usual one
    longest_interval_s: float


@dataclass(frozen=True, eq=False)
class Survey:
    images: StreamFigures
    imu: StreamFigures
    mean_force_m_s2: float
    rate_spread_rad_s: Array  # standard deviation per IMU axis
    force_spread_m_s2: Array
    median_feature_count: float
    fit: RotationFit | None  # the most certain one
    seed_count: int
    first_seed_s: float | None
    waits: list[tuple[Finding, float]]  # each reason to wait, and its share of the images
    faults: list[Finding]


class _WatchfulInitializer(Initializer):
    """Compares camera and gyro all the time, not just on suspicion."""

    def _start_over(self) -> None:
        super()._start_over()
        self._monitor.always_suspicious = True

    @property
    def fit(self) -> RotationFit | None:
        return self._monitor.fit


def survey(source: Source, calibration: Calibration, duration_s: float | None = None) -> Survey:
    initializer = _WatchfulInitializer(calibration, Settings(keep_fresh=True))
    image_ns, imu_ns, readings = array("q"), array("q"), array("d")
    feature_counts, seed_stamps_ns = [], []
    stalls: dict[str, Finding] = {}
    waits: dict[str, Finding] = {}
    wait_counts: Counter[str] = Counter()
    best_fit, view = None, None
    for sample in source.samples():
        if isinstance(sample, ImuSample):
            imu_ns.append(sample.stamp_ns)
            readings.extend([*sample.gyro, *sample.accel])
        elif duration_s and image_ns and sample.stamp_ns > image_ns[0] + duration_s * 1e9:
            break
        else:
            # Streams rarely begin together, so the first second is not held against them.
            is_late = image_ns and sample.stamp_ns > image_ns[0] + 1e9
            if is_late and (status := initializer.status).code in _STALLS:
                stalls[status.code] = Finding(status.code, status.reason, blocking=True)
            image_ns.append(sample.stamp_ns)
        if seed := initializer.add(sample):
            seed_stamps_ns.append(seed.stamp_ns)
        if initializer.view is view:
            continue
        view, status, fit = initializer.view, initializer.status, initializer.fit
        feature_counts.append(status.feature_count)
        if status.stage is not Stage.INITIALIZED:
            waits[status.code] = Finding(status.code, status.reason)
            wait_counts[status.code] += 1
        if fit and (best_fit is None or fit.doubt < best_fit.doubt):
            best_fit = fit

    if not feature_counts:
        status = initializer.status
        stalls[status.code] = Finding(status.code, status.reason, blocking=True)
    faults = {**stalls, **{finding.code: finding for finding in initializer.all_findings}}
    imu = _stream_figures(np.array(imu_ns))
    smooth = _smoothed(np.array(readings).reshape(-1, 6), imu.rate_hz)
    return Survey(
        _stream_figures(np.array(image_ns)),
        imu,
        float(np.linalg.norm(smooth[:, 3:], axis=1).mean()),
        smooth[:, :3].std(0),
        smooth[:, 3:].std(0),
        float(np.median(feature_counts or [0])),
        best_fit,
        len(seed_stamps_ns),
        (seed_stamps_ns[0] - image_ns[0]) * 1e-9 if seed_stamps_ns else None,
        [(waits[code], count / len(feature_counts)) for code, count in wait_counts.most_common()],
        list(faults.values()),
    )


def _stream_figures(stamps_ns: Array) -> StreamFigures:
    intervals_s = np.diff(np.unique(stamps_ns)) * 1e-9
    if len(intervals_s) == 0:
        return StreamFigures(len(stamps_ns), 0.0, 0.0, 0, 0.0)
    usual_s = float(np.median(intervals_s))
    gap_count = int((intervals_s > 1.5 * usual_s).sum())
    return StreamFigures(
        len(stamps_ns), intervals_s.sum(), 1.0 / usual_s, gap_count, intervals_s.max()
    )


def _smoothed(readings: Array, rate_hz: float) -> Array:
    readings = readings[(np.abs(readings) < 1e6).all(1)]
    size = max(min(round(_SMOOTHING_S * rate_hz), len(readings)), 1)
    blocks = readings[: len(readings) // size * size].reshape(-1, size, 6).mean(1)
    return blocks if len(blocks) else np.zeros((1, 6))
