"""The paper's two observability tests."""

import numpy as np

from viinit_ros.arrays import Array


def mean_parallax_rad(older: Array, newer: Array, R_older_newer: Array) -> float:
    """Stage 1: the mean flow of (3, N) bearings that rotation does not explain.

    The paper measures it on a pinhole's image plane; on the sphere it serves any lens. No
    feature counts for more than three times the upper quartile, so bad tracks cannot pass it.
    """
    flow = np.sqrt(((older - R_older_newer @ newer) ** 2).sum(0))
    flow.sort()
    return float(np.minimum(flow, 3.0 * flow[(3 * len(flow)) // 4]).mean())


def condition_number(matrix: Array) -> float:
    """The paper's rho: the largest singular value over the smallest that is not zero."""
    values = np.abs(np.linalg.eigvalsh(matrix))
    largest = values.max()
    return float(largest / values[values >= 1e-15 * largest].min()) if largest > 0 else 1.0


class ConditionTrend:
    """Stage 2: the relative change of rho per image."""

    def __init__(self) -> None:
        self._previous: tuple[int, float] | None = None
        self._delta_rho = float("nan")

    def update(self, image_number: int, rho: float) -> float:
        """NaN the first time. Images in between that were not solved share the change."""
        previous = self._previous
        if previous and rho == previous[1]:  # the same solve, judged again
            return self._delta_rho
        self._previous = (image_number, rho)
        if previous:
            ratio = (rho / previous[1]) ** (1.0 / (image_number - previous[0]))
            self._delta_rho = float(abs(ratio - 1.0))
        return self._delta_rho
