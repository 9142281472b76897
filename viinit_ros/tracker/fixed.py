"""Leaves out features that are fixed to the camera: vehicle parts, overlays, projector dots.

When the rig turns, all of the world moves in the image. Only how far the gyro turned is used, so
neither the camera-IMU rotation nor a time offset has to be right.
"""

import math

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.model.status import Finding
from viinit_ros.streams.findings import Findings
from viinit_ros.tracker.features import Features, nearest
from viinit_ros.window.frames import MIN_FEATURES

_MIN_TURN_PX, _STILL_SHARE, _MAX_STILL_PX = 3.0, 0.2, 1.5
_FREED_PX = 3.0  # a feature that moves this far was not fixed after all
_MAX_BIAS_RAD_S = 0.35
# More than a noisy gyro's drift at rest. The second holds when no feature confirms the turn.
_MIN_TURN_RAD, _MIN_UNSEEN_TURN_RAD = 0.006, 0.012
_MIN_SPAN_S, _MAX_SPAN_S, _MAX_OFFSET_S = 0.19, 2.0, 0.3
_MIN_COUNT = 6  # fewer may lie on the turn's axis
_CONFIRMED_S = 0.35  # of staying fixed, before it is named
_SPOILING_SHARE = 0.15  # the solve would not reject so many as outliers
# Where this share of the others has a fixed nearest neighbour, a pattern lies over the scene and
# pulls at every track. So it does if turn after turn finds more.
_MINGLED_SHARE, _PATTERN_TURNS, _PATTERN_LIFETIME_S = 0.25, 3, 1.5
_TRACK = np.dtype(
    [
        ("id", np.int64),
        ("shown_id", np.int64),  # the estimator's; negative while it is left out
        ("anchor_px", float, 2),
        ("moved_px", float),  # the farthest from its anchor
        ("is_judged", bool),  # seen since the span began
        ("fixed_since_s", float),  # infinite if it is not known to be fixed
    ]
)

FIXED_PATTERN = Finding(
    "fixed_pattern",
    "The gyro turns, but all over the image things stay where they are. Turn off the camera's "
    "projector (infrared emitter), or clear its view. If there is none, check that camera and IMU "
    "are on one rigid body.",
    blocking=True,
)


