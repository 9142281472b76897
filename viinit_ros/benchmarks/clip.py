"""A recording's start, held in memory so that decoding is not timed."""

from collections.abc import Iterator

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.attempts import Source
from viinit_ros.calibration import Calibration
from viinit_ros.errors import InputError
from viinit_ros.estimation.window import Frame
from viinit_ros.geometry import rotations
from viinit_ros.imu.buffer import ImuBuffer, ImuSegment
from viinit_ros.samples import ImageSample, ImuSample, Sample
from viinit_ros.tracker.features import FeatureTracker

_MAX_IMAGES, _MIN_IMAGES = 400, 70


class Clip:
    def __init__(self, source: Source, calibration: Calibration) -> None:
        self.calibration = calibration
        self.images: list[Array] = []
        self._samples: list[Sample] = []
        self._stamps_ns: list[int] = []
        self._imu = ImuBuffer()
        for sample in source.samples():
            if isinstance(sample, ImuSample):
                self._imu.add(sample.stamp_ns, (*sample.gyro, *sample.accel))
            elif isinstance(sample, ImageSample):
                if len(self.images) == _MAX_IMAGES:
                    break
                self.images.append(sample.load())
                self._stamps_ns.append(sample.stamp_ns)
                sample = ImageSample(sample.stamp_ns, self.images[-1].view)
            self._samples.append(sample)
        if len(self.images) < _MIN_IMAGES:
            raise InputError(
                f"a benchmark needs {_MIN_IMAGES} images in motion: use a longer recording"
            )

    def image_stamps_ns(self) -> Array:
        return np.array(self._stamps_ns)

    def samples(self, start_ns: int | None = None) -> Iterator[Sample]:
        start_ns = start_ns or self._stamps_ns[0]
        imu_start_ns = start_ns + round((self.calibration.time_offset_s - 0.02) * 1e9)
        for sample in self._samples:
            if sample.stamp_ns >= (imu_start_ns if isinstance(sample, ImuSample) else start_ns):
                yield sample

    def steps(self) -> Iterator[tuple[int, Array, ImuSegment, Array]]:
        """Each image after the first: stamp, pixels, IMU data, and the gyro's camera rotation."""
        imu_ns = self.image_stamps_ns() + round(self.calibration.time_offset_s * 1e9)
        for i in range(1, len(imu_ns)):
            if self._imu.stamps_ns[0] <= imu_ns[i - 1] < imu_ns[i] <= self._imu.stamps_ns[-1]:
                imu = self._imu.segment(int(imu_ns[i - 1]), int(imu_ns[i]))
                R = rotations.exp(imu.turn() @ self.calibration.R_imu_cam)
                yield self._stamps_ns[i], self.images[i], imu, R

    def frames(self, feature_count: int) -> list[Frame]:
        tracker, frames = FeatureTracker(self.calibration.camera, feature_count), []
        for stamp_ns, image, imu, R in self.steps():
            features = tracker.track(image, R)
            rays = self.calibration.R_imu_cam @ features.bearings.T
            frames.append(Frame(stamp_ns, features.ids, rays, imu, features.pixels))
        return frames
