"""What a stretch's tracks say of the camera's motion and of the lenses, in pixels."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibrate.inertial import Local
from viinit_ros.calibrate.points import Points, Rows, Weigh, eliminated
from viinit_ros.calibrate.stretch import WOBBLE, Sightings, Stretch
from viinit_ros.calibrate.track_errors import (
    STEP_DEGREES,
    Drift,
    Grouping,
    Mismatch,
    step_variances,
)
from viinit_ros.calibrate.unknowns import Estimate
from viinit_ros.geometry import rotations

_USUAL_NEARNESS = 0.3  # 1/m, until there is parallax
_MIN_SPREAD_LENGTH = 5  # a shorter track's own point takes up much of its error
_MIN_SPREAD_COUNT = 20
_MEDIAN_OF_TWO = 2.0 * np.log(2.0)  # of a chi-square with two degrees of freedom


class Misfit(NamedTuple):
    """After each track's point has been fitted."""

    pixels: Array  # (N, 2)
    residuals: Array  # (N, 2)
    # The medians per axis, in px^2, of the residuals' changes over one keyframe and over three, and
    # of the second camera's residuals. NaN without enough tracks.
    spreads: Array
    fitting_counts: Array  # (K - 1,): the tracks that follow each step within the noise
    second_count: int

    @property
    def second_px(self) -> float:
        """The median error of the second camera's matches."""
        return float(np.sqrt(self.spreads[2] * _MEDIAN_OF_TWO))


class Poses(NamedTuple):
    """Of the first camera at each keyframe, in the world's axes."""

    R_world_cam: Array
    centre: Array
    velocity: Array
    acceleration: Array
    rate: Array
    spin_up: Array

    @staticmethod
    def of(stretch: Stretch, estimate: Estimate, local: Local) -> "Poses":
        R, rig = stretch.R_world_imu, estimate.calibration
        lever, rate = R @ rig.p_imu_cam, rotations.rotated(R, local.rate)
        return Poses(
            R @ rotations.exp(stretch.wander[:, WOBBLE]) @ rig.R_imu_cam,
            stretch.p_world + lever,
            stretch.v_world + np.cross(rate, lever),
            local.acceleration,
            rate,
            rotations.rotated(R, local.spin_up),
        )


class _Placed(NamedTuple):
    points: Points
    cameras: list[Rows]
    weighs: list[Weigh]
    misfit: Misfit


def visual_equations(
    stretch: Stretch, estimate: Estimate, poses: Poses
) -> tuple[Array, Misfit] | None:
    """As `eliminated` gives them, with the points found anew. None without tracks."""
    if not (found := _place_points(stretch, estimate, poses, with_rig=True)):
        return None
    count = len(stretch.stamps_s)
    return eliminated(found.points, found.cameras, found.weighs, count), found.misfit


def visual_misfit(stretch: Stretch, estimate: Estimate, poses: Poses) -> Misfit | None:
    found = _place_points(stretch, estimate, poses, with_rig=False)
    return found.misfit if found else None


def _place_points(
    stretch: Stretch, estimate: Estimate, poses: Poses, with_rig: bool
) -> _Placed | None:
    seen, noise = stretch.sightings, stretch.track_noise
    bearings = estimate.optics.camera.unproject(seen.pixels)
    if not (is_reached := np.isfinite(bearings[:, 0])).all():
        seen = seen.select(np.flatnonzero(is_reached))
        bearings = estimate.optics.camera.unproject(seen.pixels)
    if not len(seen.tracks):
        return None
    views = _Views(seen, estimate, poses, is_placed=bool(stretch.p_world.any()))
    usual = step_variances(noise, views.grouping.steps(stretch.stamps_s[seen.frames, None])[:, 0])
    points = views.triangulate(bearings, usual / estimate.optics.camera.px_per_rad**2)

    cameras, is_lost = views.rows(points, with_rig=False)
    drift = Drift(views.grouping, usual, noise.white, cameras[0].residuals, is_lost)
    weighs: list[Weigh] = [drift.weigh]
    weighs += [Mismatch(Grouping(c.tracks), noise.second, c.residuals).weigh for c in cameras[1:]]
    points = points.refined(cameras, weighs)

    cameras, is_lost = views.rows(points, with_rig)
    count = len(stretch.stamps_s)
    misfit = Misfit(
        seen.pixels[~is_lost],
        cameras[0].residuals[~is_lost].astype(np.float32),
        _spreads(cameras, is_lost),
        np.bincount(seen.frames[drift.fits], minlength=count)[1:],
        sum(len(camera.tracks) for camera in cameras[1:]),
    )
    return _Placed(points, cameras, weighs, misfit)


