"""Gives IMU samples that were stamped on arrival, several at a time, their own instants back."""

from collections.abc import Sequence

from viinit_ros.model.status import Finding
from viinit_ros.streams.findings import Findings

Reading = tuple[int, tuple[float, ...]]  # stamp, then gyro and accelerometer

_TOGETHER_NS, _TOGETHER_SHARE = 800_000, 0.3  # at most, and of the sensor's period
_MAX_BURST, _SURE_AFTER = 64, 4  # samples, and groups
# Of the recent groups, the share with several samples. Drivers that interleave the gyro's stamps
# with the accelerometer's have a few close pairs, and those are exact.
_MEMORY, _ON_ABOVE, _OFF_BELOW = 0.8, 0.55, 0.1

_BURSTS = Finding(
    "imu_bursts",
    "IMU samples are stamped on arrival, several at a time, and were spread out evenly again. "
    "Use the sensor's own stamps, or lower the link's latency timer.",
)


class BurstSpreader:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._newest: Reading | None = None
        self._period_ns = _TOGETHER_NS / _TOGETHER_SHARE
        self._first_ns = self._end_ns = 0  # the stamps of this group's first, and the last's
        self._size, self._group_count = 0, 0
        # A group with one force throughout was measured within a moment, as its stamps say.
        self._has_new_force = False
        # Until a few groups have shown otherwise, so that the first bursts are spread too.
        self._share = _ON_ABOVE
        self._held: list[Reading] | None = []  # the group so far, while bursts are seen

    def add(self, reading: Reading) -> Sequence[Reading]:
        """The readings that are ready. Sound ones pass at once."""
        newest, self._newest = self._newest or (-(1 << 63), ()), reading
        interval_ns = reading[0] - newest[0]
        is_close = 0 <= interval_ns < min(_TOGETHER_NS, _TOGETHER_SHARE * self._period_ns)
        if is_close and reading == newest:
            return (reading,) if self._held is None else ()  # a repeat, not a burst
        ready: Sequence[Reading] = ()
        if is_close and self._size < _MAX_BURST:
            self._size += 1
            self._has_new_force |= reading[1][-3:] != newest[1][-3:]
        else:
            ready = self._close_group()
            self._first_ns, self._size, self._has_new_force = reading[0], 1, False
        if self._held is None:
            return (*ready, reading)
        self._held.append(reading)
        return ready

    def _close_group(self) -> Sequence[Reading]:
        """A burst arrives just after its last sample was measured."""
        held, end_ns, size = self._held, self._first_ns, max(self._size, 1)
        period_ns, self._end_ns = (end_ns - self._end_ns) / size, end_ns
        self._group_count += 1
        if self._group_count == 3 and period_ns > 0.0:  # the first with a group before it
            self._period_ns = period_ns
        is_steady = 0.0 < period_ns < 2.0 * self._period_ns
        if period_ns > 0.0:
            self._period_ns += 0.25 * (min(period_ns, 2.0 * self._period_ns) - self._period_ns)
        is_burst = self._has_new_force and size < _MAX_BURST
        self._share = _MEMORY * self._share + (1.0 - _MEMORY) * is_burst
        self._held = [] if self._share > (_ON_ABOVE if held is None else _OFF_BELOW) else None
        if not (held and is_burst):
            return held or ()
        if self._group_count > _SURE_AFTER and self._share > _ON_ABOVE:
            self._findings.report(_BURSTS)
        # Samples that were lost must stay a gap.
        step_ns = period_ns if is_steady else self._period_ns
        return [(end_ns - round((size - 1 - k) * step_ns), r[1]) for k, r in enumerate(held)]
