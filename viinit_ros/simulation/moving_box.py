"""A large rigid object that moves on its own, for simulated tracks and rendered images."""

from dataclasses import dataclass, field

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.model.settings import Vector3
from viinit_ros.simulation.motions import AnalyticMotion, handheld


@dataclass(frozen=True)
class MovingBox:
    """By default it fills most of the view of a camera at the origin."""

    motion: AnalyticMotion = field(default_factory=lambda: handheld(1, rotation=0.3))
    centre_m: Vector3 = (2.2, 0.0, 0.0)  # in the world, added to the motion
    half_size_m: Vector3 = (1.2, 0.9, 0.4)  # width, height, depth

    def pose(self, time_s: float) -> tuple[Array, Array]:
        """`R_world_box` and `p_world_box`."""
        R, p = self.motion.poses(np.array([time_s]))
        return R[0], p[0] + self.centre_m


def box_crossings(origin: Array, rays: Array, half_size: Array) -> tuple[Array, Array]:
    """Per axis, the distances at which (3, N) rays enter and leave a box centred on zero.

    The origin is (3,) or (3, N). A ray hits the box if its last entry comes before its first exit.
    """
    inverse = 1 / np.copysign(np.maximum(np.abs(rays), 1e-12), rays)
    face = np.copysign(half_size.astype(rays.dtype)[:, None], rays)
    start = origin.astype(rays.dtype).reshape(3, -1)
    return (-face - start) * inverse, (face - start) * inverse
