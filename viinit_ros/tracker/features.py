"""Corners, followed from image to image by pyramidal KLT."""

from typing import NamedTuple

import cv2
import numpy as np

from viinit_ros.core.arrays import Array
from viinit_ros.tracker.camera import Camera

T = dict(win=16, back=0.5, hp=17, q=0.003, refill=0.85, eps=0.01, blk=3, bl=1)
_LEVELS = 4
_BORDER_PX = 8


class Features(NamedTuple):
    ids: Array  # (N,) ascending
    pixels: Array  # (N, 2)
    bearings: Array  # (N, 3), camera frame


class FeatureTracker:
    def __init__(self, camera: Camera, feature_count: int) -> None:
        self._camera, self._wanted = camera, feature_count
        self._pyramid: list[Array] = []
        self._features = Features(np.empty(0, np.int64), np.empty((0, 2)), np.empty((0, 3)))
        self._surprise_px = np.empty((0, 2))
        self._next_id = 0
        self._refill_below = feature_count
        self._warm = False

    def track(self, image: Array, R_previous_current: Array | None = None) -> Features:
        pyramid = [image]
        for _ in range(_LEVELS - 1):
            pyramid.append(cv2.pyrDown(pyramid[-1]))
        half = pyramid[1]
        if T["hp"]:
            pyramid = [cv2.addWeighted(p, 1.0, cv2.blur(p, (T["hp"], T["hp"])), -1.0, 128) for p in pyramid]
        if len(self._features.ids):
            self._follow(pyramid, R_previous_current)
        self._pyramid = pyramid
        if len(self._features.ids) < self._refill_below:
            self._detect(half)
        return self._features

    def _follow(self, pyramid: list[Array], R_previous_current: Array | None) -> None:
        ids, start, bearings = self._features
        turned = start
        if R_previous_current is not None:
            turned = self._camera.project(bearings @ R_previous_current)
            turned = np.where(np.isfinite(turned), turned, start)
        end, found = self._match(pyramid, start, turned + self._surprise_px, 2 if self._warm else _LEVELS)
        if found.mean() < 0.7:
            retry = ~found
            end[retry], found[retry] = self._match(pyramid, start[retry], start[retry], _LEVELS)
        self._warm = True
        bearings = self._camera.unproject(end)
        found &= np.isfinite(bearings[:, 0])
        self._features = Features(ids[found], end[found], bearings[found])
        self._surprise_px = (end - turned)[found]

    def _match(self, pyramid: list[Array], start: Array, guess: Array, levels: int) -> tuple[Array, Array]:
        end, found = _klt(self._pyramid, pyramid, start, guess, levels)
        back, returned = _klt(pyramid, self._pyramid, end, start + np.clip(end - guess, -1, 1), T["bl"])
        limit = (self._camera.width - 1 - _BORDER_PX, self._camera.height - 1 - _BORDER_PX)
        found &= returned & (((back - start) ** 2).sum(1) < T["back"] ** 2)
        found &= ((end >= _BORDER_PX) & (end <= limit)).all(1)
        return 0.5 * (end + end + start - back) if T.get("sym") else end, found

    def _detect(self, half: Array) -> None:
        ids, pixels, bearings = self._features
        spacing = 0.45 * np.sqrt(half.size / self._wanted)
        mask = np.zeros(half.shape, np.uint8)
        b = _BORDER_PX // 2 + 1
        mask[b:-b, b:-b] = 255
        for x, y in (pixels / 2).astype(int):
            cv2.circle(mask, (int(x), int(y)), int(spacing), 0, -1)
        corners = cv2.goodFeaturesToTrack(half, self._wanted - len(ids), T["q"], spacing, mask=mask, blockSize=T["blk"])
        if corners is not None:
            new = corners[:, 0].astype(float) * 2.0
            rays = self._camera.unproject(new)
            usable = np.isfinite(rays[:, 0])
            count = int(usable.sum())
            self._features = Features(
                np.append(ids, self._next_id + np.arange(count)),
                np.vstack([pixels, new[usable]]),
                np.vstack([bearings, rays[usable]]),
            )
            typical = np.median(self._surprise_px, 0) if len(ids) else np.zeros(2)
            self._surprise_px = np.vstack([self._surprise_px, np.tile(typical, (count, 1))])
            self._next_id += count
        self._refill_below = max(int(T["refill"] * len(self._features.ids)), 30)


def _klt(source: list[Array], target: list[Array], start: Array, guess: Array, levels: int) -> tuple[Array, Array]:
    start, end = start.astype(np.float32), guess.astype(np.float32)
    for level in reversed(range(levels)):
        factor = np.float32(2**level)
        end, status, _ = cv2.calcOpticalFlowPyrLK(
            source[level], target[level], start / factor, end / factor,
            winSize=(T["win"], T["win"]), maxLevel=0,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.1 if level else T["eps"]),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW | cv2.OPTFLOW_LK_GET_MIN_EIGENVALS,
            minEigThreshold=1e-5,
        )
        end = end * factor
    return end.astype(float), status[:, 0] > 0