class FixedFeatures:
    def __init__(self, px_per_rad: float, scale: int, findings: Findings) -> None:
        """`scale` is the size of the tracker's pixels in the camera's."""
        self.count = 0  # left out at present
        self.spoils_window = False  # the last image showed that many earlier features were fixed
        self._px_per_rad, self._scale, self._findings = px_per_rad / scale, scale, findings
        self._tracks = np.zeros(0, _TRACK)
        self._next_id = self._fruitful_turns = 0
        self._time_s = 0.0
        self._path = [(0.0, 0.0, 0.0, 0.0)]  # over the span: time, and the gyro's summed turn

    def usable(self, features: Features, turn: Array | None, duration_s: float) -> Features:
        """The others, with ids as the estimator needs them.

        `turn` is the gyro's rotation vector since the last image, or None if it cannot be used.
        """
        self._time_s += duration_s
        self.spoils_window = False
        pixels = features.pixels / self._scale
        tracks = self._follow(features.ids, pixels)
        if turn is None or self._path[-1][0] > _MAX_SPAN_S or self._judge(turn, duration_s):
            shown = tracks["shown_id"] >= 0
            tracks["anchor_px"][shown], tracks["moved_px"][shown] = pixels[shown], 0.0
            tracks["is_judged"], self._path = True, self._path[:1]
        shown_ids = tracks["shown_id"]
        self.count = int(np.count_nonzero(shown_ids < 0))
        if self.count >= _MIN_COUNT:
            self._report(pixels)
        order = np.argsort(shown_ids, kind="stable")[self.count :]
        return Features(shown_ids[order], features.pixels[order], features.bearings[order])

    def _follow(self, ids: Array, pixels: Array) -> Array:
        old = self._tracks
        known = int(np.searchsorted(ids, old["id"][-1], "right")) if len(old) else 0
        tracks = old.take(np.searchsorted(old["id"], ids[:known]))
        shifts = pixels[:known] - tracks["anchor_px"]
        moved_px = np.maximum(tracks["moved_px"], np.hypot(shifts[:, 0], shifts[:, 1]))
        tracks["moved_px"] = moved_px
        if self.count:
            self._show(tracks, (tracks["shown_id"] < 0) & (moved_px > _FREED_PX))
        if known < len(ids):
            new = np.zeros(len(ids) - known, _TRACK)
            new["id"], new["anchor_px"] = ids[known:], pixels[known:]
            new["shown_id"], new["fixed_since_s"] = -1, np.inf
            # One that appears beside a fixed one has to move before it is used.
            is_clear = np.ones(len(new), bool)
            if self.count >= _MIN_COUNT and known:
                is_clear = tracks["shown_id"][nearest(pixels[known:], pixels[:known])] >= 0
            self._show(new, is_clear)
            tracks = np.concatenate([tracks, new])
        self._tracks = tracks
        return tracks

    def _show(self, tracks: Array, which: Array) -> None:
        if count := int(np.count_nonzero(which)):
            tracks["shown_id"][which] = self._next_id + np.arange(count)
            tracks["fixed_since_s"][which] = np.inf
            self._next_id += count

    def _judge(self, turn: Array, duration_s: float) -> bool:
        """Whether the span has shown which features are fixed."""
        last, (x, y, z) = self._path[-1], turn.tolist()
        self._path.append((last[0] + duration_s, last[1] + x, last[2] + y, last[3] + z))
        span_s, tracks = self._path[-1][0], self._tracks
        if span_s < _MIN_SPAN_S:
            return False
        judged = tracks["is_judged"]
        moved_px = np.sort(tracks["moved_px"][judged & (tracks["shown_id"] >= 0)])
        seen_px = moved_px[-_MIN_COUNT] if len(moved_px) >= _MIN_COUNT else 0.0
        if not self.count and len(moved_px) >= _MIN_COUNT and moved_px[_MIN_COUNT - 1] > _FREED_PX:
            self._fruitful_turns = 0
            return True
        if seen_px > _MIN_TURN_PX:
            turn_rad, least_rad = max(self._turns_rad(0.0)), _MIN_TURN_RAD
            turn_px = min(seen_px, turn_rad * self._px_per_rad)
        else:  # the turn must then be well inside the span, in case the clocks differ
            turn_rad, least_rad = self._turns_rad(_MAX_OFFSET_S)[0], _MIN_UNSEEN_TURN_RAD
            turn_px = turn_rad * self._px_per_rad
        if turn_px < _MIN_TURN_PX or turn_rad < least_rad:
            return False
        still = judged & (tracks["moved_px"] < min(_STILL_SHARE * turn_px, _MAX_STILL_PX))
        shown = tracks["shown_id"] >= 0
        change = 1 if np.count_nonzero(still & shown) >= _MIN_COUNT else -1
        self._fruitful_turns = min(max(self._fruitful_turns + change, 0), _PATTERN_TURNS + 1)
        if np.count_nonzero(still | ~shown) >= _MIN_COUNT:
            share = (still & shown).sum() / max(int(shown.sum()), 1)
            self.spoils_window = share > _SPOILING_SHARE
            tracks["shown_id"][still] = -1
            tracks["fixed_since_s"][still & np.isinf(tracks["fixed_since_s"])] = self._time_s
        return True

    def _turns_rad(self, margin_s: float) -> tuple[float, float]:
        """In the span less a margin: how far the gyro strayed from a steady turn, which no bias
        can fake, and how much more it turned than any likely bias would."""
        end_s = self._path[-1][0] - margin_s
        rows = [row for row in self._path if margin_s <= row[0] <= end_s]
        if len(rows) < 2:
            return 0.0, 0.0
        path = np.array(rows) - rows[0]
        sway = path[:, 1:] - path[:, :1] * (path[-1, 1:] / path[-1, 0])
        steady_rad = math.hypot(*path[-1, 1:]) - _MAX_BIAS_RAD_S * path[-1, 0]
        return float((sway * sway).sum(1).max()) ** 0.5, steady_rad

    def _covers_scene(self, pixels: Array) -> bool:
        shown = self._tracks["shown_id"] >= 0
        if np.count_nonzero(shown) < MIN_FEATURES or self._fruitful_turns >= _PATTERN_TURNS:
            return True
        distances = (pixels * pixels).sum(1) - 2.0 * pixels[shown] @ pixels.T
        neighbours = np.argpartition(distances, 1)[:, 1]  # the nearest is each one itself
        return bool(np.mean(~shown[neighbours]) > _MINGLED_SHARE)

    def _report(self, pixels: Array) -> None:
        since_s = self._tracks["fixed_since_s"]
        confirmed = since_s < self._time_s - _CONFIRMED_S
        # Such a pattern shakes tracks loose all the time, so a few are enough to keep the verdict.
        enough = _MIN_COUNT if FIXED_PATTERN in self._findings.current() else MIN_FEATURES
        if np.count_nonzero(np.isfinite(since_s)) >= enough and self._covers_scene(pixels):
            self._findings.report(FIXED_PATTERN, _PATTERN_LIFETIME_S)
        elif np.count_nonzero(confirmed) >= _MIN_COUNT and not self._findings.is_blocked:
            low, high = (f(pixels[confirmed], 0) * self._scale for f in (np.min, np.max))
            message = (
                f"{self.count} of {len(pixels)} features are fixed to the camera, and are left "
                f"out: a vehicle part, an overlay or projector dots, from pixel ({low[0]:.0f}, "
                f"{low[1]:.0f}) to ({high[0]:.0f}, {high[1]:.0f}). A mask would bring the seed "
                "sooner."
            )
            self._findings.report(Finding("fixed_features", message))
