"""Where a recording's samples belong in time, whatever is wrong with their stamps."""

from collections.abc import Sequence

import numpy as np

from viinit_ros.arrays import Array

IMU_LEAD_NS = 500_000_000  # of IMU data before the first image that is asked for
SECOND_LEAD_NS = 5_000_000  # the second camera's stamps may be a little earlier
_RESTART_NS = 10**9  # a longer step back is a restart, a shorter one a swap


class Timeline:
    """Streams on the first camera's clock, as they would arrive live. Their samples keep their
    own stamps: naming the faults in those is left to the initializer.

    Stream 0 is the first camera's. `leads_ns` say how long before a start each stream is wanted.
    """

    def __init__(self, stamps_ns: Sequence[Array], leads_ns: Sequence[int]) -> None:
        is_set = [_is_set(stamps) for stamps in stamps_ns]
        self.image_stamps_ns = stamps_ns[0][is_set[0]] if is_set[0].any() else stamps_ns[0]
        self.clocks_ns = [
            _clock_offset_ns(_without_spikes(stamps[mask]), _without_spikes(self.image_stamps_ns))
            if mask.any() and is_set[0].any()
            else 0
            for stamps, mask in zip(stamps_ns, is_set, strict=True)
        ]
        self._leads_ns = leads_ns
        self._times_ns = _filled(
            [stamps - clock for stamps, clock in zip(stamps_ns, self.clocks_ns, strict=True)],
            is_set,
        )

    def first_stamps_ns(self, start_ns: int) -> list[int]:
        """From which stamp each stream is wanted, on its own clock."""
        pairs = zip(self._leads_ns, self.clocks_ns, strict=True)
        return [start_ns - lead_ns + clock_ns for lead_ns, clock_ns in pairs]

    def wanted(self, start_ns: int) -> list[Array]:
        """For each stream, which of its samples."""
        pairs = zip(self._times_ns, self._leads_ns, strict=True)
        return [times_ns >= start_ns - lead_ns for times_ns, lead_ns in pairs]

    def merged_order(self, ranks: Sequence[int]) -> Array:
        """Indices into the joined streams, by time as far as each stream's own order allows.

        At the same time, the stream of lower rank comes first.
        """
        streams_ns = [_without_spikes(times_ns) for times_ns in self._times_ns]
        restarts = [np.flatnonzero(np.diff(stamps) < -_RESTART_NS) + 1 for stamps in streams_ns]
        if len({len(indices) for indices in restarts}) > 1:
            restarts = [indices[:0] for indices in restarts]
        laps, times = [], []
        for stamps, indices in zip(streams_ns, restarts, strict=True):
            for lap, part in enumerate(np.split(stamps, indices)):
                laps.append(np.full(len(part), lap))
                times.append(np.maximum.accumulate(part))
        ties = np.repeat(ranks, [len(stamps) for stamps in streams_ns])
        return np.lexsort((ties, np.concatenate(times), np.concatenate(laps)))


def _is_set(stamps_ns: Array) -> Array:
    """A stamp of zero was never filled in, unless it is the first tick of a simulator's clock."""
    is_set = stamps_ns != 0
    if is_set.any() and abs(stamps_ns[is_set][0]) <= _RESTART_NS:
        is_set[0] = True
    return is_set


def _filled(times_ns: list[Array], is_set: list[Array]) -> list[Array]:
    """A sample without a stamp follows its predecessor. A stream without any is spread evenly."""
    known = (times[mask] for times, mask in zip(times_ns, is_set, strict=True) if mask.any())
    span_ns = _without_spikes(next(known, np.array([0, _RESTART_NS])))
    filled = []
    for times, mask in zip(times_ns, is_set, strict=True):
        if mask.any():
            filled.append(times[mask][np.maximum(np.cumsum(mask) - 1, 0)])
        else:
            spread = np.linspace(0, np.ptp(span_ns), len(times))
            filled.append(span_ns.min() + spread.astype(np.int64))
    return filled


def _without_spikes(stamps_ns: Array) -> Array:
    """A running median of three, so that one wild stamp does not hold up its stream."""
    if len(stamps_ns) < 3:
        return stamps_ns
    padded = np.concatenate([stamps_ns[1:2], stamps_ns, stamps_ns[-2:-1]])
    median = np.sort([padded[:-2], padded[1:-1], padded[2:]], axis=0)[1]
    return np.where(np.abs(stamps_ns - median) > _RESTART_NS, median, stamps_ns)


def _clock_offset_ns(stamps_ns: Array, image_stamps_ns: Array) -> int:
    """Zero, unless a stream and the images lie apart: then how much later it begins."""
    gap_ns = max(
        int(stamps_ns.min()) - int(image_stamps_ns.max()),
        int(image_stamps_ns.min()) - int(stamps_ns.max()),
    )
    return int(stamps_ns[0]) - int(image_stamps_ns[0]) if gap_ns > IMU_LEAD_NS else 0
