"""Feature tracks without images, with the faults of a KLT tracker."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.model.samples import TrackSample
from viinit_ros.simulation.moving_box import MovingBox, box_crossings
from viinit_ros.simulation.scene import Shoot, View

_JUMP_CHANCE, _JUMP_PX, _SLIDE_PX = 0.15, (3.0, 10.0), (0.3, 1.5)  # per image
_PLANE_NORMAL_CAM = np.array([0.3, 0.2, 1.0])
_CORNERS_PER_CELL = 16
_ROW_ITERATIONS = 4  # each shrinks the error by the share of the image that moves in one readout
_TRACK = np.dtype(
    [
        ("id", np.int64),
        ("point", float, 3),  # in the world, or in the box
        ("on_box", bool),
        ("pixel", float, 2),  # without noise
        ("error_px", float, 2),
        ("slide_px", float, 2),
        ("jumps", bool),
    ]
)


@dataclass(frozen=True)
class TrackNoise:
    drift_px: float = 0.08  # random walk, per image and axis
    white_px: float = 0.08
    dropout_share: float = 0.02  # per image
    outlier_share: float = 0.15  # of new tracks: half of them jump, half slide


NO_TRACK_NOISE = TrackNoise(0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Tracks:
    """Features spread over the image, replaced as they are lost.

    Like a tracker, it starts afresh at the first image that is asked for.
    """

    count: int = 150
    depth_range_m: tuple[float, float] = (2.0, 8.0)  # along the ray; (200, 800) is a far scene
    planar: bool = False  # one slanted wall, at the middle of that range in the first image
    box: MovingBox | None = None
    noise: TrackNoise = TrackNoise()

    def samples(self, shoot: Shoot, views: Iterable[View]) -> Iterator[TrackSample]:
        if shoot.stereo:
            raise InputError("simulated tracks have one camera: render a room for two")
        tracker = None
        for view in views:
            tracker = tracker or _Tracker(self, shoot, view)
            yield tracker.step(view)


class _Tracker:
    def __init__(self, scene: Tracks, shoot: Shoot, first: View) -> None:
        self._scene, self._camera = scene, shoot.calibration.camera
        self._shoot = shoot
        self._rng = np.random.default_rng([shoot.seed, 1, first.number])
        self._grid = _corner_grid(self._camera, scene.count)
        self._tracks = np.zeros(0, _TRACK)
        self._next_id = 0
        self._plane_normal = first.R_world_cam @ _PLANE_NORMAL_CAM
        self._plane_offset = self._plane_normal @ first.p_world_cam + np.mean(scene.depth_range_m)

    def step(self, view: View) -> TrackSample:
        box_pose = self._scene.box.pose(view.time_s) if self._scene.box else None
        if len(self._tracks):
            self._follow(view, box_pose)
        if len(self._tracks) < self._scene.count:
            self._tracks = np.concatenate([self._tracks, self._detect(view, box_pose)])
        tracks = self._tracks
        white = self._rng.normal(0.0, self._scene.noise.white_px, (len(tracks), 2))
        pixels = tracks["pixel"] + tracks["error_px"] + white
        return TrackSample(view.stamp_ns, tracks["id"].copy(), pixels)

    def _follow(self, view: View, box_pose: tuple[Array, Array] | None) -> None:
        tracks, noise, rng = self._tracks, self._scene.noise, self._rng
        keep = rng.random(len(tracks)) >= noise.dropout_share
        rays = tracks["point"] - view.p_world_cam
        if box_pose:
            on_box = tracks["on_box"]
            rays[on_box] = tracks["point"][on_box] @ box_pose[0].T + box_pose[1] - view.p_world_cam
            keep &= on_box | ~self._meet_box(view, rays, box_pose)[0]
        tracks["pixel"] = self._project(view, rays)
        error = tracks["error_px"]
        error += tracks["slide_px"] + rng.normal(0.0, noise.drift_px, error.shape)
        jumping = tracks["jumps"] & (rng.random(len(tracks)) < _JUMP_CHANCE)
        error[jumping] += self._steps(int(jumping.sum()), _JUMP_PX)
        self._tracks = tracks[keep & self._is_inside(tracks["pixel"] + error)]

    def _is_inside(self, pixels: Array) -> Array:
        limits = (self._camera.width - 2, self._camera.height - 2)
        return np.all((pixels >= 1) & (pixels <= limits), axis=1)

    def _project(self, view: View, rays: Array) -> Array:
        """Under a rolling shutter a point's row decides when it is seen, and so its row again."""
        calibration, pixels = self._shoot.calibration, self._camera.project(rays @ view.R_world_cam)
        for _ in range(_ROW_ITERATIONS if calibration.readout_s else 0):
            R, p = self._shoot.row_poses(view, pixels[:, 1], calibration)
            pixels = self._camera.project(np.einsum("nji,nj->ni", R, rays + view.p_world_cam - p))
        return pixels

    def _detect(self, view: View, box_pose: tuple[Array, Array] | None) -> Array:
        scene, grid, rng = self._scene, self._grid, self._rng
        count = scene.count - len(self._tracks)
        crowding = np.bincount(grid.cell_of(self._tracks["pixel"]), minlength=len(grid.pixels))
        emptiest = np.argsort(crowding[grid.usable] + rng.random(len(grid.usable)))
        cells = grid.usable[np.resize(emptiest, count)]
        corners = rng.integers(_CORNERS_PER_CELL, size=count)
        rays = grid.bearings[cells, corners] @ view.R_world_cam.T
        depths = rng.uniform(*scene.depth_range_m, count)
        if scene.planar:
            distance = self._plane_offset - self._plane_normal @ view.p_world_cam
            depths = distance / (rays @ self._plane_normal)
        new = np.zeros(count, _TRACK)
        new["id"] = self._next_id + np.arange(count)
        self._next_id += count
        new["pixel"] = grid.pixels[cells, corners]
        new["point"] = view.p_world_cam + depths[:, None] * rays
        if box_pose:
            # Anywhere between entry and exit, so that the object is not flat.
            hit, near, far = self._meet_box(view, rays, box_pose)
            new["on_box"] = hit
            depths[hit] = rng.uniform(near[hit], far[hit])
            points = view.p_world_cam + depths[hit, None] * rays[hit]
            new["point"][hit] = (points - box_pose[1]) @ box_pose[0]
        if self._shoot.calibration.readout_s:
            new["pixel"] = self._project(view, depths[:, None] * rays)
            depths[~self._is_inside(new["pixel"])] = 0.0
        draw = rng.random(count)
        new["jumps"] = draw < scene.noise.outlier_share / 2
        slides = ~new["jumps"] & (draw < scene.noise.outlier_share)
        new["slide_px"][slides] = self._steps(int(slides.sum()), _SLIDE_PX)
        return new[depths > 0]

    def _meet_box(
        self, view: View, rays: Array, box_pose: tuple[Array, Array]
    ) -> tuple[Array, Array, Array]:
        """Which world rays hit the box, and at what multiples of them they enter and leave."""
        assert self._scene.box
        R, p = box_pose
        half_size = np.array(self._scene.box.half_size_m)
        entries, exits = box_crossings((view.p_world_cam - p) @ R, (rays @ R).T, half_size)
        near, far = entries.max(0), exits.min(0)
        return (near > 0) & (near < far), near, far

    def _steps(self, count: int, length_range_px: tuple[float, float]) -> Array:
        steps = self._rng.normal(size=(count, 2))
        lengths = self._rng.uniform(*length_range_px, count)
        return steps * (lengths / np.hypot(*steps.T))[:, None]


class _CornerGrid:
    """Places for new features, unprojected once: about one cell per feature."""

    def __init__(self, camera: Camera, count: int) -> None:
        size = np.array([camera.width, camera.height])
        self._shape = np.ceil(size / np.sqrt(size.prod() / count)).astype(int)
        self._cell_px = size / self._shape
        cells = np.indices(self._shape).reshape(2, -1).T
        inside = np.random.default_rng(0).uniform(0.1, 0.9, (len(cells), _CORNERS_PER_CELL, 2))
        self.pixels = (cells[:, None] + inside) * self._cell_px
        self.bearings = camera.unproject(self.pixels.reshape(-1, 2)).reshape(len(cells), -1, 3)
        self.usable = np.flatnonzero(np.isfinite(self.bearings).all((1, 2)))

    def cell_of(self, pixels: Array) -> Array:
        column, row = (pixels / self._cell_px).astype(int).T
        return np.ravel_multi_index((column, row), self._shape, mode="clip")


_corner_grid = lru_cache(maxsize=4)(_CornerGrid)
