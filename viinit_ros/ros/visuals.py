"""The track image and the markers."""

from typing import TYPE_CHECKING

import cv2
import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from viinit_ros.arrays import Array
from viinit_ros.handoff.conventions import rotation_world_imu
from viinit_ros.model.seed import Seed
from viinit_ros.model.status import Stage, Status
from viinit_ros.ros.sensor_messages import to_header, to_vector

if TYPE_CHECKING:
    from viinit_ros.initializer import TrackView

_MATCH_COLOUR = (255, 80, 255)


def draw_tracks(view: "TrackView", status: Status) -> Array:
    """BGR: each feature with a line from where its track began, and one for its disparity."""
    assert view.image is not None
    canvas: Array = cv2.cvtColor(view.image, cv2.COLOR_GRAY2BGR)
    colour = (80, 220, 80) if status.stage is Stage.INITIALIZED else (0, 190, 255)
    lines = np.stack([view.start_pixels, view.pixels], axis=1).round().astype(np.int32)
    cv2.polylines(canvas, list(lines), False, colour, 1, cv2.LINE_AA)
    cv2.polylines(canvas, list(lines[:, [1, 1]].copy()), False, colour, 5, cv2.LINE_AA)
    if view.matches is not None and len(view.matches):
        matches = view.matches.round().astype(np.int32)
        cv2.polylines(canvas, list(matches), False, _MATCH_COLOUR, 1, cv2.LINE_AA)
    canvas[:24] //= 3
    caption = f"{status.stage.value}: {status.code}, {len(lines)} tracks"
    if view.matches is not None:
        caption += f", {len(view.matches)} stereo matches"
    cv2.putText(canvas, caption, (6, 17), cv2.FONT_HERSHEY_SIMPLEX, 0.5, colour, 1, cv2.LINE_AA)
    return canvas


def seed_markers(seed: Seed | None, world_frame: str) -> MarkerArray:
    """Gravity (1 m long), velocity (1 m per m/s) and the points. Without a seed, clears them."""
    markers = [Marker(header=to_header(0, world_frame), action=Marker.DELETEALL)]
    if seed is None:
        return MarkerArray(markers=markers)
    down = seed.gravity / np.linalg.norm(seed.gravity)
    arrow = (Marker.ARROW, (0.03, 0.07, 0.0))
    shapes = [
        ("gravity", *arrow, np.array([np.zeros(3), down]), (0.3, 0.5, 1.0)),
        ("velocity", *arrow, np.array([np.zeros(3), seed.velocity]), (1.0, 0.5, 0.1)),
    ]
    if seed.points is not None:
        shapes.append(("points", Marker.POINTS, (0.04, 0.04, 0.0), seed.points, (0.3, 0.9, 0.3)))
    R_world_imu = rotation_world_imu(seed)
    for name, kind, scale, points, (r, g, b) in shapes:
        markers.append(
            Marker(
                header=to_header(seed.stamp_ns, world_frame),
                ns=name,
                type=kind,
                scale=to_vector(np.array(scale)),
                color=ColorRGBA(r=r, g=g, b=b, a=1.0),
                points=[to_vector(point, Point) for point in points @ R_world_imu.T],
            )
        )
    return MarkerArray(markers=markers)
