"""The unit B, and timings in it."""

import time
from collections.abc import Callable, Sequence
from itertools import cycle, pairwise

import cv2
import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError

_PAIRS = 16


def seconds(work: Callable[[], object]) -> float:
    """Of CPU time, which other programs disturb less than the clock's."""
    start = time.process_time()
    work()
    return time.process_time() - start


class Unit:
    """B: OpenCV's KLT on one image, 150 points, default settings, forward and back.

    A machine's speed drifts, so B is measured again beside everything that it is the unit of.
    """

    def __init__(self, images: Sequence[Array]) -> None:
        pairs = list(pairwise(images))[:: max(len(images) // _PAIRS, 1)]
        found = [(a, b, cv2.goodFeaturesToTrack(a, 150, 0.001, 15)) for a, b in pairs]
        self._jobs = [job for job in found if job[2] is not None and len(job[2]) == 150]
        if not self._jobs:
            raise InputError("no image of this recording has 150 corners: use another")
        self._next_job = cycle(self._jobs)
        self.all_s: list[float] = []
        self._fresh = 0

    def tick(self) -> None:
        a, b, corners = next(self._next_job)

        def klt() -> None:
            ahead = cv2.calcOpticalFlowPyrLK(a, b, corners, None)[0]  # type: ignore[call-overload]
            cv2.calcOpticalFlowPyrLK(b, a, ahead, None)  # type: ignore[call-overload]

        self.all_s.append(seconds(klt))

    def since_last_s(self) -> float:
        """B, over the ticks since this was last asked: at least one round of all image pairs."""
        while len(self.all_s) - self._fresh < len(self._jobs):
            self.tick()
        fresh, self._fresh = self.all_s[self._fresh :], len(self.all_s)
        return float(np.median(fresh))

    def median(self, jobs: Sequence[Callable[[], object]]) -> tuple[float, float]:
        """The jobs' median time, in seconds and in B."""
        times_s = []
        for number, job in enumerate(jobs):
            if number % 8 == 0:
                self.tick()
            times_s.append(seconds(job))
        median_s = float(np.median(times_s))
        return median_s, median_s / self.since_last_s()
