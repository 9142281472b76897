"""Independent attempts to initialize, each from its own start in a recording."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.initializer import Initializer
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImageSample, Sample, TrackSample
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding, Status
from viinit_ros.runs.reasons import Reasons

STAMP_JITTER_NS = 1_000_000  # an image this close to a limit counts as on it
_IMU_DELAY_NS = 1_000_000_000  # how long to wait, after the last image, for its IMU data


class Source(Protocol):
    def samples(self, start_ns: int | None = None) -> Iterator[Sample]: ...

    def image_stamps_ns(self) -> Array: ...


@dataclass(frozen=True)
class Attempt:
    start_ns: int  # its first image
    stamp_ns: int  # the instant of the seed, or of giving up
    seed: Seed | None
    status: Status
    findings: tuple[Finding, ...] = ()  # every kind of fault seen on the way


def attempt_starts_ns(
    source: Source, start_s: float = 0.0, every_s: float | None = None
) -> list[int]:
    """The first image at or after `start_s`, or after each multiple of `every_s` from there on."""
    stamps_ns = np.asarray(source.image_stamps_ns())
    if len(stamps_ns) == 0:
        raise InputError("the recording holds no images")
    stamps_ns = np.unique(stamps_ns[stamps_ns >= stamps_ns[0]])
    elapsed_ns = stamps_ns - stamps_ns[0] + STAMP_JITTER_NS - round(min(start_s, 1e9) * 1e9)
    if elapsed_ns[-1] < 0:
        length_s = (stamps_ns[-1] - stamps_ns[0]) * 1e-9
        raise InputError(f"the start, {start_s:g} s, is past the last image, at {length_s:.2f} s")
    stamps_ns, elapsed_ns = stamps_ns[elapsed_ns >= 0], elapsed_ns[elapsed_ns >= 0]
    if every_s is None:
        return [int(stamps_ns[0])]
    _, firsts = np.unique(elapsed_ns // max(round(min(every_s, 1e9) * 1e9), 1), return_index=True)
    return [int(stamp_ns) for stamp_ns in stamps_ns[firsts]]


def run_attempt(
    source: Source,
    calibration: Calibration,
    settings: Settings,
    start_ns: int,
    timeout_s: float | None = None,
    observe: Callable[[Initializer], None] | None = None,
) -> Attempt:
    """Run to the first seed, or with `keep_fresh` to the last. `observe` follows each image."""
    initializer = Initializer(calibration, settings)
    end_ns = (
        np.inf
        if timeout_s is None
        else start_ns + round(min(timeout_s, 1e9) * 1e9) + STAMP_JITTER_NS
    )
    last_image_ns, reasons = start_ns, Reasons(initializer)
    for sample in source.samples(start_ns):
        if isinstance(sample, ImageSample | TrackSample):
            if sample.stamp_ns > end_ns:
                view = initializer.view
                if (
                    view and view.stamp_ns >= last_image_ns
                ) or sample.stamp_ns > end_ns + _IMU_DELAY_NS:
                    break
                continue
            last_image_ns = sample.stamp_ns
        seed = initializer.add(sample)
        if reasons.observe() and observe:
            observe(initializer)
        if seed and not settings.keep_fresh:
            break
    status = reasons.outcome(last_image_ns)
    seed = initializer.seed
    stamp_ns = seed.stamp_ns if seed else last_image_ns
    return Attempt(start_ns, stamp_ns, seed, status, initializer.all_findings)
