from dataclasses import replace

import numpy as np
import pytest

from viinit_ros.model.samples import TrackSample
from viinit_ros.simulation import motions
from viinit_ros.simulation.moving_box import MovingBox
from viinit_ros.simulation.sources import simulate
from viinit_ros.simulation.tracks import NO_TRACK_NOISE, Tracks


def images(source):
    return [sample for sample in source.samples() if isinstance(sample, TrackSample)]


def matches(first, last):
    _, i, j = np.intersect1d(first.ids, last.ids, return_indices=True)
    return first.pixels[i], last.pixels[j]


def triangulated(scene):
    """Points in the world, their distances in the first image, and by how much their rays miss."""
    source = simulate(motions.handheld(), 0.5, scene=scene)
    seen = images(source)
    R, p = motions.handheld().poses(np.array([0.0, 0.5]))
    a, b = map(source.calibration.camera.unproject, matches(seen[0], seen[-1]))
    rays = np.stack([a @ R[0].T, -b @ R[1].T], axis=2)
    depths = np.linalg.pinv(rays) @ (p[1] - p[0])
    miss = np.einsum("nij,nj->ni", rays, depths) - (p[1] - p[0])
    return p[0] + depths[:, :1] * rays[:, :, 0], depths[:, 0], np.abs(miss).max()


def still_flow(**noise):
    scene = Tracks(count=2000, noise=replace(NO_TRACK_NOISE, **noise))
    seen = images(simulate(motions.still(), 0.8, scene=scene))
    first, last = matches(seen[0], seen[16])
    return last - first


@pytest.mark.parametrize("depth_range_m", [(2.0, 8.0), (200.0, 800.0)])
def test_noise_free_tracks_are_fixed_points_at_the_stated_depths(depth_range_m):
    _, depths, miss = triangulated(Tracks(depth_range_m=depth_range_m, noise=NO_TRACK_NOISE))
    assert len(depths) > 80 and miss < 1e-4
    assert (depths.min(), depths.max()) == pytest.approx(depth_range_m, rel=0.1)


def test_a_planar_scene_is_planar():
    points = triangulated(Tracks(planar=True, noise=NO_TRACK_NOISE))[0]
    extents = np.linalg.svd(points - points.mean(0))[1]
    assert extents[2] < 1e-4 * extents[1]


def test_lost_features_are_replaced_all_over_the_image():
    seen = images(simulate(motions.flight(), 8.0))
    assert all(len(set(image.ids)) == 150 for image in seen)
    assert len(np.intersect1d(seen[0].ids, seen[-1].ids)) < 15
    cells = np.histogram2d(*seen[-1].pixels.T, bins=(4, 3), range=((0, 751), (0, 479)))[0]
    assert cells.sum() == 150 and cells.min() >= 5


def test_each_kind_of_noise_has_its_stated_size():
    assert np.abs(still_flow()).max() < 1e-3
    assert still_flow(drift_px=0.08).std() == pytest.approx(0.08 * 4, rel=0.05)
    assert still_flow(white_px=0.08).std() == pytest.approx(0.08 * 2**0.5, rel=0.05)
    assert len(still_flow(dropout_share=0.02)) == pytest.approx(2000 * 0.98**16, rel=0.05)
    moved = np.linalg.norm(still_flow(outlier_share=0.15), axis=1) > 1
    assert moved.mean() == pytest.approx(0.15, abs=0.025)


def test_a_moving_box_carries_a_large_share_of_the_features():
    scene = Tracks(box=MovingBox(), noise=NO_TRACK_NOISE)
    seen = images(simulate(motions.still(), 0.5, scene=scene))
    first, last = matches(seen[0], seen[-1])
    flow = np.linalg.norm(last - first, axis=1)
    assert 0.4 < (flow > 2).mean() < 0.85
    assert (flow < 1e-3).mean() > 0.15
