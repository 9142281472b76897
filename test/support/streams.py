"""A short stream of tiny images and IMU samples, for the tests of readers and writers."""

import numpy as np

from viinit_ros.samples import ImageSample, ImuSample

START_NS = 1_600_000_000_123_456_789


def tiny_stream(imu_clock_ns=0):
    """Two seconds at 100 Hz and 10 Hz, with every sample different."""
    random, samples = np.random.default_rng(0), []
    for k in range(200):
        stamp_ns = START_NS + k * 10_000_000
        samples.append(ImuSample(stamp_ns + imu_clock_ns, *random.normal(size=(2, 3))))
        if k % 10 == 0:
            image = random.integers(0, 256, (6, 8), dtype=np.uint8)
            samples.append(ImageSample(stamp_ns, image.copy))
    return samples


def contents(samples):
    """Plain lists, which compare with `==`."""
    return [
        (s.stamp_ns, s.load().tolist() if isinstance(s, ImageSample) else [*s.gyro, *s.accel])
        for s in samples
    ]


def tail(samples, start_ns, imu_clock_ns=0):
    """What a recording of `samples` yields from `start_ns`."""
    imu_start_ns = start_ns + imu_clock_ns - 500_000_000
    return [
        s for s in samples if s.stamp_ns >= (imu_start_ns if isinstance(s, ImuSample) else start_ns)
    ]
