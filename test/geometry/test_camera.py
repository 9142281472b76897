import dataclasses
import pickle

import cv2
import numpy as np
import pytest

from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera

CAMERAS = {
    "radtan": Camera("radtan", 752, 480, 458, 457, 367, 248, (-0.283, 0.074, 2e-3, -1e-3)),
    "radtan_k3": Camera("radtan", 640, 480, 600, 601, 322, 236, (0.13, -0.45, -1e-3, 4e-4, 0.41)),
    "rational": Camera(
        "rational", 1280, 720, 605, 604, 638, 366, (0.5, -2.6, 5e-4, -2e-4, 1.5, 0.38, -2.4, 1.42)
    ),
    "ideal": Camera("radtan", 640, 480, 400, 400, 320, 240),
    "equidistant": Camera("equidistant", 512, 512, 191, 190, 255, 257, (3e-3, 7e-4, -2e-3, 2e-4)),
    "mei": Camera("mei", 752, 480, 2139, 2132, 361, 248, (3.63, 1.18, 15.5, -8e-4, 7e-4)),
    "mei_wide": Camera("mei", 800, 800, 350, 350, 400, 400, (0.9, -0.05, 0.01, 1e-3, -1e-3)),
    "double_sphere": Camera("double_sphere", 512, 512, 158, 157, 255, 257, (-0.17, 0.59)),
    "extended_unified": Camera("extended_unified", 512, 512, 191, 190, 255, 257, (0.6, 1.04)),
    "fov": Camera("fov", 640, 480, 256, 257, 327, 229, (0.92,)),
}
every_camera = pytest.mark.parametrize("camera", CAMERAS.values(), ids=CAMERAS)


def grid(camera):
    u, v = np.meshgrid(np.linspace(0, camera.width, 31), np.linspace(0, camera.height, 31))
    return np.column_stack([u.ravel(), v.ravel()])


def reference_pixels(camera, rays):
    """OpenCV's projection, or the formula of the model's paper."""
    K = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1.0]])
    d, zero = np.array(camera.distortion), np.zeros(3)
    if camera.model == "equidistant":
        return cv2.fisheye.projectPoints(rays[None], zero, zero, K, d)[0][0]
    (x, y, z), focal, centre = rays.T, K.diagonal()[:2], K[:2, 2]
    if camera.model == "extended_unified":
        norm = d[0] * np.sqrt(d[1] * (x * x + y * y) + z * z) + (1 - d[0]) * z
        return rays[:, :2] / norm[:, None] * focal + centre
    if camera.model == "fov":
        r = np.hypot(x, y) / z
        gain = np.arctan(2 * r * np.tan(d[0] / 2)) / (r * d[0])
        return rays[:, :2] * (gain / z)[:, None] * focal + centre
    if camera.model in ("mei", "double_sphere"):
        rays = rays / np.linalg.norm(rays, axis=1, keepdims=True) + [0, 0, d[0]]
        d = d[1:]
    if camera.model == "double_sphere":
        rays[:, 2] = d[0] * np.linalg.norm(rays, axis=1) + (1 - d[0]) * rays[:, 2]
        d = d[1:]
    return cv2.projectPoints(rays, zero, zero, K, d if len(d) else None)[0][:, 0]


@every_camera
def test_projection_matches_the_reference(camera):
    rays = np.random.default_rng(0).uniform([-1.5, -1, 2], [1.5, 1, 4], (200, 3))
    np.testing.assert_allclose(camera.project(rays), reference_pixels(camera, rays), atol=1e-8)


@every_camera
def test_unprojection_inverts_projection_out_to_the_corners(camera):
    pixels = np.vstack([grid(camera), [camera.cx, camera.cy]])
    bearings = camera.unproject(pixels)
    np.testing.assert_allclose(np.linalg.norm(bearings, axis=1), 1, atol=1e-12)
    np.testing.assert_allclose(camera.project(bearings), pixels, atol=2e-4, rtol=0)


@every_camera
def test_px_per_rad_is_the_slope_at_the_centre(camera):
    moved = camera.project(np.array([[1e-5, 1e-5, 1.0]]))[0] - (camera.cx, camera.cy)
    assert camera.px_per_rad == pytest.approx(moved.mean() / 1e-5, rel=1e-5)


@pytest.mark.parametrize("name", ["equidistant", "mei_wide", "double_sphere", "extended_unified"])
def test_fisheyes_see_behind_the_image_plane(name):
    ray = np.array([[0.7, 0.68, -0.2]]) / np.linalg.norm([0.7, 0.68, -0.2])
    np.testing.assert_allclose(CAMERAS[name].unproject(CAMERAS[name].project(ray)), ray, atol=1e-6)


@pytest.mark.filterwarnings("error")
def test_what_lies_outside_the_model_is_nan_and_leaves_the_rest_alone():
    folding = Camera("radtan", 640, 480, 400, 400, 320, 240, (-0.3, 0, 1e-3, 1e-3))
    pixels = folding.project(
        np.array([[0, 0, -1], [1.8, 0, 1], [0, 0, 0], [np.nan, 0, 1], [0, 0, 1]])
    )
    assert np.isnan(pixels[:4]).all() and pixels[4].tolist() == [320, 240]
    bearings = folding.unproject(np.array([[0, 0], [1e7, 1e7], [np.nan, 0], [320, 240]]))
    assert np.isnan(bearings[:3]).all() and bearings[3].tolist() == [0, 0, 1]


def test_takes_empty_and_single_precision_arrays_and_pickles():
    camera = CAMERAS["radtan"]
    assert camera.unproject(np.zeros((0, 2))).shape == (0, 3)
    assert camera.project(np.zeros((0, 3))).shape == (0, 2)
    copy, pixels = pickle.loads(pickle.dumps(camera)), np.array([[10, 20]])
    assert copy == camera
    np.testing.assert_array_equal(copy.unproject(np.float32(pixels)), camera.unproject(pixels))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"model": "taylor"}, "unknown camera model"),
        ({"model": "fov", "distortion": (53,)}, "radians"),
        ({"model": "extended_unified", "distortion": (0.6, -1)}, "beta > 0"),
        ({"distortion": (0.1, 0.2)}, "takes k1, k2, p1, p2"),
        ({"fx": float("nan")}, "finite"),
        ({"fx": 0.61}, "in pixels"),
        ({"fy": -400}, "in pixels"),
        ({"width": 300}, "principal point"),
        ({"width": 752.5}, "whole pixels"),
        ({"height": 10**6}, "outside the limits"),
        ({"distortion": (-28.3, 0, 0, 0)}, "folds the image"),
        ({"model": "double_sphere", "distortion": (0, 1.5)}, "alpha"),
    ],
)
def test_impossible_cameras_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        dataclasses.replace(CAMERAS["radtan"], **change)
