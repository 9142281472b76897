"""What a scene is given, and what it delivers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from viinit_ros.arrays import Array
from viinit_ros.calibration import Calibration
from viinit_ros.samples import Sample
from viinit_ros.simulation.motions import Motion


class View(NamedTuple):
    """Where the camera is when an image is taken."""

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


class Scene(Protocol):
    """What the camera delivers: `tracks.Tracks` or `render.Room`."""

    def samples(self, shoot: Shoot, views: Iterable[View]) -> Iterator[Sample]: ...
