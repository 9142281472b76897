"""Leaves out the images that add nothing: those of a fast camera, and a driver's repeats."""

from collections.abc import Callable
from typing import Generic, TypeVar

from viinit_ros.model.status import Finding
from viinit_ros.streams.findings import Findings

Image = TypeVar("Image")

MIN_INTERVAL_NS = 22_000_000  # a camera above 45 Hz is thinned: 60 Hz gives 30
_MAX_REPEATS_NS = 260_000_000  # any longer, and the camera is frozen, or simulated and at rest
_WATCHED = 8  # images at the start that are all looked at, in case a fast stream is of repeats

_REPEATED = Finding(
    "image_repeated",
    "The camera's driver repeats images under new stamps, and the repeats were dropped. Publish "
    "at the sensor's own frame rate.",
)


class ImageFilter(Generic[Image]):
    def __init__(self, are_same: Callable[[Image, Image], bool], findings: Findings) -> None:
        self._are_same, self._findings = are_same, findings
        self._fresh: tuple[int, Image] | None = None  # the last image that differed
        self._repeats_ns: list[int] = []
        self._passed_ns = self._first_ns = -(1 << 62)
        self._count, self._has_repeated = 0, False
        # The very first image may itself have been a repeat. If so, the window must start here.
        self.restart_ns: int | None = None

    def wants(self, stamp_ns: int) -> bool:
        """If not, the image need not even be decoded."""
        return self._count < _WATCHED or self._has_repeated or not self._is_too_soon(stamp_ns)

    def add(self, stamp_ns: int, image: Image) -> list[tuple[int, Image]]:
        """The images that may go on. Repeats wait until it is clear what they are."""
        self._count += 1
        fresh = self._fresh
        if fresh is None:
            self._first_ns = stamp_ns
        elif stamp_ns > fresh[0] and self._are_same(fresh[1], image):
            self._repeats_ns.append(stamp_ns)
            if stamp_ns - fresh[0] <= _MAX_REPEATS_NS:
                return []
            stamps_ns, self._repeats_ns = self._repeats_ns, []
            return [(t, image) for t in stamps_ns if self._passes(t)]
        if self._repeats_ns:
            self._findings.report(_REPEATED)
            if not self._has_repeated and stamp_ns - self._first_ns < 2 * _MAX_REPEATS_NS:
                self.restart_ns = stamp_ns
            self._repeats_ns, self._has_repeated = [], True
        self._fresh = stamp_ns, image
        return [(stamp_ns, image)] if self._passes(stamp_ns) else []

    def _is_too_soon(self, stamp_ns: int) -> bool:
        return 0 < stamp_ns - self._passed_ns < MIN_INTERVAL_NS

    def _passes(self, stamp_ns: int) -> bool:
        if self._is_too_soon(stamp_ns):
            return False
        self._passed_ns = stamp_ns
        return True
