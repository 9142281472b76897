"""`paper`: Algorithm 1, with everything tied to its first two images."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.core.observability import condition_number, mean_parallax_rad
from viinit_ros.geometry.two_view import estimate_rotation
from viinit_ros.model.seed import GYRO_BIAS
from viinit_ros.model.settings import Settings
from viinit_ros.solve import paper
from viinit_ros.solve.bounds import Bounds
from viinit_ros.solve.estimate import Estimate
from viinit_ros.solve.point import LINEAR_STATES
from viinit_ros.window.frames import MIN_FEATURES, Tracks
from viinit_ros.window.window import SLACK_S, Window

PAPER_WARNING = (
    "The `paper` method is for comparison only: it solves with one camera, and under image noise "
    "its seed is usually wrong."
)
_LINEAR_BLOCK = np.ix_(LINEAR_STATES, LINEAR_STATES)


class PaperMethod:
    warnings: tuple[str, ...] = (PAPER_WARNING,)

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._inliers = np.empty(0, bool)  # among the features of the first and newest images

    def limit(self, window: Window) -> bool:
        """Its window cannot slide."""
        return (
            window.oldest_sharing(MIN_FEATURES) == 0
            and window.age_s() <= self._settings.max_window_s + SLACK_S
        )

    def is_due(self, window: Window) -> bool:
        return True

    def parallax_rad(self, window: Window) -> float:
        older, newer, step = window.pair(0)
        R_gyro = step.rotations_at(window.gyro_bias)[0]
        sigma_rad = window.rotation_sigma_rad(0, self._settings)
        pair = estimate_rotation(older, newer, R_gyro, sigma_rad)
        self._inliers = pair.inliers
        return mean_parallax_rad(older[:, pair.inliers], newer[:, pair.inliers], pair.R_0_1)

    def estimate(self, window: Window, bounds: Bounds, may_be_seed: bool) -> Estimate:
        return solve_paper(window, self._settings, self._inliers)

    # It remembers nothing, and never shortens its window.
    def restart(self) -> None: ...

    def idle(self, window: Window) -> None: ...

    def learn(self, window: Window, estimate: Estimate, may_be_seed: bool) -> None: ...


def solve_paper(window: Window, settings: Settings, inliers: Array) -> Estimate:
    """`paper`, on the `inliers` among the features that the first and newest images share."""
    observed, rig = window.observe(range(len(window))), window.rig
    bearings, seen = observed.tracks
    used = np.flatnonzero(seen.all(0))[inliers]
    tracks = Tracks(bearings[..., used], seen[:, used])
    system = paper.build_system(tracks, observed.steps, window.gyro_bias, rig)
    solution = paper.solve_reduced(system)
    x, to_newest = np.append(solution.x, 1.0), system.to_newest[:, :9]

    state, covariance = np.empty(12), np.zeros((12, 12))
    state[LINEAR_STATES], state[GYRO_BIAS] = system.to_newest @ x, window.gyro_bias
    covariance[_LINEAR_BLOCK] = max(solution.misfit, 1.0) * (
        to_newest @ np.linalg.pinv(solution.hessian, 1e-15, hermitian=True) @ to_newest.T
    )
    # Two images 50 ms apart give the rotation to about 0.06 degrees an axis.
    covariance[GYRO_BIAS, GYRO_BIAS] = np.eye(3) * (1e-3 / (window.age_s(0) - window.age_s(1))) ** 2
    translation = system.to_translation @ x
    points = (solution.depths_m * system.rays[0]).T + rig.p_imu_cam
    return Estimate(
        state,
        0.5 * (covariance + covariance.T),
        translation,
        len(used),
        observed,
        condition_number(solution.hessian),
        points=points @ system.R_first_newest - translation if settings.triangulate else None,
    )
