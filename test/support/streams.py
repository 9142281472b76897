"""A short stream of tiny images and IMU samples, for the tests of readers and writers."""

import numpy as np

from viinit_ros.model.samples import ImageSample, ImuSample, SecondImageSample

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


def stereo_stream():
    samples = []
    for sample in tiny_stream():
        samples.append(sample)
        if isinstance(sample, ImageSample):
            samples.append(SecondImageSample(sample.stamp_ns, (~sample.load()).copy))
    return samples


def unstamped(samples, kind, every=1):
    """With a stamp of zero on every so-manyth sample of a kind, from the first."""
    chosen = [index for index, sample in enumerate(samples) if isinstance(sample, kind)][::every]
    return [s._replace(stamp_ns=0) if index in chosen else s for index, s in enumerate(samples)]


def contents(samples):
    """Plain lists, which compare with `==`."""
    return [
        (
            type(s),
            s.stamp_ns,
            s.load().tolist() if hasattr(s, "load") else [v.tolist() for v in s[1:]],
        )
        for s in samples
    ]


def tail(samples, start_ns, imu_clock_ns=0):
    """What a recording of `samples` yields from `start_ns`."""
    imu_start_ns = start_ns + imu_clock_ns - 500_000_000
    return [
        s for s in samples if s.stamp_ns >= (imu_start_ns if isinstance(s, ImuSample) else start_ns)
    ]
