"""Why a recording gave no seed. `viinit run` and `viinit check` both ask here, and so agree."""

import math
from collections import defaultdict
from dataclasses import replace

from viinit_ros.initializer import Initializer
from viinit_ros.model.causes import COLLECTING, STANDING_STILL
from viinit_ros.model.precedence import CAUSES, causes_first
from viinit_ros.model.status import Finding, Stage, Status

_MAX_JOLT_S = 1.0  # a rig that was disturbed for less than this has still merely stood
# A status sums up the last few seconds, so within those the latest is the best informed.
_RECENT_S = 3.0
_FLICKER_S = 0.3  # but one that held for less than this may be the chance of a single solve
_MAX_INTERVAL_S = 0.5  # a pause in the images is not spent waiting for any reason


class Reasons:
    """Call `observe` after each sample."""

    def __init__(self, initializer: Initializer) -> None:
        self._initializer, self._view = initializer, initializer.view
        self.status: Status | None = None  # after the last processed image
        self._latest: dict[str, Status] = {}
        self._waited_s: dict[str, float] = defaultdict(float)
        self._lately: dict[str, float] = defaultdict(float)  # shares of the last moments
        self._total_s = 0.0

    def observe(self) -> bool:
        """Whether an image was processed."""
        previous, view = self._view, self._initializer.view
        self._view = view
        if view is previous or view is None:
            return False
        self.status = status = self._initializer.status
        interval_s = (view.stamp_ns - previous.stamp_ns) * 1e-9 if previous else 0.0
        interval_s = min(max(interval_s, 0.0), _MAX_INTERVAL_S)
        self._total_s += interval_s
        kept = math.exp(-interval_s / _FLICKER_S)
        self._lately = defaultdict(float, {c: kept * share for c, share in self._lately.items()})
        self._lately[status.code] += 1.0 - kept
        if status.stage is not Stage.INITIALIZED:
            self._latest[status.code] = status
            self._waited_s[status.code] += interval_s
        return True

    def shares(self) -> list[tuple[Finding, float]]:
        """Each reason to wait with its share of the time, the longest first."""
        return [
            (Finding(code, self._latest[code].reason), waited_s / (self._total_s or 1.0))
            for code, waited_s in sorted(self._waited_s.items(), key=lambda item: -item[1])
        ]

    def outcome(self, last_image_ns: int) -> Status:
        """The status at the end. Without a seed, its reason is what most stood in the way."""
        last, now = self.status, self._initializer.status
        if last is None or self._view is None:
            return now
        # IMU data that outlasts the images is the end of the recording, not a stalled camera.
        # Nor is a stream's end more telling than the fault that was named before it.
        is_blocked = any(finding.blocking for finding in last.findings)
        if self._view.stamp_ns < last_image_ns and not is_blocked and now.code != "no_images":
            if now.code != last.code:
                return now
            last = now
        if self._initializer.seed:
            return last
        status = last if is_blocked else self._latest.get(self._main_wait(last), last)
        code, reason = status.code, status.reason
        for cause in reversed(causes_first(self._initializer.all_findings)):
            if cause.blocking and cause.code in CAUSES.get(code, ()):
                code, reason = cause.code, cause.message
        return replace(last, stage=status.stage, code=code, reason=reason)

    def _main_wait(self, last: Status) -> str:
        if any(finding.code == last.code for finding in last.findings):
            return last.code  # a fault that was named at last explains the waits before it
        waited_s = {code: s for code, s in self._waited_s.items() if code != COLLECTING.code}
        moving_s = {code: s for code, s in waited_s.items() if code != STANDING_STILL.code}
        if sum(moving_s.values()) > _MAX_JOLT_S:
            waited_s = moving_s  # rest is no excuse for the time in motion
        elif waited_s.get(STANDING_STILL.code, 0.0) > _MAX_JOLT_S:
            return STANDING_STILL.code
        elif last.code not in waited_s and sum(waited_s.values()) <= _MAX_JOLT_S:
            return last.code
        return max(
            waited_s, key=lambda c: waited_s[c] + _RECENT_S * self._lately[c], default=last.code
        )
