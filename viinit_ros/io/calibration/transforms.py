"""The tree of fixed transforms, from `tf2_msgs/TFMessage`s. Needs no ROS."""

from typing import Any

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.calibration.formats.common import rigid, rotation_from_xyzw

# Of a translation in metres, and of a quaternion, where it is a tenth of a degree.
_MAX_CHANGE = 1e-3


class FixedTransforms:
    """Those of /tf_static, and those of /tf while they do not change.

    The ZED wrapper sends its IMU's on /tf, where a gimbal's joints are too.
    """

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Any]] = {}  # child: its parent, and T_parent_child
        self._static: set[str] = set()
        self._moving: set[str] = set()

    def add(self, message: Any, is_static: bool = True) -> bool:
        """Whether it told anything new. As in tf2, the newest static transform of a frame holds."""
        has_news = False
        for stamped in message.transforms:
            child = _name(stamped.child_frame_id)
            link = _name(stamped.header.frame_id), stamped.transform
            if is_static or child not in self._links:
                self._links[child], has_news = link, True
                self._static |= {child} if is_static else set()
                self._moving.discard(child)
            elif child not in self._static | self._moving and _differ(self._links[child], link):
                self._moving.add(child)
                has_news = True
        return has_news

    def between(self, target: str, source: str) -> Array | None:
        """T_target_source, or None while no fixed chain joins the two.

        One frame given twice is no evidence: drivers with nothing to say share one name.
        """
        target, source = _name(target), _name(source)
        common = self._common(target, source)
        if common is None or target == source or self.motion_between(target, source):
            return None
        return np.linalg.solve(self._pose(common, target), self._pose(common, source))

    def motion_between(self, target: str, source: str) -> str | None:
        """Words for the link that moves, if the chain between the two has one."""
        chains = [self._ancestors(_name(frame)) for frame in (target, source)]
        if self._common(_name(target), _name(source)) is None:
            return None
        for child in sorted(self._moving & (set(chains[0]) ^ set(chains[1]))):
            return (
                f"the transform from {self._links[child][0]} to {child} on /tf changes, and "
                "camera and IMU must be rigidly joined"
            )
        return None

    def _common(self, target: str, source: str) -> str | None:
        above_target = self._ancestors(target)
        return next((frame for frame in self._ancestors(source) if frame in above_target), None)

    def _ancestors(self, frame: str) -> list[str]:
        chain = [frame]
        while chain[-1] in self._links and (parent := self._links[chain[-1]][0]) not in chain:
            chain.append(parent)
        return chain

    def _pose(self, ancestor: str, frame: str) -> Array:
        T = np.eye(4)
        while frame != ancestor:
            parent, link = self._links[frame]
            q, p = link.rotation, link.translation
            try:
                T = rigid(rotation_from_xyzw([q.x, q.y, q.z, q.w]), [p.x, p.y, p.z]) @ T
            except InputError as error:
                raise InputError(f"the transform from {parent} to {frame}: {error}") from None
            frame = parent
        return T


def _differ(one: tuple[str, Any], other: tuple[str, Any]) -> bool:
    poses = [(link.translation, link.rotation) for _, link in (one, other)]
    (p, q), (other_p, other_q) = (
        (np.array([t.x, t.y, t.z]), np.array([r.x, r.y, r.z, r.w])) for t, r in poses
    )
    turn = min(abs(q - other_q).max(), abs(q + other_q).max())
    return one[0] != other[0] or max(abs(p - other_p).max(), turn) > _MAX_CHANGE


def _name(frame: str) -> str:
    return frame.removeprefix("/")
