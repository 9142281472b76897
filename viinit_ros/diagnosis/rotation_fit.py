"""The camera-IMU rotation and time offset, from the camera's turns and the gyro's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations

MIN_TURNS = 15
_NEAR_OFFSETS_S, _FAR_OFFSETS_S = np.arange(-30, 31) * 0.02, np.arange(-150, 151) * 0.04
_QUICK_OFFSETS_S = np.arange(-30, 31) * 0.005
_OVERLAP = 3.0  # neighbouring turns share images, and so their errors
_SLOPE_STEP_S = 0.02  # wide enough to average vibration out of the gyro's rate


class Turns(NamedTuple):
    """The camera's rotations over short intervals, in what the calibration calls the IMU's axes."""

    starts_s: Array  # (N,), on what the calibration calls the IMU's clock
    ends_s: Array
    rates: Array  # (N, 3) rad/s


@dataclass(frozen=True, eq=False)
class RotationFit:
    """`gyro(t + offset_s) = scale * correction @ camera(t) + gyro_bias`."""

    correction: Array  # orthogonal; a reflection if the gyro's axes are mirrored
    offset_s: float
    scale: float
    gyro_bias: Array
    rotation_sigma_rad: float  # about the least certain axis
    offset_sigma_s: float
    unexplained: float  # the share of the gyro's variation
    camera_spread_rad_s: float
    turn_count: int


class _Gyro:
    def __init__(self, times_s: Array, gyro: Array) -> None:
        self.times_s = times_s
        turns = 0.5 * (gyro[1:] + gyro[:-1]) * np.diff(times_s)[:, None]
        self._angles = np.vstack([np.zeros(3), turns.cumsum(0)]).T

    def mean_rates(self, turns: Turns, offsets_s: Array) -> tuple[Array, Array]:
        """(G, N, 3) rates over the shifted intervals, and which of them there is data for."""
        edges_s = np.array([turns.starts_s, turns.ends_s])[:, None] + offsets_s[:, None]
        angles = np.stack([np.interp(edges_s, self.times_s, axis) for axis in self._angles], -1)
        covered = (edges_s[0] >= self.times_s[0]) & (edges_s[1] <= self.times_s[-1])
        return (angles[1] - angles[0]) / (turns.ends_s - turns.starts_s)[:, None], covered


def fit_rotation(turns: Turns, imu_times_s: Array, gyro_rates: Array) -> RotationFit | None:
    """None if there are too few turns with gyro data."""
    gyro = _Gyro(imu_times_s, gyro_rates)
    near = _refine(turns, gyro, _search(turns, gyro, _NEAR_OFFSETS_S))
    if near is None or near.unexplained < 0.05 or len(turns.rates) < 4 * MIN_TURNS:
        return near
    far = _refine(turns, gyro, _search(turns, gyro, _FAR_OFFSETS_S))
    return far if far and far.unexplained < 0.2 * near.unexplained else near


def quick_offset_s(turns: Turns, imu_times_s: Array, gyro_rates: Array) -> float:
    """The offset at which the turns' quick changes match the gyro's, under the given rotation.

    The turns may be rough: the bias and the parallax in them change slowly, and are taken out.
    """
    rates, covered = _Gyro(imu_times_s, gyro_rates).mean_rates(turns, _QUICK_OFFSETS_S)
    changes, is_known = np.diff(rates - turns.rates, axis=1), covered[:, 1:] & covered[:, :-1]
    own = (np.diff(turns.rates, axis=0) ** 2).sum(1)
    left = ((changes**2).sum(2) * is_known).sum(1) / (is_known @ own + 1e-300)
    return float(_QUICK_OFFSETS_S[np.where(is_known.mean(1) > 0.6, left, np.inf).argmin()])


def _centred(values: Array, weights: Array) -> Array:
    total = weights.sum(-1)[..., None, None] + 1e-300
    return values - (values * weights[..., None]).sum(-2, keepdims=True) / total


def _search(turns: Turns, gyro: _Gyro, offsets_s: Array) -> float:
    """The offset at which some rotation makes the two agree best."""
    rates, covered = gyro.mean_rates(turns, offsets_s)
    jumps = np.linalg.norm(turns.rates - np.median(turns.rates, 0), axis=1)
    weights = covered * (jumps <= 3.0 * np.quantile(jumps, 0.8))
    measured, seen = (_centred(v, weights) * weights[..., None] for v in (rates, turns.rates))
    agreement = np.linalg.svd(measured.transpose(0, 2, 1) @ seen, compute_uv=False).sum(1)
    agreement /= np.sqrt((measured**2).sum((1, 2)) * (seen**2).sum((1, 2))) + 1e-300
    enough = covered.sum(1) >= max(MIN_TURNS, 0.4 * len(turns.rates))
    return float(offsets_s[np.argmax(agreement * enough)])


def _refine(turns: Turns, gyro: _Gyro, offset_s: float) -> RotationFit | None:
    weights = np.ones(len(turns.rates))
    for _ in range(6):
        (before, rates, after), covered = gyro.mean_rates(
            turns, offset_s + np.array([-1.0, 0.0, 1.0]) * _SLOPE_STEP_S
        )
        if (usable := covered.all(0)).sum() < MIN_TURNS:
            return None
        weights = weights * usable
        measured, seen = _centred(rates, weights), _centred(turns.rates, weights)
        slope = _centred((after - before) / (2.0 * _SLOPE_STEP_S), weights)
        spreads = (
            np.sqrt([weights @ (v * v).sum(1) / weights.sum() for v in (measured, seen)]) + 1e-12
        )
        scale = spreads[0] / spreads[1]
        correction = _best_orthogonal(measured / scale, seen, weights)
        turned = seen @ correction.T
        residuals = measured / scale - turned
        squared = (residuals**2).sum(1)
        variance = np.median(squared[usable]) / 2.37 + 1e-12
        weights = usable / (1.0 + (squared / (9.0 * variance)) ** 2)
        jacobian = np.concatenate([rotations.skew(turned), slope[:, :, None] / scale], axis=2)
        hessian = np.einsum("n,nia,nib->ab", weights, jacobian, jacobian) + 1e-12 * np.eye(4)
        inverse = np.linalg.inv(hessian)
        step = -inverse @ np.einsum("n,nia,ni->a", weights, jacobian, residuals)
        offset_s += float(np.clip(step[3], -_SLOPE_STEP_S, _SLOPE_STEP_S))
    covariance = _OVERLAP * variance * inverse
    return RotationFit(
        correction,
        offset_s,
        float(scale),
        weights @ (rates - scale * turns.rates @ correction.T) / weights.sum(),
        float(np.sqrt(np.linalg.eigvalsh(covariance[:3, :3])[-1])),
        float(np.sqrt(covariance[3, 3])),
        float(3.0 * variance / spreads[1] ** 2),
        float(spreads[1]),
        int(usable.sum()),
    )


def _best_orthogonal(measured: Array, seen: Array, weights: Array) -> Array:
    """A reflection only if it fits far better: turns about two axes cannot show one."""
    u, values, vt = np.linalg.svd((measured.T * weights) @ seen)
    if np.linalg.det(u @ vt) < 0:
        mirrored_cost = weights @ ((measured - seen @ (u @ vt).T) ** 2).sum(1)
        if 4.0 * values[2] < 3.0 * mirrored_cost:
            u[:, 2] *= -1.0
    return u @ vt
