"""The second camera, the rolling shutter and the IMU's matrices, against the true geometry."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from viinit_ros.errors import InputError
from viinit_ros.model.samples import ImageSample, ImuSample, SecondImageSample
from viinit_ros.simulation import motions
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import PERFECT_IMU, ImuModel, default_calibration, simulate
from viinit_ros.simulation.tracks import NO_TRACK_NOISE, Tracks

ROLLING = replace(default_calibration(), readout_s=0.03)


def pictures(source):
    return [sample for sample in source.samples() if not isinstance(sample, ImuSample)]


def matched(first, second):
    corners = cv2.goodFeaturesToTrack(first, 100, 0.02, 20)
    found = cv2.calcOpticalFlowPyrLK(first, second, corners, None)[0]
    return corners[:, 0].astype(float), found[:, 0].astype(float)


def epipolar_px(source, pixels, times_s, readout_s):
    """The median distance of matches from their epipolar planes, each row at its own time."""
    calibration, rays, centres = source.calibration, [], []
    for seen, time_s in zip(pixels, times_s, strict=True):
        row_times_s = time_s + readout_s * (seen[:, 1] / 479 - 0.5)
        R, p = source.motion.at(row_times_s, calibration).camera_poses(calibration)
        rays.append(np.einsum("nij,nj->ni", R, calibration.camera.unproject(seen)))
        centres.append(p)
    normals = np.cross(centres[1] - centres[0], rays[0])
    return 460 * np.median(np.abs((normals * rays[1]).sum(1)) / np.linalg.norm(normals, axis=1))


def test_the_second_camera_sees_the_wall_at_its_true_distance():
    source = simulate(motions.still(), 0.0, stereo=True)
    left, right = pictures(source)
    assert (type(left), type(right)) == (ImageSample, SecondImageSample)
    assert left.stamp_ns == right.stamp_ns
    assert np.array_equal(
        left.load(), pictures(simulate(motions.still(), 0.0, scene=Room()))[0].load()
    )
    first, second = source.calibration, source.calibration.second
    here, there = matched(left.load(), right.load())
    state = source.motion.at([0.0], first)
    (R0,), (p0,) = state.camera_poses(first)
    (R1,), (p1,) = state.camera_poses(second)
    rays = first.camera.unproject(here) @ R0.T
    wall = state.p_world[0] + Room.margin_m
    points = p0 + rays * ((wall[0] - p0[0]) / rays[:, :1])
    on_wall = (np.abs(points[:, 1:]) < wall[1:] - 0.2).all(1)
    errors_px = (second.camera.project((points - p1) @ R1) - there)[on_wall]
    assert on_wall.sum() > 20 and np.median(np.abs(errors_px)) < 0.1


def test_stereo_is_refused_without_a_second_camera_or_images():
    with pytest.raises(InputError, match="second camera"):
        simulate(motions.still(), 1.0, calibration=default_calibration(), stereo=True)
    with pytest.raises(InputError, match="render"):
        pictures(simulate(motions.still(), 1.0, scene=Tracks(), stereo=True))


@pytest.mark.parametrize("rotation", [0.0, 2.0])
def test_tracks_under_a_rolling_shutter_are_seen_at_their_rows_times(rotation):
    motion, scene = motions.handheld(rotation=rotation), Tracks(noise=NO_TRACK_NOISE)
    source = simulate(motion, 0.5, calibration=ROLLING, scene=scene)
    first, *_, last = pictures(source)
    _, before, after = np.intersect1d(first.ids, last.ids, return_indices=True)
    pixels = first.pixels[before], last.pixels[after]
    assert epipolar_px(source, pixels, (0.0, 0.5), 0.03) < 1e-4
    assert epipolar_px(source, pixels, (0.0, 0.5), 0.0) > 0.1


def test_each_row_of_a_rolling_shutters_image_is_that_of_its_own_time():
    motion, options = motions.handheld(), {"scene": Room(), "image_rate_hz": 1 / 0.015}
    rolling = pictures(simulate(motion, 0.03, calibration=ROLLING, **options))[1].load()
    instants = [s.load().astype(float) for s in pictures(simulate(motion, 0.03, **options))]
    for i, row in enumerate((0, 240, 479)):
        differences = [np.abs(image[row] - rolling[row]).mean() for image in instants]
        assert np.argmin(differences) == i and differences[i] < 2.5


def test_the_matrices_take_unbiased_readings_to_the_true_ones():
    gyro, accel = np.eye(3) + np.random.default_rng(0).normal(0.0, 0.05, (2, 3, 3))
    imu = ImuModel(gyro_density=0.0, accel_density=0.0)
    calibration = replace(default_calibration(), gyro_matrix=gyro, accel_matrix=accel)
    read = next(simulate(motions.handheld(), 0.1, calibration=calibration, imu=imu).samples())
    true = next(simulate(motions.handheld(), 0.1, imu=PERFECT_IMU).samples())
    np.testing.assert_allclose(gyro @ (read.gyro - imu.gyro_bias), true.gyro, atol=1e-12)
    np.testing.assert_allclose(accel @ (read.accel - imu.accel_bias), true.accel, atol=1e-12)