def _spreads(cameras: list[Rows], is_lost: Array) -> Array:
    tracks, residuals = cameras[0].tracks, cameras[0].residuals
    lengths = np.bincount(tracks)[tracks]
    is_telling, squares = (lengths >= _MIN_SPREAD_LENGTH) & ~is_lost, []
    for lag in (1, 3):
        pairs = (tracks[lag:] == tracks[:-lag]) & is_telling[lag:]
        # The point's nearness takes up one of the track's degrees of freedom.
        left = 1.0 - 0.5 * lag / (lengths[lag:][pairs] - 1)
        squares.append(((residuals[lag:] - residuals[:-lag])[pairs] ** 2).sum(1) / left)
    squares.append((cameras[1].residuals ** 2).sum(1) if len(cameras) > 1 else np.empty(0))
    medians = [np.median(s) if len(s) >= _MIN_SPREAD_COUNT else np.nan for s in squares]
    return np.array(medians) / _MEDIAN_OF_TWO


class _Views:
    """The camera's pose at each sighting, when the shutter passed its row."""

    def __init__(self, seen: Sightings, estimate: Estimate, poses: Poses, is_placed: bool) -> None:
        self._seen, self._estimate, frames = seen, estimate, seen.frames
        self.grouping = Grouping(seen.tracks)
        self._motions = np.hstack([poses.rate, poses.velocity])[frames, :, None]
        self._row_shares = seen.pixels[:, 1:].astype(float) / estimate.optics.camera.height - 0.5
        late_s = estimate.calibration.readout_s * self._row_shares
        turns = late_s * (poses.rate[frames] + 0.5 * late_s * poses.spin_up[frames])
        self._R_cam_world = (rotations.exp(turns) @ poses.R_world_cam[frames]).swapaxes(1, 2)
        self._late_s = late_s = late_s + estimate["parallax_readout"] * self._row_shares
        moves = late_s * (poses.velocity[frames] + 0.5 * late_s * poses.acceleration[frames])
        centres = poses.centre[frames] + moves
        # Before the IMU has positions, the lever arm's swing would pass for all of the baseline.
        self._baselines = (centres[self.grouping.firsts][seen.tracks] - centres) * is_placed

    def triangulate(self, bearings: Array, variances_rad2: Array) -> Points:
        """From the steps of each track, so that a jump spoils only one of them."""
        tracks, grouping = self._seen.tracks, self.grouping
        rays = (bearings[:, None] @ self._R_cam_world)[:, 0]
        misses = grouping.steps(np.cross(rays, rays[grouping.firsts][tracks]))
        slopes = grouping.steps(np.cross(rays, self._baselines))
        products, strengths = -(misses * slopes).sum(1), (slopes * slopes).sum(1)
        telling, mean = strengths * _USUAL_NEARNESS**2 > 1e-3 * variances_rad2, _USUAL_NEARNESS
        if np.count_nonzero(telling) > len(grouping.firsts):
            mean = max(float(np.median(abs(products[telling] / strengths[telling]))), 1e-3)
        firsts = grouping.firsts
        points = Points(rays[firsts], np.full(len(firsts), mean), mean, self._seen.frames[firsts])
        for _ in range(4):
            squares = ((misses + points.nearness[tracks, None] * slopes) ** 2).sum(1)
            weights = (STEP_DEGREES + 2.0) / (STEP_DEGREES * variances_rad2 + squares)
            points = points.at(
                (grouping.sums(weights * products) + points.information * mean)
                / (grouping.sums(weights * strengths) + points.information)
            )
        return points

    def rows(self, points: Points, with_rig: bool) -> tuple[list[Rows], Array]:
        """Of each camera, and which sightings the lens cannot see.

        Without the rig, there are only the columns of the point and the residual.
        """
        seen, estimate = self._seen, self._estimate
        optics, unknowns = estimate.optics, estimate.unknowns
        nearness = points.nearness[seen.tracks, None]
        by_point = np.dstack([points.tangents()[seen.tracks], self._baselines])
        in_world = points.rays[seen.tracks] + nearness * self._baselines
        rays = rotations.rotated(self._R_cam_world, in_world)

        def columns(by_ray: Array, residuals: Array, at: Array | slice) -> tuple[Array, Array]:
            by_world = by_ray @ self._R_cam_world[at]
            rest = np.zeros((len(by_ray), 2, 4 + unknowns.optical_size * with_rig))
            rest[:, :, :3], rest[:, :, -1] = by_world @ by_point[at], residuals
            if not with_rig:
                return np.zeros((len(rest), 2, 0)), rest
            by_turn, by_move = (
                by_world @ rotations.skew(in_world[at]),
                -nearness[at, None] * by_world,
            )
            by_motion = np.dstack([by_turn, by_move, by_move * self._late_s[at, None]])
            motions = self._motions[at] * self._row_shares[at, None]
            rest[:, :, -3:-2] = by_move @ motions[:, 3:]
            rest[:, :, -2:-1] = by_motion[..., :6] @ motions
            return by_motion, rest

        pixels = optics.project(rays)
        by_ray = optics.by_ray(rays, pixels)
        first = Rows(seen.tracks, seen.frames, *columns(by_ray, pixels - seen.pixels, slice(None)))
        if with_rig:
            first.rest[:, :, 3 : 3 + unknowns.lens.size] = optics.by_lens(rays, pixels)
        is_lost = _blank_lost(first, False)
        if (second := estimate.second_optics) is None or seen.second_pixels is None:
            return [first], is_lost
        if not len(at := np.flatnonzero(np.isfinite(seen.second_pixels[:, 0]))):
            return [first], is_lost

        R, baseline = estimate.R_first_second, estimate.p_first_second
        shifted = rays[at] - nearness[at] * baseline
        pixels = second.project(shifted @ R)
        by_shifted = second.by_ray(shifted @ R, pixels) @ R.T
        by_motion, rest = columns(by_shifted, pixels - seen.second_pixels[at], at)
        rest[:, :, 2] -= by_shifted @ baseline
        if with_rig:
            turning = rotations.left_jacobian(estimate["second_rotation"])
            by_mount = (
                by_shifted @ rotations.skew(shifted) @ turning,
                -nearness[at, None] * by_shifted,
            )
            rest[:, :, 3 + unknowns.lens.size : -3] = np.dstack(
                [second.by_lens(shifted @ R, pixels), *by_mount]
            )
        # The match is of whatever the track has drifted to, so that drift is taken out.
        own = np.nan_to_num(by_ray[at]).swapaxes(1, 2)
        carry = by_shifted @ own @ np.linalg.inv(own.swapaxes(1, 2) @ own + np.eye(2))
        by_motion, rest = by_motion - carry @ first.by_motion[at], rest - carry @ first.rest[at]
        matched = Rows(seen.tracks[at], seen.frames[at], by_motion, rest)
        _blank_lost(matched, is_lost[at])
        return [first, matched], is_lost


def _blank_lost(rows: Rows, is_lost: Array | bool) -> Array:
    is_lost = is_lost | ~np.isfinite(rows.rest.sum((1, 2)))
    rows.by_motion[is_lost] = rows.rest[is_lost] = 0.0
    return is_lost
