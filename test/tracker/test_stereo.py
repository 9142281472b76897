from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from viinit_ros import Calibration, Camera, Initializer, Settings
from viinit_ros.geometry import rotations
from viinit_ros.model.calibration import SecondCamera
from viinit_ros.model.samples import ImageSample, SecondImageSample
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import simulate
from viinit_ros.tracker.features import FeatureTracker
from viinit_ros.tracker.pyramid import Pyramid
from viinit_ros.tracker.stereo_matcher import StereoMatcher

PINHOLE = Camera("radtan", 376, 240, 230.0, 229.0, 185.0, 122.0, (-0.28, 0.074, 2e-4, 2e-5))
FISHEYE = Camera("equidistant", 400, 300, 190.0, 190.0, 203.0, 148.0, (0.01, 0.0, 0.0, 0.0))
SPHERE = Camera("double_sphere", 360, 360, 170.0, 170.0, 180.0, 178.0, (-0.2, 0.57))
LARGE = Camera("radtan", 1280, 720, 900.0, 900.0, 640.0, 360.0)


def rig(first=PINHOLE, second=PINHOLE, turn=(0.01, -0.004, 0.003), baseline_m=(0.11, 0.0, 0.0)):
    other = SecondCamera(second, rotations.exp(np.array(turn)), np.array(baseline_m))
    return Calibration(first, np.eye(3), np.zeros(3), second=other)


def wall_image(camera, R, p, depth_m):
    """A textured wall across the first camera's axis."""
    texture = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(600, 600)), (0, 0), 2.5)
    pixels = np.indices((camera.width, camera.height)).T.reshape(-1, 2)
    rays = np.nan_to_num(camera.unproject(pixels)) @ R.T
    hits = p[:2] / depth_m + rays[:, :2] / np.maximum(rays[:, 2:], 0.05)
    grid = (300 + 200 * hits).reshape(camera.height, camera.width, 2).astype(np.float32)
    return np.clip(120 + 350 * cv2.remap(texture, grid, None, cv2.INTER_CUBIC), 0, 255)


@pytest.mark.parametrize(
    ("calibration", "depth_m"),
    [
        (rig(), 0.6),
        (rig(), 1e4),
        (rig(FISHEYE, SPHERE, (0.05, -0.2, 3.1), (0.02, 0.15, 0.0)), 2.0),
        (rig(LARGE, LARGE, baseline_m=(-0.54, 0.0, 0.0)), 4.0),
    ],
    ids=["near", "infinity", "unlike lenses, upside down, one above", "large and wide"],
)
def test_matches_give_the_true_rays_under_another_exposure(calibration, depth_m):
    other = calibration.second
    first = wall_image(calibration.camera, np.eye(3), np.zeros(3), depth_m).astype(np.uint8)
    second = 0.5 * wall_image(other.camera, other.R_imu_cam, other.p_imu_cam, depth_m) + 30
    bearings = FeatureTracker(calibration.camera, 80).track(first).bearings
    matcher = StereoMatcher(calibration)
    found = matcher.match(Pyramid(first), Pyramid(second.astype(np.uint8)), bearings)
    rays = bearings[found.indices[found.allowed]]
    true = rays * depth_m / rays[:, 2:] - other.p_imu_cam
    true /= np.linalg.norm(true, axis=1, keepdims=True)
    errors_px = np.linalg.norm(found.second_rays[found.allowed] - true, axis=1) * matcher.px_per_rad
    assert found.fit and len(rays) > 45
    assert np.median(errors_px) < 0.25 and np.quantile(errors_px, 0.9) < 0.7
    if depth_m > 1e3:
        assert 0.25 < np.mean(found.disparity_px[found.allowed] < 0) < 0.75


@cache
def recorded():
    flight = simulate(motions.handheld(), 0.8, calibration=rig(), stereo=True)
    return [s._replace(load=cache(s.load)) if hasattr(s, "load") else s for s in flight.samples()]


def loaders(kind):
    return [s.load for s in recorded() if isinstance(s, kind)]


def with_images(first, second):
    loads = {ImageSample: iter(first), SecondImageSample: iter(second)}
    return [s._replace(load=next(loads[type(s)])) if type(s) in loads else s for s in recorded()]


def run(samples, calibration=None, stereo=True):
    """The initializer, and the frames that its estimator got."""
    initializer = Initializer(calibration or rig(), Settings(stereo=stereo, min_window_s=2.0))
    frames, add_frame = [], initializer._machine.add_frame
    initializer._machine.add_frame = lambda frame: frames.append(frame) or add_frame(frame)
    for sample in samples:
        initializer.add(sample)
    return initializer, frames


def matched(frames):
    return [number for number, frame in enumerate(frames) if frame.stereo]


def test_a_few_images_are_matched_whenever_the_second_ones_arrive():
    initializer, frames = run(recorded())
    assert matched(frames) == [0, 4, 8, 12, 16] and not initializer.all_findings
    assert len(initializer.view.matches) == len(frames[16].stereo.ids) > 30
    late = sorted(recorded(), key=lambda s: s.stamp_ns + 2e8 * isinstance(s, SecondImageSample))
    for frame, expected in zip(run(late)[1][::4], frames[::4], strict=True):
        np.testing.assert_array_equal(frame.stereo.second_rays, expected.stereo.second_rays)


def test_without_the_setting_the_second_camera_is_ignored():
    initializer, frames = run(recorded(), stereo=False)
    assert len(frames) == 17 and not matched(frames) and initializer.view.matches is None


def test_the_second_cameras_mask():
    mask = np.zeros((240, 376), bool)
    mask[:120] = True
    calibration = replace(rig(), second=replace(rig().second, mask=mask))
    rays = run(recorded(), calibration)[1][0].stereo.second_rays
    assert 100 < PINHOLE.project(rays @ calibration.second.R_imu_cam)[:, 1].max() < 120


@pytest.mark.parametrize(
    "code",
    [
        "stereo_swapped",
        "stereo_baseline_sign",
        "stereo_unsynchronized",
        "stereo_mismatch",
        "stereo_no_matches",
        "second_image_size",
        "no_second_images",
        "no_second_camera",
    ],
)
def test_a_fault_is_named_and_one_camera_goes_on(code):
    first, second = loaders(ImageSample), loaders(SecondImageSample)
    samples = {
        "stereo_swapped": with_images(second, first),
        "stereo_unsynchronized": with_images(first, [*second[2:], *second[-2:]]),
        "stereo_no_matches": with_images(first, [np.zeros((240, 376), np.uint8).view] * 17),
        "second_image_size": with_images(first, [np.zeros((24, 37), np.uint8).view] * 17),
        "no_second_images": [s for s in recorded() if not isinstance(s, SecondImageSample)],
    }.get(code, recorded())
    calibration = {
        "stereo_mismatch": rig(turn=(0.025, -0.004, 0.003)),
        "stereo_baseline_sign": rig(baseline_m=(-0.11, 0.0, 0.0)),
        "no_second_camera": replace(rig(), second=None),
    }.get(code)
    initializer, frames = run(samples, calibration)
    assert [finding.code for finding in initializer.all_findings] == [code]
    assert len(frames) == 17 and not matched(frames)


def test_between_rectified_cameras_a_swap_and_a_wrong_sign_are_named_together():
    flight = simulate(motions.handheld(), 0.2, calibration=rig(turn=(0, 0, 0)), stereo=True)
    initializer, _ = run(flight.samples(), rig(turn=(0, 0, 0), baseline_m=(-0.11, 0.0, 0.0)))
    (finding,) = initializer.all_findings
    assert "are swapped" in finding.message and "wrong sign" in finding.message
