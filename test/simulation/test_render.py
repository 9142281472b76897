from dataclasses import replace

import cv2
import numpy as np
import pytest

from viinit_ros.geometry.camera import Camera
from viinit_ros.model.samples import ImageSample
from viinit_ros.simulation import motions
from viinit_ros.simulation.moving_box import MovingBox
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import default_calibration, simulate

FISHEYE = Camera("equidistant", 400, 400, 150.0, 150.0, 200.0, 200.0, (0.01, 0.0, 0.0, 0.0))


def two_images(source):
    first, *_, last = (sample for sample in source.samples() if isinstance(sample, ImageSample))
    return first.load(), last.load()


@pytest.mark.parametrize("camera", [default_calibration().camera, FISHEYE], ids=lambda c: c.model)
def test_corners_move_as_the_motion_and_the_lens_say(camera):
    calibration = replace(default_calibration(), camera=camera)
    source = simulate(motions.handheld(), 0.1, calibration=calibration, scene=Room())
    first, last = two_images(source)
    corners = cv2.goodFeaturesToTrack(first, 150, 0.01, 20)
    tracked, found, _ = cv2.calcOpticalFlowPyrLK(first, last, corners, None)
    a, b = (camera.unproject(pixels[found == 1].astype(float)) for pixels in (corners, tracked))
    R, p = motions.handheld().poses(np.array([0.0, 0.1]))
    a, b = a @ R[0].T, b @ R[1].T
    normals = np.cross(a, p[1] - p[0])
    off_plane = np.abs((normals * b).sum(1)) / np.linalg.norm(normals, axis=1)
    assert len(a) > 120
    assert np.median(off_plane) * camera.px_per_rad < 0.2  # KLT ignores perspective
    assert np.median(np.linalg.norm(a - b, axis=1)) * camera.px_per_rad > 1


def test_a_still_camera_sees_only_noise_unless_a_box_moves():
    first, last = two_images(simulate(motions.still(), 0.3, scene=Room()))
    assert (first.dtype, first.shape) == (np.uint8, (480, 752))
    assert (first - last.astype(float)).std() == pytest.approx(2 * 2**0.5, rel=0.05)
    scene = Room(box=MovingBox(), noise_grey_levels=0.0)
    first, last = two_images(simulate(motions.still(), 0.3, scene=scene))
    assert 0.25 < (first != last).mean() < 0.85
