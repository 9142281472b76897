"""A stereo pair's pose, where a driver's P matrices, a file and TF may each tell another story.

P goes best with the intrinsics that come with it, but its sign is often wrong: depthai-ros puts
the right camera's Tx in the left camera's P, and others have published it positive. Told to
reverse that order, depthai-ros gives each camera the other's R.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.rotations import angle_rad
from viinit_ros.model.calibration import MIN_BASELINE_M

CONFLICT = "the stereo baseline"  # how each warning begins
_ALIKE_SHARE = 0.1  # of the baseline: a drawing's figure is nearer than this to a calibrated one
_ALIKE_DEG = 1.0  # less may be a trade against the principal points, between two calibrations
_MIN_COSINE = 0.9
_SIDES = {1: r"left|infra1|fisheye1|_l\b", -1: r"right|infra2|fisheye2|_r\b"}


class Source(NamedTuple):
    name: str
    T_first_second: Array
    is_optical: bool = False  # its axes are known to be the cameras' own

    @property
    def baseline_m(self) -> Array:
        return self.T_first_second[:3, 3]

    def __str__(self) -> str:
        x, y, z = self.baseline_m.round(3) + 0.0
        return f"({x:g}, {y:g}, {z:g}) m by {self.name}"


def side_by_names(topics: tuple[str, str], frames: tuple[str, str], first_holds_tx: bool) -> int:
    """+1 if the second camera is the right one, -1 if it is the left one, or else 0."""
    for names in (topics, frames):
        first, second = (
            sum(side for side, words in _SIDES.items() if re.search(words, name.lower()))
            for name in names
        )
        if first != second:
            return 1 if first > second else -1
    # CameraInfo defines a pair's first camera, which has no Tx, as the left one.
    return int(first_holds_tx and bool(re.search(r"cam(era)?_?0", topics[0])))


def agreed_pose(
    by_p: Array | None, others: list[Source], side: int, warnings: list[str]
) -> Array | None:
    """T_first_second. The `others` come best first, and `side` counts only without them."""
    others = [each for each in others if np.linalg.norm(each.baseline_m) >= MIN_BASELINE_M]
    sources = others
    if by_p is not None:
        p = Source("the CameraInfo's P", by_p)
        # Frames that are not optical ones put the baseline on another axis.
        judge = next((each for each in others if each.is_optical or _in_line(each, p)), None)
        expected_m = judge.baseline_m if judge else np.array([side, 0.0, 0.0])
        if _cosine(expected_m, p.baseline_m) < -_MIN_COSINE:
            warnings.append(
                f"{CONFLICT} is {p}, which has the wrong sign for "
                f"{judge.name if judge else 'the names of the cameras'}, as on an OAK-D: "
                "it is reversed"
            )
            p = p._replace(T_first_second=by_p.copy())
            p.T_first_second[:3, 3] *= -1.0
        sources = [judge, p, *others] if judge and not _agree(judge, p) else [p, *others]
    if not sources:
        return None
    used = sources[0]
    warnings += [
        f"{CONFLICT} is {used}, which is used, but {other}"
        + (
            f", and turned by {turn:.1f} deg"
            if (turn := _turn_deg(used, other)) > _ALIKE_DEG
            else ""
        )
        for other in sources
        if not _agree(used, other)
    ]
    return used.T_first_second


def _cosine(one: Array, other: Array) -> float:
    lengths = np.linalg.norm(one) * np.linalg.norm(other)
    return float(one @ other / lengths) if lengths else 0.0


def _in_line(one: Source, other: Source) -> bool:
    return abs(_cosine(one.baseline_m, other.baseline_m)) > _MIN_COSINE


def _turn_deg(one: Source, other: Source) -> float:
    """Only a file's rotation counts against another: TF's is often a drawing's."""
    if not (one.is_optical or other.is_optical):
        return 0.0
    return math.degrees(angle_rad(one.T_first_second[:3, :3].T @ other.T_first_second[:3, :3]))


def _agree(one: Source, other: Source) -> bool:
    difference_m = np.linalg.norm(one.baseline_m - other.baseline_m)
    is_near = bool(difference_m <= _ALIKE_SHARE * np.linalg.norm(one.baseline_m))
    return is_near and _turn_deg(one, other) <= _ALIKE_DEG
