"""The poses that another estimator would give along a true trajectory, sound or running away."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from viinit_ros.arrays import Array
from viinit_ros.io.recordings.truth import Truth

_WANDER_TIME_S = 2.0  # about as long as a filter keeps its features
_CLOSURE_M, _CLOSURE_RAD = 1.0, math.radians(5.0)


@dataclass(frozen=True)
class Odometry:
    """In a world of its own origin and yaw. Times count from the first image."""

    rate_hz: float = 20.0
    scale: float = 1.02
    wander_m_s: float = 0.06  # per axis
    closure_s: float = math.inf  # position and yaw jump
    runaway_s: float = math.inf
    runaway_m_s2: float = 0.5
    seed: int = 0

    def poses(self, truth: Truth, first_image_ns: int) -> tuple[Array, Array]:
        """Stamps, and rows of position and xyzw quaternion."""
        rng = np.random.default_rng(self.seed)
        all_s = (truth.stamps_ns - first_image_ns) * 1e-9
        rows = np.unique(np.floor(all_s * self.rate_hz + 1e-3), return_index=True)[1]
        times_s, true = all_s[rows], truth.p_world_imu[rows]

        steps_s = np.diff(times_s, prepend=times_s[0])[:, None]
        kept = math.exp(-np.median(steps_s) / _WANDER_TIME_S)
        pushes = rng.normal(0.0, self.wander_m_s, true.shape)
        pushes[1:] *= math.sqrt(1.0 - kept**2)
        wander = lfilter([1.0], [1.0, -kept], pushes, axis=0)
        positions = self.scale * (true - true[0]) + np.cumsum(wander * steps_s, axis=0)

        jump, away = Rotation.from_quat(rng.normal(size=(2, 4))).apply([1.0, 0.0, 0.0])
        since_s = np.maximum(times_s - self.runaway_s, 0.0)
        positions += 0.5 * self.runaway_m_s2 * np.outer(since_s**2, away)
        is_closed = times_s >= self.closure_s
        yaws_rad = rng.uniform(-math.pi, math.pi) + _CLOSURE_RAD * is_closed
        turns = Rotation.from_rotvec(np.outer(yaws_rad, [0.0, 0.0, 1.0]))
        origins = rng.normal(0.0, 10.0, 3) + _CLOSURE_M * np.outer(is_closed, jump)
        orientations = turns * Rotation.from_quat(truth.q_world_imu_xyzw[rows])
        return truth.stamps_ns[rows], np.c_[
            turns.apply(positions) + origins, orientations.as_quat()
        ]
