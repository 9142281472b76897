"""Pairs the second camera's images with the first's, by stamp."""

from bisect import bisect_left
from typing import Generic, TypeVar

from viinit_ros.model.status import Finding
from viinit_ros.streams.findings import Findings
from viinit_ros.streams.synchronizer import JUMP_NS

Image = TypeVar("Image")

_TOLERANCE_NS = 3_000_000  # within it, the images themselves show whether they are of one instant
_PATIENCE_NS = 500_000_000  # of the first camera's stamps, that an image waits for its partner
_NEVER_NS = -(1 << 62)
_MAX_UNPAIRED = 4  # in a row: a lost image, or a camera at a lower rate, is no fault

_MISSING = Finding(
    "no_second_images",
    "No images are arriving from the second camera, so only the first is used. Check its driver "
    "and its topic.",
)


def unsynchronized(evidence: str) -> Finding:
    return Finding(
        "stereo_unsynchronized",
        f"The two cameras are not synchronized: {evidence}. Only the first is used. Trigger both "
        "together, and give both images the same stamp.",
    )


class Pairing(Generic[Image]):
    """The pairs do not depend on how the streams interleave, unless one is half a second late."""

    def __init__(self, max_waiting: int, findings: Findings) -> None:
        self._max_waiting, self._findings = max_waiting, findings
        self._stamps_ns: list[int] = []
        self._images: list[Image] = []
        self._oldest_first_ns = self._newest_first_ns = 1 << 62
        self._newest_ns = self._passed_ns = _NEVER_NS
        self._unpaired = self._out_of_step = 0

    def note_first(self, stamp_ns: int) -> None:
        if stamp_ns < self._newest_first_ns - JUMP_NS:
            self._oldest_first_ns = stamp_ns
        self._newest_first_ns = stamp_ns

    def add_second(self, stamp_ns: int, image: Image) -> None:
        if stamp_ns < self._newest_ns - JUMP_NS:
            kept = bisect_left(self._stamps_ns, stamp_ns + JUMP_NS)
            del self._stamps_ns[kept:], self._images[kept:]
            self._newest_ns = stamp_ns
        self._newest_ns = max(self._newest_ns, stamp_ns)
        index = bisect_left(self._stamps_ns, stamp_ns)
        self._stamps_ns.insert(index, stamp_ns)
        self._images.insert(index, image)
        del self._stamps_ns[: -self._max_waiting], self._images[: -self._max_waiting]

    def is_settled(self, stamp_ns: int) -> bool:
        """Whether the partner of this image of the first camera has come, or will not."""
        silence_ns = self._newest_first_ns - max(self._newest_ns, self._oldest_first_ns)
        return self._newest_ns >= stamp_ns - _TOLERANCE_NS or silence_ns >= _PATIENCE_NS

    def partner(self, stamp_ns: int) -> Image | None:
        """Ask once for each image of the first camera, in order, when it is settled."""
        if passed := bisect_left(self._stamps_ns, stamp_ns - _TOLERANCE_NS):
            self._passed_ns = self._stamps_ns[passed - 1]
            del self._stamps_ns[:passed], self._images[:passed]
        if self._stamps_ns and self._stamps_ns[0] <= stamp_ns + _TOLERANCE_NS:
            self._unpaired = self._out_of_step = 0
            return self._images[0]
        self._unpaired += 1
        is_on_another_clock = self._newest_ns != _NEVER_NS and not (
            self._oldest_first_ns - JUMP_NS < self._newest_ns < self._newest_first_ns + JUMP_NS
        )
        self._out_of_step += bool(passed or is_on_another_clock)
        if self._unpaired >= _MAX_UNPAIRED:
            if self._out_of_step >= _MAX_UNPAIRED - 1:
                near_ns = (self._passed_ns, *self._stamps_ns[:1])
                gap_ms = min((t - stamp_ns for t in near_ns), key=abs) * 1e-6
                evidence = f"the second's stamps are {gap_ms:+.1f} ms from the first's"
                self._findings.report(unsynchronized(evidence))
            elif stamp_ns - self._passed_ns >= _PATIENCE_NS // 2:
                self._findings.report(_MISSING)
        return None
