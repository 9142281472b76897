"""The one interface through which images and given tracks reach the estimator."""

from typing import NamedTuple, Protocol

import numpy as np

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

    def features(
        self, trackers: Trackers, R_previous_current: Array | None, unused: int
    ) -> Features:
        """The arguments are those of `FeatureTracker.track`."""


class ImageView(NamedTuple):
    image: Array

    def features(
        self, trackers: Trackers, R_previous_current: Array | None, unused: int
    ) -> Features:
        return trackers.corners.track(self.image, R_previous_current, unused)


class TracksView(NamedTuple):
    ids: Array
    pixels: Array
    image: None = None

    def features(
        self, trackers: Trackers, R_previous_current: Array | None, unused: int
    ) -> Features:
        return trackers.given.track(self.ids, self.pixels, unused)


def are_same(one: View, other: View) -> bool:
    """Sensor noise makes any two exposures differ, so a sample of the rows tells. Blank ones
    do not count."""
    if isinstance(one, TracksView) and isinstance(other, TracksView):
        return len(one.ids) > 0 and np.array_equal(one.pixels, other.pixels, equal_nan=True)
    if one.image is None or other.image is None:
        return False
    rows = one.image[::16]
    return rows.tobytes() == other.image[::16].tobytes() and bool(rows.min() < rows.max())


def size_fault(image: Array, camera: Camera) -> str | None:
    """The rest of a sentence about images, if this one is not of the calibrated size."""
    height, width = image.shape
    if (width, height) == (camera.width, camera.height):
        return None
    return (
        f"are {width}x{height} but the calibration is for {camera.width}x{camera.height}. Set the "
        "camera to that size, or calibrate it at this one."
    )
