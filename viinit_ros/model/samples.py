"""Stamped sensor samples, as recordings and simulations yield them."""

from collections.abc import Callable
from typing import NamedTuple

from viinit_ros.arrays import Array


class ImuSample(NamedTuple):
    stamp_ns: int
    gyro: Array  # rad/s
    accel: Array  # specific force, m/s^2


class ImageSample(NamedTuple):
    stamp_ns: int
    load: Callable[[], Array]  # decodes on demand, to 8-bit grey; may raise InputError


class TrackSample(NamedTuple):
    stamp_ns: int
    ids: Array  # (N,) integers, stable from image to image
    pixels: Array  # (N, 2), as seen: not undistorted


class SecondImageSample(NamedTuple):
    """From the second camera. Sources yield these only when asked for stereo."""

    stamp_ns: int
    load: Callable[[], Array]


Sample = ImuSample | ImageSample | TrackSample | SecondImageSample
