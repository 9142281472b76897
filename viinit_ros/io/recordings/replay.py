"""Overlapping passes over a recording that read and decode each sample once."""

from collections.abc import Callable, Iterator
from functools import cache

from viinit_ros.arrays import Array
from viinit_ros.io.recordings.recording import Recording
from viinit_ros.io.recordings.timeline import IMU_LEAD_NS, SECOND_LEAD_NS
from viinit_ros.model.samples import ImageSample, ImuSample, Sample, SecondImageSample

_LEADS_NS = {ImuSample: IMU_LEAD_NS, SecondImageSample: SECOND_LEAD_NS}
_NEAR_NS = 10**9


class Replay:
    """Yields what the recording does, for one pass at a time.

    A pass goes on from the one before, unless that was longer than `max_images`, ended long before
    the new start, or met stamps that jump.
    """

    def __init__(self, recording: Recording, max_images: int) -> None:
        self._recording, self._max_images = recording, max_images
        self._rest: Iterator[Sample] | None = None  # what follows the kept samples
        self._kept: list[Sample] = []
        self._start_ns = 0

    def image_stamps_ns(self) -> Array:
        return self._recording.image_stamps_ns()

    def samples(self, start_ns: int | None = None) -> Iterator[Sample]:
        if start_ns is None:
            yield from self._recording.samples()
            return
        newest_ns = self._kept[-1].stamp_ns if self._kept else start_ns
        rest = self._rest if self._start_ns <= start_ns <= newest_ns + _NEAR_NS else None
        is_wanted = _wanted_from(start_ns) if rest else None
        if rest is None:
            rest, self._kept, newest_ns = self._recording.samples(start_ns), [], start_ns
        self._rest, self._start_ns = rest, start_ns
        self._kept = list(filter(is_wanted, self._kept))
        yield from self._kept
        images = sum(not isinstance(sample, ImuSample) for sample in self._kept)
        for sample in filter(is_wanted, rest):
            images += not isinstance(sample, ImuSample)
            jumps = not sample.stamp_ns or abs(sample.stamp_ns - newest_ns) > _NEAR_NS
            if jumps or images > self._max_images:
                self._rest, self._kept = None, []
            if self._rest is not None:
                if isinstance(sample, ImageSample | SecondImageSample):
                    sample = sample._replace(load=cache(sample.load))
                self._kept.append(sample)
            newest_ns = sample.stamp_ns
            yield sample


def _wanted_from(start_ns: int) -> Callable[[Sample], bool]:
    verdicts: dict[type, bool] = {}

    def is_wanted(sample: Sample) -> bool:
        kind = type(sample)
        if sample.stamp_ns:  # one without a stamp goes with its predecessor
            verdicts[kind] = sample.stamp_ns >= start_ns - _LEADS_NS.get(kind, 0)
        return verdicts.get(kind, False)

    return is_wanted
