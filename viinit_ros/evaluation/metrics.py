"""A seed's errors against ground truth."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.rotations import exp, log
from viinit_ros.io.recordings.truth import Truth
from viinit_ros.model.seed import ACCEL_BIAS, GRAVITY, GYRO_BIAS, VELOCITY, Seed, predicted_errors

BAD_VELOCITY_M_S, BAD_GRAVITY_DEG = 0.3, 3.0
WRONG_SPEED_SHARE, WRONG_OVER_PREDICTED = 0.05, 2.5
TRUTH_VELOCITY_SIGMA_M_S = 0.01  # per axis: the truth's own error, allowed for in the NEES
_MAX_TRUTH_GAP_NS = 250_000_000


class TrueState(NamedTuple):
    """The first four are in the IMU frame, as in a seed."""

    gravity: Array
    velocity: Array
    gyro_bias: Array
    accel_bias: Array
    R_world_imu: Array
    p_world_imu: Array


class Errors(NamedTuple):
    """Norms of the errors; NaN where the truth or the seed lacks the quantity.

    A NEES is divided by its degrees of freedom, so an honest covariance gives a mean of 1.
    """

    velocity_m_s: float
    speed_m_s: float
    gravity_deg: float
    scale_percent: float  # of the distance between the window's ends
    gyro_bias_rad_s: float
    accel_bias_m_s2: float
    zero_gyro_bias_rad_s: float  # what answering zero would score
    zero_accel_bias_m_s2: float
    velocity_nees: float
    gravity_nees: float
    gyro_bias_nees: float
    accel_bias_nees: float
    true_speed_m_s: float
    predicted_velocity_m_s: float  # RMS, by the seed's own covariance
    predicted_gravity_deg: float

    @property
    def is_bad(self) -> bool:
        """Far off, whatever it predicted: the count by which other initializers compare."""
        return not (self.velocity_m_s <= BAD_VELOCITY_M_S and self.gravity_deg <= BAD_GRAVITY_DEG)

    @property
    def is_wrong(self) -> bool:
        """Far off for its speed, and far beyond its own prediction."""
        allowed_m_s = max(
            BAD_VELOCITY_M_S,
            WRONG_SPEED_SHARE * self.true_speed_m_s,
            WRONG_OVER_PREDICTED * self.predicted_velocity_m_s,
        )
        allowed_deg = max(BAD_GRAVITY_DEG, WRONG_OVER_PREDICTED * self.predicted_gravity_deg)
        return not (self.velocity_m_s <= allowed_m_s and self.gravity_deg <= allowed_deg)


def covers(truth: Truth, imu_stamp_ns: int) -> bool:
    """Whether the stamp is within the truth's time span, and not in a gap of it."""
    before, after = truth.stamps_ns[_neighbours(truth, imu_stamp_ns)]
    in_gap = before < imu_stamp_ns < after and after - before > _MAX_TRUTH_GAP_NS
    return bool(before <= imu_stamp_ns <= after and not in_gap)


def truth_at(truth: Truth, imu_stamp_ns: int, gravity_m_s2: float = 9.81) -> TrueState:
    if not covers(truth, imu_stamp_ns):
        raise InputError(
            f"the ground truth has nothing at {imu_stamp_ns} ns (it runs from "
            f"{truth.stamps_ns[0]} to {truth.stamps_ns[-1]} ns): start at another time"
        )
    rows = _neighbours(truth, imu_stamp_ns)
    before, after = truth.stamps_ns[rows]
    share = (imu_stamp_ns - before) / (after - before)
    weights = np.array([1 - share, share])
    R_before, R_after = Rotation.from_quat(truth.q_world_imu_xyzw[rows]).as_matrix()
    R = R_before @ exp(share * log(R_before.T @ R_after))
    return TrueState(
        gravity=-gravity_m_s2 * R[2],
        velocity=weights @ truth.v_world[rows] @ R,
        gyro_bias=weights @ truth.gyro_bias[rows],
        accel_bias=weights @ truth.accel_bias[rows],
        R_world_imu=R,
        p_world_imu=weights @ truth.p_world_imu[rows],
    )


def score(seed: Seed, truth: Truth) -> Errors:
    true = truth_at(truth, seed.imu_stamp_ns)
    velocity, gyro_bias = seed.velocity - true.velocity, seed.gyro_bias - true.gyro_bias
    accel_bias = seed.accel_bias - true.accel_bias
    angle = math.atan2(_norm(np.cross(seed.gravity, true.gravity)), seed.gravity @ true.gravity)
    # Gravity's length is given, so only the two directions across it are scored.
    across = np.linalg.svd(seed.gravity[None])[2][1:]
    P = seed.covariance
    predicted_m_s, predicted_deg = predicted_errors(seed.gravity, P)
    return Errors(
        velocity_m_s=_norm(velocity),
        speed_m_s=abs(_norm(seed.velocity) - _norm(true.velocity)),
        gravity_deg=math.degrees(angle),
        scale_percent=_scale_error_percent(seed, truth, true),
        gyro_bias_rad_s=_norm(gyro_bias),
        accel_bias_m_s2=_norm(accel_bias),
        zero_gyro_bias_rad_s=_norm(true.gyro_bias),
        zero_accel_bias_m_s2=_norm(true.accel_bias),
        velocity_nees=_nees(
            velocity, P[VELOCITY, VELOCITY] + TRUTH_VELOCITY_SIGMA_M_S**2 * np.eye(3)
        ),
        gravity_nees=_nees(across @ true.gravity, across @ P[GRAVITY, GRAVITY] @ across.T),
        gyro_bias_nees=_nees(gyro_bias, P[GYRO_BIAS, GYRO_BIAS]),
        accel_bias_nees=_nees(accel_bias, P[ACCEL_BIAS, ACCEL_BIAS]),
        true_speed_m_s=_norm(true.velocity),
        predicted_velocity_m_s=predicted_m_s,
        predicted_gravity_deg=predicted_deg,
    )


def _scale_error_percent(seed: Seed, truth: Truth, end: TrueState) -> float:
    start_ns = seed.imu_stamp_ns - (seed.stamp_ns - seed.window_start_ns)
    if seed.is_static or not covers(truth, start_ns):
        return math.nan
    distance_m = _norm(end.p_world_imu - truth_at(truth, start_ns).p_world_imu)
    return 100 * abs(_norm(seed.translation) / distance_m - 1) if distance_m else math.nan


def _nees(error: Array, covariance: Array) -> float:
    try:
        return float(error @ np.linalg.solve(covariance, error)) / len(error)
    except np.linalg.LinAlgError:  # it claims certainty
        return math.inf


def _neighbours(truth: Truth, stamp_ns: int) -> slice:
    after = min(max(int(np.searchsorted(truth.stamps_ns, stamp_ns)), 1), len(truth.stamps_ns) - 1)
    return slice(after - 1, after + 1)


def _norm(vector: Array) -> float:
    return float(np.linalg.norm(vector))
