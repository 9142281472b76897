"""A thermal camera's counts, and an ordinary camera's 16 bits."""

import cv2
import numpy as np
import pytest

from viinit_ros import Camera
from viinit_ros.io.tones import Tones
from viinit_ros.tracker.features import FeatureTracker

CAMERA = Camera("radtan", 320, 256, 300.0, 300.0, 160.0, 128.0)
SCENE = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(256, 400)), (0, 0), 3.0)
SCENE = (SCENE - SCENE.min()) / np.ptp(SCENE)


def counts(number, span=100, base=7900, shift=0):
    """The view pans by a pixel an image."""
    noise = np.random.default_rng(number).normal(0, span / 80, (256, 320))
    return (base + span * SCENE[:, number : number + 320] + noise).astype(np.uint16) << shift


@pytest.mark.parametrize(
    "span, base, shift", [(100, 7900, 0), (40, 300, 0), (100, 7900, 2), (900, 29_500, 0)]
)
def test_raw_counts_are_tracked_past_dead_pixels_a_hot_object_and_a_shutter(span, base, shift):
    tones, tracker, views = Tones(), FeatureTracker(CAMERA, 80), []
    for number in range(12):
        image = counts(number, span, base + 5 * span * (number >= 8), shift)
        image[5, 5], image[9, 9] = 0, 65535
        image[:40] += 3000 * (number >= 4)
        views.append(tracker.track(tones.to_8_bits(image)))
    _, first, last = np.intersect1d(views[0].ids, views[-1].ids, return_indices=True)
    flows = views[-1].pixels[last] - views[0].pixels[first]
    assert len(flows) > 45 and np.median(np.abs(flows - [-11, 0])) < 0.3


def test_a_hot_object_that_comes_and_goes_makes_no_flicker():
    tones, greys = Tones(), []
    for number in range(20):
        image = counts(number)
        image[:50] += 4000 * (number % 2)
        greys.append(tones.to_8_bits(image)[60:, 20 - number : 300 - number])
    assert np.abs(np.diff([grey.mean() for grey in greys])).max() < 1.5
    assert min(grey.std() for grey in greys) > 20


def test_a_repeated_image_comes_out_the_same():
    tones = Tones()
    tones.to_8_bits(counts(0))
    np.testing.assert_array_equal(tones.to_8_bits(counts(50)), tones.to_8_bits(counts(50)))


def test_a_covered_lens_gets_no_corners_and_an_ordinary_stream_keeps_its_scale():
    tones, bright = Tones(), (SCENE[:, :320] * 65535).astype(np.uint16)
    covered = np.random.default_rng(0).normal(4000, 30, bright.shape).astype(np.uint16)
    assert len(FeatureTracker(CAMERA, 80).track(tones.to_8_bits(covered)).ids) < 5
    for image in (bright, bright // 50):
        np.testing.assert_array_equal(tones.to_8_bits(image), image >> 8)
