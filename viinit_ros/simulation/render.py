"""Images of a textured room, ray-cast through the real camera model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import cv2
import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.camera import Camera
from viinit_ros.model.calibration import Calibration, SecondCamera
from viinit_ros.model.samples import ImageSample, Sample, SecondImageSample
from viinit_ros.model.settings import Vector3
from viinit_ros.simulation.moving_box import MovingBox, box_crossings
from viinit_ros.simulation.scene import Shoot, View

_TILE, _TEXEL_M, _BLUR_LEVELS = 1024, 0.008, 7
_LENS_BLUR_PX, _EDGE_PX, _EDGE_GREY = 0.6, 5.0, 60.0
_SHADE_BY_AXIS = np.array([0.8, 1.0, 0.7], np.float32)


@dataclass(frozen=True)
class Room:
    """A room that clears the camera's whole path by `margin_m`. Images render when loaded."""

    margin_m: Vector3 = (3.5, 2.0, 1.3)
    box: MovingBox | None = None
    noise_grey_levels: float = 2.0

    def samples(self, shoot: Shoot, views: Iterable[View]) -> Iterator[Sample]:
        times_s = np.linspace(shoot.first_image_s, shoot.last_image_s, 500)
        path = shoot.motion.at(times_s, shoot.calibration).p_world
        low, high = path.min(0), path.max(0)
        walls = (low + high) / 2, (high - low) / 2 + self.margin_m
        for view in views:
            render = partial(self._render, shoot, walls, view)
            yield ImageSample(view.stamp_ns, partial(render, shoot.calibration))
            if shoot.stereo and (second := shoot.calibration.second):
                yield SecondImageSample(view.stamp_ns, partial(render, second))

    def _render(
        self, shoot: Shoot, walls: tuple[Array, Array], view: View, part: Calibration | SecondCamera
    ) -> Array:
        camera, (centre, half_size) = part.camera, walls
        p_world_cam, rays = _world_rays(shoot, view, part)
        origin = (p_world_cam - centre).T
        exits = box_crossings(origin, rays, half_size)[1]
        image = _shade(camera, origin, rays, exits, exits.min(0))
        if self.box:
            R, p = self.box.pose(view.time_s)
            origin, rays = ((p_world_cam - p) @ R).T, R.T.astype(np.float32) @ rays
            entries, exits = box_crossings(origin, rays, np.array(self.box.half_size_m))
            near = entries.max(0)
            cover = _inside_edge(camera, near, exits.min(0) - near) * (near > 0)
            on_box = _shade(camera, origin, rays, entries, np.where(cover > 0, near, np.float32(1)))
            image += cover * (on_box - image)
        image[_pixel_bearings(camera)[1]] = 0.0
        image = cv2.GaussianBlur(image.reshape(camera.height, -1), (0, 0), _LENS_BLUR_PX)
        stream = 2 if part is shoot.calibration else 4
        noise = np.random.default_rng([shoot.seed, stream, view.number]).standard_normal(
            image.shape, "f4"
        )
        return np.clip(image + self.noise_grey_levels * noise + 0.5, 0, 255).astype(np.uint8)


def _world_rays(shoot: Shoot, view: View, part: Calibration | SecondCamera) -> tuple[Array, Array]:
    """The camera's centre, (3,) or with a rolling shutter (N, 3), and each pixel's ray, (3, N)."""
    camera, bearings = part.camera, _pixel_bearings(part.camera)[0]
    if shoot.calibration.readout_s:
        R, p = shoot.row_poses(view, np.arange(camera.height), part)
        by_row = R.astype(np.float32) @ bearings.reshape(3, camera.height, -1).swapaxes(0, 1)
        return np.repeat(p, camera.width, axis=0), by_row.swapaxes(0, 1).reshape(3, -1)
    R_world_imu = view.R_world_cam @ shoot.calibration.R_imu_cam.T
    R = view.R_world_cam if part is shoot.calibration else R_world_imu @ part.R_imu_cam
    p = view.p_world_cam + R_world_imu @ (part.p_imu_cam - shoot.calibration.p_imu_cam)
    return p, R.astype(np.float32) @ bearings


