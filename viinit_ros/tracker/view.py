"""The one interface through which images and given tracks reach the estimator."""

from typing import NamedTuple, Protocol

from viinit_ros.arrays import Array
from viinit_ros.geometry.camera import Camera
from viinit_ros.tracker.features import Features, FeatureTracker
from viinit_ros.tracker.given import GivenTracks


class Trackers(NamedTuple):
    corners: FeatureTracker
    given: GivenTracks


class View(Protocol):
    """What the camera delivered at one instant."""

    @property
    def image(self) -> Array | None: ...

    def features(self, trackers: Trackers, R_previous_current: Array | None) -> Features:
        """The rotation is the gyro's, in the camera's axes, and may be wrong."""


class ImageView(NamedTuple):
    image: Array

    def features(self, trackers: Trackers, R_previous_current: Array | None) -> Features:
        return trackers.corners.track(self.image, R_previous_current)


class TracksView(NamedTuple):
    ids: Array
    pixels: Array
    image: None = None

    def features(self, trackers: Trackers, R_previous_current: Array | None) -> Features:
        return trackers.given.track(self.ids, self.pixels)


def size_fault(image: Array, camera: Camera) -> str | None:
    """The rest of a sentence about images, if this one is not of the calibrated size."""
    height, width = image.shape
    if (width, height) == (camera.width, camera.height):
        return None
    return (
        f"are {width}x{height} but the calibration is for {camera.width}x{camera.height}. Set the "
        "camera to that size, or calibrate it at this one."
    )
