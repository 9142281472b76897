"""Left-right matches for simulated tracks, triangulated from the truth."""

import numpy as np

from viinit_ros.evaluation.metrics import truth_at
from viinit_ros.window.frames import StereoMatches, shared_bearings


def with_matches(flight, window):
    """On every fourth frame of a window of exact tracks."""
    rig = window.rig
    for i in range(0, len(window) - 2, 4):
        frames = window.frames[i], window.frames[i + 2]
        poses = [truth_at(flight.truth, frame.stamp_ns) for frame in frames]
        centres = [pose.p_world_imu + pose.R_world_imu @ rig.p_imu_cam for pose in poses]
        older, newer = shared_bearings(*frames)
        rays = (poses[0].R_world_imu @ older).T, (poses[1].R_world_imu @ newer).T
        across = np.cross(*rays)
        ranges = (np.cross(centres[1] - centres[0], rays[1]) * across).sum(1) / (across**2).sum(1)
        first = older.T @ rig.R_imu_cam
        second = first * ranges[:, None] - rig.p_cam_second
        second /= np.linalg.norm(second, axis=1, keepdims=True)
        matches = StereoMatches(frames[1].ids[: len(first)], first, second)
        window.frames[i] = frames[0]._replace(stereo=matches)
    return window
