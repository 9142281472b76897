"""Faults that show in the IMU's own last second: its rate, held or clipped readings, vibration."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.imu.gaps import MIN_GAP_NS
from viinit_ros.model.status import Finding
from viinit_ros.streams.synchronizer import NOTABLE_GAP_S

CHECK_EVERY_NS = 290_000_000
_ADVISED_RATE_HZ = 90.0
_SENSORS = (("gyro", "rad/s", slice(0, 3)), ("accelerometer", "m/s^2", slice(3, 6)))
_MIN_RANGES = np.repeat([1.0, 11.0], 3)  # no sensor saturates below these
_MIN_CLIPPED, _MAX_CLIPPED_SHARE = 4, 0.02
# Vibration, as the density of white noise that is as rough, in m/s^2/sqrt(Hz). A multirotor with
# a well-mounted IMU has 0.06 to 0.12. Rotors and motors reach 75 Hz and more, so below twice that
# rate far less of it folds down into the motion's own band.
_MAX_VIBRATION, _MAX_UNDERSAMPLED_VIBRATION, _UNDERSAMPLED_HZ = 0.2, 0.04, 150.0


class GraveFinding(Finding):
    """A fault under which even a good motion may give no seed."""


def check_imu(stamps_ns: Array, readings: Array, with_vibration: bool) -> list[Finding]:
    """Of (n, 6) readings. Only clipping blocks: the solve allows for what the others cost."""
    if len(stamps_ns) < 3:
        return []
    intervals_s = np.sort(np.diff(stamps_ns)) * 1e-9
    usual_s, longest_s = intervals_s[[len(intervals_s) // 2, -1]]
    is_lost = intervals_s > 1.8 * usual_s
    rate_hz = 1.0 / max(intervals_s[~is_lost].mean(), 1e-9)
    steps = readings[1:] - readings[:-1]
    signal = _clipped(readings, steps, stamps_ns[1:] > stamps_ns[-1] - CHECK_EVERY_NS)
    # Samples that come with gaps say little of the sensor's own rate.
    if not (signal or (is_lost.any() and longest_s > NOTABLE_GAP_S)):
        signal = _held(steps, rate_hz)
    if with_vibration and not signal:
        signal = _vibration(steps, rate_hz)
    if is_lost.any():
        message = (
            f"IMU samples are missing or stamped unevenly: gaps reach {longest_s * 1e3:.1f} ms, "
            f"against the usual {usual_s * 1e3:.1f} ms. This costs accuracy. Check the driver's "
            "queue depth, and use the sensor's own stamps."
        )
        timing: Finding | None = Finding("imu_uneven", message)
    else:
        timing = _slow("imu_too_slow", "The IMU runs at", rate_hz)
    return [finding for finding in (signal, timing) if finding]


def _slow(code: str, evidence: str, rate_hz: float) -> Finding | None:
    message = (
        f"{evidence} only {rate_hz:.0f} Hz, too slow to follow the motion well. Raise the "
        "sensor's own output rate to 100 Hz or more."
    )
    kind = GraveFinding if rate_hz * MIN_GAP_NS < 1e9 else Finding
    return kind(code, message) if rate_hz < _ADVISED_RATE_HZ else None


def _held(steps: Array, rate_hz: float) -> Finding | None:
    """A quiet, coarse sensor repeats itself too, but not at a steady beat."""
    for name, _, axes in _SENSORS:
        runs = np.diff(np.flatnonzero(steps[:, axes].any(1)))
        if len(runs) < 4 or (usual := np.median(runs)) == 1:
            continue
        evidence = (
            f"The driver repeats the {name}'s readings: it publishes at {rate_hz:.0f} Hz, but they "
            "change at"
        )
        is_steady = np.mean(abs(runs - usual) <= 1) > 0.85
        if is_steady and (finding := _slow("imu_held", evidence, rate_hz / runs.mean())):
            return finding
    return None


def _clipped(readings: Array, steps: Array, is_new: Array) -> Finding | None:
    """Readings pile up on a limit. Around a true peak, more lie just below it than on it.

    No sample shows how far beyond the limit the truth lay, so no covariance can allow for it.
    """
    differs = steps.any(1)
    signed, is_new = np.hstack([readings, -readings])[1:][differs], is_new[differs]
    peaks = signed.max(0, initial=0.0)
    on_peak = (signed == peaks).sum(0)
    near_peak = (signed > 0.98 * peaks).sum(0) - on_peak
    is_limit = (peaks > np.tile(_MIN_RANGES, 2)) & (on_peak < len(signed))
    counts = on_peak * (is_limit & (on_peak >= np.maximum(2 * near_peak, _MIN_CLIPPED)))
    if not counts.any():
        return None
    column = int(counts.argmax())
    (name, unit, _), share = _SENSORS[column % 6 // 3], counts[column] / len(signed)
    return Finding(
        "imu_clipped",
        f"The {name} saturates at {peaks[column]:.1f} {unit}, in {share:.0%} of its "
        f"{'xyz'[column % 3]} readings. Raise its range, or mount it on dampers if it vibrates.",
        blocking=bool(share > _MAX_CLIPPED_SHARE and peaks[column] in signed[is_new, column]),
    )


def _vibration(steps: Array, rate_hz: float) -> Finding | None:
    """From the median second difference, which neither motion nor a knock moves."""
    fresh = steps[steps[:, 3:].any(1), 3:]  # a reading that is repeated adds nothing to the rate
    rate_hz *= len(fresh) / len(steps)
    if len(fresh) < 10 or rate_hz * MIN_GAP_NS < 1e9:  # any slower, and motion bends them too
        return None
    bends = fresh[1:] - fresh[:-1]
    squares = np.sort((bends * bends).sum(1))
    size_m_s2 = (squares[len(squares) // 2] / (6.0 * 2.37)) ** 0.5
    if rate_hz < _UNDERSAMPLED_HZ:
        limit, fix = _MAX_UNDERSAMPLED_VIBRATION, "Raise its rate to 200 Hz or more, turn on its"
    else:
        limit, fix = _MAX_VIBRATION, "Balance the rotors, turn on the sensor's"
    if size_m_s2 < limit * rate_hz**0.5:
        return None
    kind = GraveFinding if size_m_s2 > _MAX_VIBRATION * rate_hz**0.5 else Finding
    return kind(
        "imu_vibration",
        f"The IMU vibrates by about {size_m_s2:.1f} m/s^2, which with {rate_hz:.0f} new readings "
        f"a second it cannot tell from motion. {fix} low-pass filter, or mount it on dampers.",
    )