def _shade(camera: Camera, origin: Array, rays: Array, crossings: Array, distance: Array) -> Array:
    """The brightness at `distance` along each ray, on the face that it crosses there."""
    on_x, on_z = crossings[0] == distance, crossings[2] == distance
    axis = np.where(on_x, 0, 1 + on_z)
    x, y, z = (origin.astype(np.float32).reshape(3, -1) + distance * rays) / np.float32(_TEXEL_M)
    u, v = np.where(on_x, y + _TILE / 3, x), np.where(on_z, y, z)
    u, v = (w - _TILE * np.floor(w / _TILE) for w in (u, v))
    # Against aliasing, blur the texture to the size of a pixel's footprint on the face.
    incidence = np.abs(np.where(on_x, rays[0], np.where(on_z, rays[2], rays[1]))) + 1e-3
    footprint = distance / incidence / float(camera.px_per_rad * _TEXEL_M)
    level = np.clip(np.log2(footprint), 0, _BLUR_LEVELS - 1.001)
    lower = np.floor(level)
    sharp, soft = (
        cv2.remap(
            _texture_levels(),
            u.reshape(camera.height, -1),
            (v + (lower + step) * (_TILE + 1)).reshape(camera.height, -1),
            cv2.INTER_LINEAR,
            borderMode=cv2.BORDER_REPLICATE,
        ).ravel()
        for step in (0, 1)
    )
    grey = (sharp + (level - lower) * (soft.astype(np.float32) - sharp)) * _SHADE_BY_AXIS[axis]
    # Faces fade into a common seam, since a hard edge between them would be a staircase.
    a, b, c = crossings
    next_face = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    inside = _inside_edge(camera, distance, np.abs(next_face - distance))
    return _EDGE_GREY + inside * (grey - _EDGE_GREY)


def _inside_edge(camera: Camera, distance: Array, to_next_face: Array) -> Array:
    """0 on an edge, where a ray meets two faces at once, rising to 1 a pixel or two from it."""
    return np.clip(to_next_face / (np.abs(distance) + 1e-6) * (camera.px_per_rad / _EDGE_PX), 0, 1)


@lru_cache(maxsize=2)
def _pixel_bearings(camera: Camera) -> tuple[Array, Array]:
    """(3, height * width) bearings, and the pixels that have none."""
    rows, columns = np.indices((camera.height, camera.width), dtype=float).reshape(2, -1)
    bearings = camera.unproject(np.column_stack([columns, rows]))
    outside_lens = np.isnan(bearings[:, 0])
    bearings[outside_lens] = (0.0, 0.0, 1.0)
    return np.ascontiguousarray(bearings.T, np.float32), outside_lens


@lru_cache(maxsize=1)
def _texture_levels() -> Array:
    """A repeating tile of overlapping rectangles, stacked at doubling amounts of blur."""
    rng = np.random.default_rng(0)
    tile = np.full((_TILE, _TILE), 150, np.uint8)
    for size in np.sort(10 / rng.uniform(0.004, 1.0, 2500) ** 0.55)[::-1]:
        rows, columns = (
            (rng.integers(_TILE) + np.arange(round(size * rng.uniform(0.7, 1.6)))) % _TILE
            for _ in range(2)
        )
        tile[np.ix_(rows, columns)] = rng.integers(50, 250)
    pad = 2**_BLUR_LEVELS
    padded = np.pad(tile, pad, mode="wrap")
    # One more row and column than the tile, for interpolation across its seam.
    inner = slice(pad, pad + _TILE + 1)
    blurred = (cv2.GaussianBlur(padded, (0, 0), 0.5 * 2**k) for k in range(_BLUR_LEVELS))
    return np.vstack([level[inner, inner] for level in blurred])
