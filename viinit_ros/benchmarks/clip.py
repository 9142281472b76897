"""A recording's start, held in memory so that decoding is not timed."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import cv2
import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.front_end import FrontEnd
from viinit_ros.geometry.camera import Camera
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImageSample, ImuSample, Sample, SecondImageSample, TrackSample
from viinit_ros.model.settings import Settings
from viinit_ros.runs.attempts import Source
from viinit_ros.simulation import motions
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import simulate
from viinit_ros.window.frames import Frame

_MAX_IMAGES = 400
_LEAD_IMAGES = 3  # whose IMU data comes before an attempt's first image


class Clip:
    def __init__(self, source: Source, calibration: Calibration) -> None:
        self.calibration = calibration
        self.images: list[Array] = []
        self._samples: list[Sample] = []
        self._stamps_ns: list[int] = []
        self._places: list[int] = []  # of the images among the samples
        for sample in source.samples():
            is_view = isinstance(sample, ImageSample | TrackSample)
            if is_view and len(self._stamps_ns) == _MAX_IMAGES:
                break
            if isinstance(sample, ImageSample | SecondImageSample):
                sample = sample._replace(load=sample.load().view)
            if isinstance(sample, ImageSample):
                self.images.append(sample.load())
            if is_view:
                self._stamps_ns.append(sample.stamp_ns)
                self._places.append(len(self._samples))
            self._samples.append(sample)

    def image_stamps_ns(self) -> Array:
        return np.array(self._stamps_ns)

    def samples(self, start_ns: int | None = None) -> Iterator[Sample]:
        first = bisect_left(self._stamps_ns, start_ns or 0) - _LEAD_IMAGES
        for sample in islice(self._samples, self._places[first] if first >= 0 else 0, None):
            if isinstance(sample, ImuSample) or sample.stamp_ns >= (start_ns or 0):
                yield sample

    def frames(self) -> list[Frame]:
        """As the estimator would be given them."""
        return list(FrontEnd(self.calibration, Settings()).frames_of(self.samples()))

    def resized(self, width: int, height: int) -> "Clip":
        """The first camera's images, stretched to that size."""
        camera = resized_camera(self.calibration.camera, width, height)
        clip = Clip(self, replace(self.calibration, camera=camera, mask=None, second=None))
        clip.images = [cv2.resize(image, (width, height)) for image in self.images]
        for place, stamp_ns, image in zip(self._places, self._stamps_ns, clip.images, strict=True):
            clip._samples[place] = ImageSample(stamp_ns, image.view)
        return clip


def stand_in_images() -> list[Array]:
    """To measure B on, for a recording that holds only tracks."""
    room = simulate(motions.flight(), 0.8, scene=Room())
    return Clip(room, room.calibration).images


def resized_camera(camera: Camera, width: int, height: int) -> Camera:
    sx, sy = width / camera.width, height / camera.height
    return replace(
        camera,
        width=width,
        height=height,
        fx=camera.fx * sx,
        fy=camera.fy * sy,
        cx=(camera.cx + 0.5) * sx - 0.5,
        cy=(camera.cy + 0.5) * sy - 0.5,
    )
