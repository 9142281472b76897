"""The tree of static transforms, from `tf2_msgs/TFMessage`s. Needs no ROS."""

from typing import Any

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.calibration.formats.common import rigid, rotation_from_xyzw


class StaticTransforms:
    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Any]] = {}  # child: its parent, and T_parent_child

    def add(self, message: Any) -> None:
        """As in tf2, a frame's newest transform replaces the earlier ones."""
        for link in message.transforms:
            self._links[_name(link.child_frame_id)] = _name(link.header.frame_id), link.transform

    def between(self, target: str, source: str) -> Array | None:
        """T_target_source, or None while no chain joins the two.

        One frame given twice is no evidence: drivers with nothing to say share one name.
        """
        target, source = _name(target), _name(source)
        above_target, above_source = self._ancestors(target), self._ancestors(source)
        common = next((frame for frame in above_source if frame in above_target), None)
        if common is None or target == source:
            return None
        return np.linalg.solve(self._pose(common, target), self._pose(common, source))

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


def _name(frame: str) -> str:
    return frame.removeprefix("/")
