import cv2
import numpy as np
import pytest
from support.attempts import Listed, attempt

from viinit_ros.evaluation.metrics import score
from viinit_ros.geometry import rotations
from viinit_ros.geometry.camera import Camera
from viinit_ros.model.samples import ImageSample
from viinit_ros.simulation import motions
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import simulate
from viinit_ros.tracker import features
from viinit_ros.tracker.features import FeatureTracker
from viinit_ros.tracker.given import GivenTracks

CAMERA = Camera("radtan", 640, 480, 400.0, 400.0, 320.0, 240.0, (0.0, 0.0, 0.0, 0.0))
K = np.array([[400.0, 0.0, 320.0], [0.0, 400.0, 240.0], [0.0, 0.0, 1.0]])


def texture(seed=0):
    rng = np.random.default_rng(seed)
    layers = [
        cv2.resize(rng.normal(size=(480 // s, 640 // s)), (640, 480), interpolation=cv2.INTER_CUBIC)
        for s in (4, 10, 32)
    ]
    return np.clip(110 + 20 * sum(layers), 0, 255).astype(np.uint8)


def follow(before, after, R=None):
    tracker = FeatureTracker(CAMERA, 150)
    first, second = tracker.track(before), tracker.track(after, R)
    _, i, j = np.intersect1d(first.ids, second.ids, return_indices=True)
    return first.pixels[i], second.pixels[j], second


def test_corners_cover_the_image():
    pixels = FeatureTracker(CAMERA, 150).track(texture()).pixels
    assert len(pixels) == 150
    assert np.histogram2d(*pixels.T, bins=3, range=[[0, 640], [0, 480]])[0].min() >= 8
    distances = np.linalg.norm(pixels[:, None] - pixels, axis=2) + 99 * np.eye(150)
    assert distances.min() > 10


@pytest.mark.parametrize("gain", [1.0, 0.8])
def test_a_shift_is_followed_through_a_change_of_exposure(gain):
    moved = cv2.warpAffine(texture(), np.array([[1, 0, 11.25], [0, 1, -6.5]]), (640, 480))
    start, end, _ = follow(texture(), cv2.convertScaleAbs(moved, alpha=gain))
    assert len(start) > 135
    assert np.median(np.linalg.norm(end - start - (11.25, -6.5), axis=1)) < 0.1


@pytest.mark.parametrize(
    ("angle", "sign"), [(0.25, 1.0), (0.04, -8.0)], ids=["too fast alone", "wrong gyro"]
)
def test_the_gyro_widens_the_reach_and_a_wrong_one_does_no_harm(angle, sign):
    turn = np.array([0.0, angle, 0.0])
    R = rotations.exp(turn)
    turned = cv2.warpPerspective(texture(), K @ R.T @ np.linalg.inv(K), (640, 480))
    start, end, _ = follow(texture(), turned, rotations.exp(sign * turn))
    errors = np.linalg.norm(end - CAMERA.project(CAMERA.unproject(start) @ R), axis=1)
    assert (errors < 1.5).sum() > 80


def test_covered_tracks_are_dropped_and_replaced():
    covered = texture()
    covered[:, :320] = texture(1)[:, :320]
    start, end, last = follow(texture(), covered)
    assert (start[:, 0] < 300).sum() < 20 and (start[:, 0] > 340).sum() > 60
    assert len(last.ids) > 140 and (np.diff(last.ids) > 0).all()


def test_given_tracks_get_a_new_id_after_an_interruption():
    given, pixels = GivenTracks(CAMERA), np.array([[10.0, 10.0], [20.0, 20.0], [30.0, 30.0]])
    given.track(np.array([7, 3, 5]), pixels)
    second = given.track(np.array([5, 7, 3]), np.where([[True], [True], [False]], pixels, np.nan))
    third = given.track(np.array([3, 5, 7]), pixels)
    assert second.ids.tolist() == [1, 2] and second.pixels[:, 0].tolist() == [10.0, 20.0]
    assert third.ids.tolist() == [1, 2, 3] and third.pixels[:, 0].tolist() == [20.0, 30.0, 10.0]


@pytest.mark.parametrize(("level", "noise"), [(0, 0.0), (255, 0.0), (4, 2.0), (30, 6.0)])
@pytest.mark.parametrize("fixed_pattern", [False, True])
def test_blank_and_dark_images_are_named_and_it_recovers(level, noise, fixed_pattern):
    flight = Listed.of(simulate(motions.handheld(), 1.4, scene=Room()))
    light_ns = flight.image_stamps_ns()[14]

    def darken(sample):
        if not isinstance(sample, ImageSample) or sample.stamp_ns >= light_ns:
            return sample
        rng = np.random.default_rng(0 if fixed_pattern else sample.stamp_ns)
        image = np.clip(rng.normal(level, noise, (480, 752)), 0, 255).astype(np.uint8)
        return sample._replace(load=lambda: image)

    dark = flight.with_samples(map(darken, flight.list))
    status = attempt(dark, timeout_s=0.6, allow_static=True).status
    assert status.code == "too_few_features" and "light" in status.reason
    if noise == 6.0:
        assert score(attempt(dark).seed, flight.truth).velocity_m_s < 0.06


def test_tracks_do_not_drift_while_the_view_grows_and_turns():
    tracker, image = FeatureTracker(CAMERA, 90), texture()
    first = tracker.track(image)
    for step in range(1, 16):
        warp = cv2.getRotationMatrix2D((320, 240), step, 1.018**step)
        last = tracker.track(cv2.warpAffine(image, warp, (640, 480), flags=cv2.INTER_CUBIC))
    _, i, j = np.intersect1d(first.ids, last.ids, return_indices=True)
    errors = np.linalg.norm(last.pixels[j] - first.pixels[i] @ warp[:, :2].T - warp[:, 2], axis=1)
    assert len(errors) > 35 and np.median(errors) < 0.06


def test_a_large_image_is_tracked_reduced_and_reported_in_its_own_pixels():
    camera = Camera("radtan", 1281, 961, 800.0, 800.0, 640.0, 480.0)
    image, tracker = cv2.resize(texture(), (1281, 961)), FeatureTracker(camera, 90)
    warp = cv2.getRotationMatrix2D((100, 100), 2.0, 1.0)
    first, last = tracker.track(image), tracker.track(cv2.warpAffine(image, warp, (1281, 961)))
    _, i, j = np.intersect1d(first.ids, last.ids, return_indices=True)
    errors = np.linalg.norm(last.pixels[j] - first.pixels[i] @ warp[:, :2].T - warp[:, 2], axis=1)
    assert len(errors) > 70 and np.median(errors) < 0.1 and first.pixels[:, 0].max() > 1200


def test_a_wrong_gyro_soon_costs_no_further_searches(monkeypatch):
    searches, find = [], features.find
    monkeypatch.setattr(features, "find", lambda *args: searches.append(1) or find(*args))
    tracker, image = FeatureTracker(CAMERA, 90), texture()
    for step in range(12):
        R = rotations.exp(np.array([0.1 * (-1) ** step, 0.0, 0.0]))
        last = tracker.track(np.roll(image, 3 * step, 1), R)
    assert len(searches) <= 13 and (last.ids < 90).sum() > 60


def test_no_feature_lies_on_the_mask():
    mask = np.ones((480, 640), bool)
    mask[:, 400:] = False
    tracker = FeatureTracker(CAMERA, 90, mask)
    for step in range(6):
        pixels = tracker.track(np.roll(texture(), 9 * step, 1)).pixels
        assert len(pixels) > 70 and 360 < pixels[:, 0].max() < 394
    given = GivenTracks(CAMERA, mask=mask).track(np.arange(2), np.array([[401.0, 9], [398, 9]]))
    assert given.pixels.tolist() == [[398.0, 9.0]]


def test_of_many_given_tracks_a_steady_spread_few_are_used():
    rng, given = np.random.default_rng(0), GivenTracks(CAMERA, 128)
    pixels = np.vstack([rng.uniform(0, 70, (4000, 2)), rng.uniform(0, (640, 480), (1000, 2))])
    first = given.track(np.arange(5000), pixels)
    assert np.histogram2d(*first.pixels.T, bins=2)[0].tolist() == [[32, 32], [32, 32]]
    order = rng.permutation(5000)
    for tracker in (given, GivenTracks(CAMERA, 128)):
        np.testing.assert_array_equal(tracker.track(order, pixels[order]).pixels, first.pixels)
