"""What a scene is given, and what it delivers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.model.calibration import Calibration, SecondCamera
from viinit_ros.model.samples import Sample
from viinit_ros.simulation.motions import Motion


class View(NamedTuple):
    """Where the first camera is when an image's middle row is taken."""

    number: int
    stamp_ns: int  # camera clock
    time_s: float  # the motion's clock
    R_world_cam: Array
    p_world_cam: Array


@dataclass(frozen=True, eq=False)
class Shoot:
    """A camera on a motion. Images are taken from time `first_image_s` to `last_image_s`."""

    motion: Motion
    calibration: Calibration
    seed: int
    first_image_s: float
    last_image_s: float
    stereo: bool

    def row_poses(
        self, view: View, rows_px: Array, part: Calibration | SecondCamera
    ) -> tuple[Array, Array]:
        """`R_world_cam` and `p_world_cam` of either camera, when each of these rows is read."""
        shares = np.clip(np.nan_to_num(rows_px) / (part.camera.height - 1), 0.0, 1.0) - 0.5
        times_s = view.time_s + self.calibration.readout_s * shares
        return self.motion.at(times_s, self.calibration).camera_poses(part)


class Scene(Protocol):
    """What the camera delivers: `tracks.Tracks` or `render.Room`."""

    def samples(self, shoot: Shoot, views: Iterable[View]) -> Iterator[Sample]: ...
