"""Puts two disorderly streams in order, and pairs each image with the IMU data before it."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import numpy as np

from viinit_ros.imu import gaps
from viinit_ros.imu.buffer import ImuBuffer, ImuSegment
from viinit_ros.model.status import Finding
from viinit_ros.streams.bursts import BurstSpreader
from viinit_ros.streams.findings import Findings

Image = TypeVar("Image")

NOTABLE_GAP_S = 0.06  # in the IMU's data; a shorter one is mere unevenness
MAX_IMAGE_GAP_S = 0.55  # any longer, and a tracker finds look-alikes of its features
JUMP_NS = 500_000_000  # a sample this much older than its stream's newest is a restart
_SILENCE_NS = 1_000_000_000  # of one stream, on the other's stamps
_IMU_HISTORY_NS = 12_000_000_000
_MAX_IMU_SAMPLES = 50_000
_MAX_GYRO, _MAX_ACCEL = 1e4, 1e6  # beyond any sensor in any unit

_NO_IMAGES = Finding(
    "no_images", "No images are arriving. Check the camera's driver and the image topic."
)
_NO_IMU = Finding("no_imu", "No IMU data is arriving. Check the IMU's driver and the IMU topic.")
_TIME_JUMP = Finding(
    "time_jump",
    "The stamps jumped back in time, as when a bag loops or restarts. Any earlier seed is "
    "withdrawn, and initialization starts again.",
)
_IMU_NOT_FINITE = Finding(
    "imu_not_finite",
    "IMU samples with NaN, infinite or absurd values were dropped. Check the driver, and that "
    "the topic carries both gyro and accelerometer.",
)
_IMU_REPEATED = Finding(
    "imu_repeated",
    "IMU samples that repeat a stamp were dropped. Check for two publishers on the topic, or a "
    "driver whose clock stands still.",
)
_IMU_OUT_OF_ORDER = Finding(
    "imu_out_of_order", "IMU samples arrived out of order, and were sorted. Check the driver."
)
_IMAGE_OUT_OF_ORDER = Finding(
    "image_out_of_order",
    "Images that repeat a stamp or arrive out of order were dropped or sorted. Check for two "
    "publishers on the topic, and that the driver stamps its images.",
)


def clock_mismatch(imu_lead_s: float) -> Finding:
    side = "ahead of" if imu_lead_s > 0 else "behind"
    return Finding(
        "clock_mismatch",
        f"The IMU's stamps are {abs(imu_lead_s):.3f} s {side} the camera's: they are on different "
        "clocks, or one stream is that late. Stamp both from one clock.",
        blocking=True,
    )


def _imu_gap(gap_ns: int) -> Finding:
    effect = (
        "so the window started again"
        if gap_ns > gaps.MAX_GAP_NS
        else "and the motion that it missed makes the seed later or less certain"
    )
    return Finding(
        "imu_gap",
        f"The IMU data has a gap of {gap_ns * 1e-6:.0f} ms, {effect}. Check the driver, its queue "
        "depth and the link.",
    )


class Synchronizer(Generic[Image]):
    """What comes out depends on each stream's own order, not on how the two interleave."""

    def __init__(self, time_offset_s: float, max_waiting: int, findings: Findings) -> None:
        self.imu = ImuBuffer()
        self.jump_count = 0
        self._offset_ns, self._max_waiting = round(time_offset_s * 1e9), max_waiting
        self._findings = findings
        self._bursts = BurstSpreader(findings)
        self._stamps_ns: list[int] = []  # of the waiting images, IMU clock
        self._images: list[Image] = []
        self._released_ns: int | None = None
        self._newest_image_ns: int | None = None
        # Each stream's stamp when the other was last heard.
        self._imu_at_image_ns: int | None = None
        self._image_at_imu_ns: int | None = None

    def add_imu(self, stamp_ns: int, gyro_accel: tuple[float, ...]) -> None:
        self._image_at_imu_ns = self._newest_image_ns
        if not (
            math.hypot(*gyro_accel[:3]) < _MAX_GYRO and math.hypot(*gyro_accel[3:]) < _MAX_ACCEL
        ):
            self._findings.report(_IMU_NOT_FINITE)
            return
        for reading in self._bursts.add((stamp_ns, gyro_accel)):
            self._store(*reading)

    def _store(self, stamp_ns: int, gyro_accel: tuple[float, ...]) -> None:
        if self.imu.stamps_ns and stamp_ns < self.imu.stamps_ns[-1] - JUMP_NS:
            self.imu, self._imu_at_image_ns = ImuBuffer(), None
            self._jump()
        if self._imu_at_image_ns is None:
            self._imu_at_image_ns = stamp_ns
        stamps_ns = self.imu.stamps_ns
        if not self.imu.add(stamp_ns, gyro_accel):
            self._findings.report(_IMU_REPEATED)
        elif stamp_ns < stamps_ns[-1]:
            self._findings.report(_IMU_OUT_OF_ORDER)
        if len(stamps_ns) % 256 == 0:
            oldest_ns = stamps_ns[max(len(stamps_ns) - _MAX_IMU_SAMPLES, 0)]
            self.imu.drop_before(max(stamps_ns[-1] - _IMU_HISTORY_NS, oldest_ns))

    def add_image(self, camera_stamp_ns: int, image: Image) -> None:
        stamp_ns, newest_ns = camera_stamp_ns + self._offset_ns, self._newest_image_ns
        if newest_ns is not None and stamp_ns < newest_ns - JUMP_NS:
            newest_ns = self._image_at_imu_ns = None
            self._jump()
        self._imu_at_image_ns = self.imu.stamps_ns[-1] if self.imu else None
        if self._image_at_imu_ns is None:
            self._image_at_imu_ns = stamp_ns
        if newest_ns is None or stamp_ns > newest_ns:
            self._newest_image_ns = stamp_ns
        else:
            self._findings.report(_IMAGE_OUT_OF_ORDER)
            if stamp_ns in self._stamps_ns or stamp_ns <= (self._released_ns or -1):
                return
        index = bisect_left(self._stamps_ns, stamp_ns)
        self._stamps_ns.insert(index, stamp_ns)
        self._images.insert(index, image)
        if len(self._images) > self._max_waiting:
            del self._stamps_ns[0], self._images[0]

    def _jump(self) -> None:
        self.jump_count += 1
        self._stamps_ns, self._images, self._released_ns = [], [], None
        self._findings.report(_TIME_JUMP)

    @property
    def has_due_image(self) -> bool:
        # One sample more than is needed lets a swapped pair settle first.
        imu_ns = self.imu.stamps_ns
        if not (self._images and len(imu_ns) > 1 and self._stamps_ns[0] <= imu_ns[-2]):
            return False
        stamp_ns = self._stamps_ns[0]
        return self._needed_ns(stamp_ns - gaps.SHOULDER_NS, stamp_ns) <= imu_ns[-2]

    def _needed_ns(self, start_ns: int, end_ns: int) -> int:
        """How far the IMU must have come to bridge the gaps in an interval."""
        stamps_ns = self.imu.stamps_between(start_ns, end_ns)
        gap_ends_ns = stamps_ns[1:][np.diff(stamps_ns) > gaps.MIN_GAP_NS]
        return max(end_ns, int(gap_ends_ns[-1]) + gaps.SHOULDER_NS) if len(gap_ends_ns) else end_ns

    def release(
        self, may_go: Callable[[int], bool] | None = None
    ) -> Iterator[tuple[int, Image, ImuSegment | None]]:
        """Camera stamp, image, and IMU data since the last image or None after a break.

        `may_go` is asked with a camera stamp, and can hold that image back.
        """
        while self.has_due_image:
            if may_go and not may_go(self._stamps_ns[0] - self._offset_ns):
                return
            stamp_ns, image = self._stamps_ns.pop(0), self._images.pop(0)
            if stamp_ns >= self.imu.stamps_ns[0]:
                previous_ns, self._released_ns = self._released_ns, stamp_ns
                yield stamp_ns - self._offset_ns, image, self._segment(previous_ns, stamp_ns)

    def _segment(self, start_ns: int | None, end_ns: int) -> ImuSegment | None:
        if start_ns is None:
            return None
        stamps_ns, readings = self.imu.around(start_ns, end_ns)
        # The IMU's gap comes first, since images that wait through it are dropped.
        if (gap_ns := int(np.diff(stamps_ns).max(initial=0))) > NOTABLE_GAP_S * 1e9:
            lately_ns = self.imu.stamps_between(start_ns - gaps.CONTEXT_NS, end_ns)
            if gap_ns > min(2.0 * np.median(np.diff(lately_ns)), gaps.MAX_GAP_NS):  # or it is slow
                self._findings.report(_imu_gap(gap_ns))
        if gap_ns > gaps.MAX_GAP_NS:
            return None
        if (gap_s := (end_ns - start_ns) * 1e-9) > MAX_IMAGE_GAP_S or start_ns < stamps_ns[0]:
            message = (
                f"No image for {gap_s:.2f} s, so the window started again. Check the camera's "
                "driver and the link's bandwidth; the camera should run at 10 Hz or more."
            )
            self._findings.report(Finding("image_gap", message))
            return None
        if gap_ns <= gaps.MIN_GAP_NS:
            return ImuSegment.cut(stamps_ns, readings, start_ns, end_ns)
        context = self.imu.around(start_ns - gaps.CONTEXT_NS, self._needed_ns(start_ns, end_ns))
        return gaps.bridged(*context, start_ns, end_ns)

    def stall(self) -> Finding | None:
        """Why no image is being paired with IMU data, if that is so."""
        image_ns = self._newest_image_ns
        if image_ns is None:
            return _NO_IMAGES
        if not self.imu or image_ns - (self._image_at_imu_ns or image_ns) > _SILENCE_NS:
            return _NO_IMU
        imu_ns = self.imu.stamps_ns[-1]
        if imu_ns - (self._imu_at_image_ns or imu_ns) > _SILENCE_NS:
            return _NO_IMAGES
        if abs(imu_ns - image_ns) > _SILENCE_NS and (
            self._released_ns is None or image_ns > imu_ns
        ):
            return clock_mismatch((imu_ns - image_ns + self._offset_ns) * 1e-9)
        return None
