"""Motions with exact derivatives, at any times. The world has z up.

An analytic motion moves the camera, which looks along the world's +x from near the origin; the
IMU follows through the calibration. So `pure_rotation` turns about the camera's centre on any rig.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.spatial.transform import Rotation

from viinit_ros.arrays import Array
from viinit_ros.geometry.rotations import exp
from viinit_ros.io.recordings.truth import Truth
from viinit_ros.model.calibration import Calibration, SecondCamera
from viinit_ros.model.settings import Vector3

_X, _Y, _Z = np.eye(3)
_R_LEVEL_CAM = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])


class Kinematics(NamedTuple):
    """The IMU at N times."""

    R_world_imu: Array
    p_world: Array
    v_world: Array
    a_world: Array
    rate_imu: Array  # rad/s

    def camera_poses(self, part: Calibration | SecondCamera) -> tuple[Array, Array]:
        """`R_world_cam` and `p_world_cam`."""
        R = self.R_world_imu
        return R @ part.R_imu_cam, self.p_world + R @ part.p_imu_cam


class Motion(Protocol):
    def at(self, times_s: Array, calibration: Calibration) -> Kinematics: ...


class AnalyticMotion(ABC):
    @abstractmethod
    def coordinates(self, times_s: Array) -> Array:
        """(3, N, 6): the camera's x, y, z, yaw, pitch and roll, and their two derivatives."""

    def poses(self, times_s: Array) -> tuple[Array, Array]:
        """`R_world_cam` and `p_world_cam`."""
        values = self.coordinates(times_s)[0]
        return Rotation.from_euler("ZYX", values[:, 3:]).as_matrix() @ _R_LEVEL_CAM, values[:, :3]

    def at(self, times_s: Array, calibration: Calibration) -> Kinematics:
        value, first, second = self.coordinates(np.atleast_1d(np.asarray(times_s, dtype=float)))
        R = np.broadcast_to(np.eye(3), (len(value), 3, 3))
        rate = spin_up = np.zeros((len(value), 3))  # angular velocity and acceleration, in world
        for column, axis in ((3, _Z), (4, _Y), (5, _X)):
            turn = first[:, column, None] * (R @ axis)
            spin_up = spin_up + second[:, column, None] * (R @ axis) + np.cross(rate, turn)
            rate = rate + turn
            R = R @ exp(value[:, column, None] * axis)
        R = R @ (_R_LEVEL_CAM @ calibration.R_imu_cam.T)
        arm = -R @ calibration.p_imu_cam
        arm_velocity = np.cross(rate, arm)
        return Kinematics(
            R,
            value[:, :3] + arm,
            first[:, :3] + arm_velocity,
            second[:, :3] + np.cross(spin_up, arm) + np.cross(rate, arm_velocity),
            np.einsum("nji,nj->ni", R, rate),
        )


@dataclass(frozen=True, eq=False)
class Waves(AnalyticMotion):
    """A steady velocity plus K sine waves on each of the six coordinates."""

    amplitudes: Array  # (K, 6), m and rad
    frequencies_hz: Array
    phases: Array
    velocity_m_s: Vector3 = (0.0, 0.0, 0.0)

    def coordinates(self, times_s: Array) -> Array:
        omega = 2 * np.pi * self.frequencies_hz
        angle = times_s[:, None, None] * omega + self.phases
        sine, cosine = self.amplitudes * np.sin(angle), self.amplitudes * np.cos(angle)
        out = np.stack([sine, omega * cosine, -(omega**2) * sine]).sum(axis=2)
        out[0, :, :3] += times_s[:, None] * self.velocity_m_s
        out[1, :, :3] += self.velocity_m_s
        return out


@dataclass(frozen=True)
class Chain(AnalyticMotion):
    """`first` until `at_s`, and `then` from `blend_s` later. Acceleration stays continuous."""

    first: AnalyticMotion
    then: AnalyticMotion
    at_s: float
    blend_s: float = 1.0

    def coordinates(self, times_s: Array) -> Array:
        middle = np.array([self.at_s + self.blend_s / 2])
        before = self.first.coordinates(times_s)
        gap = self.then.coordinates(times_s) - before
        gap[0] -= (self.then.coordinates(middle) - self.first.coordinates(middle))[0]
        u = np.clip((times_s[:, None] - self.at_s) / self.blend_s, 0.0, 1.0)
        w = u**3 * (10 - 15 * u + 6 * u**2)
        dw = 30 * (u * (1 - u)) ** 2 / self.blend_s
        ddw = 60 * u * (1 - u) * (1 - 2 * u) / self.blend_s**2
        return before + np.stack(
            [w * gap[0], w * gap[1] + dw * gap[0], w * gap[2] + 2 * dw * gap[1] + ddw * gap[0]]
        )


def handheld(seed: int = 0, *, translation: float = 1.0, rotation: float = 1.0) -> Waves:
    """About 0.5 m/s, 2 m/s^2 and 0.5 rad/s. The factors scale the two parts."""
    amplitudes = [[0.12, 0.20, 0.12, 0.20, 0.10, 0.10], [0.02, 0.025, 0.03, 0.03, 0.03, 0.03]]
    frequencies = [[0.37, 0.43, 0.53, 0.29, 0.41, 0.34], [1.13, 0.97, 1.07, 1.01, 1.19, 0.89]]
    scale = np.repeat([translation, rotation], 3)
    return Waves(scale * amplitudes, np.array(frequencies), _phases(seed))


def flight(seed: int = 0) -> Waves:
    """About 1 m/s around a circle of 4 m radius, with gentle changes of about 0.5 m/s^2."""
    amplitudes = [[4.0, 4.0, 0.4, 0.8, 0.04, 0.04], [0.08, 0.08, 0.05, 0.05, 0.02, 0.02]]
    frequencies = [[0.04, 0.04, 0.07, 0.03, 0.13, 0.17], [0.31, 0.37, 0.43, 0.23, 0.47, 0.53]]
    phases = _phases(seed)
    phases[0, 1] = phases[0, 0] + np.pi / 2
    return Waves(np.array(amplitudes), np.array(frequencies), phases)


def pure_rotation(seed: int = 0) -> Waves:
    return handheld(seed, translation=0.0)


def constant_velocity(velocity_m_s: Vector3 = (0.3, 0.7, 0.1)) -> Waves:
    return Waves(np.zeros((1, 6)), np.zeros((1, 6)), np.zeros((1, 6)), velocity_m_s)


def still() -> Waves:
    return constant_velocity((0.0, 0.0, 0.0))


def _phases(seed: int) -> Array:
    return np.random.default_rng(seed).uniform(0.0, 2 * np.pi, (2, 6))


class TruthMotion:
    """A recorded trajectory, interpolated. Time zero is the truth's first stamp."""

    def __init__(self, truth: Truth) -> None:
        times_s = (truth.stamps_ns - truth.stamps_ns[0]) * 1e-9
        q = np.array(truth.q_world_imu_xyzw)
        q[1:] *= np.cumprod(np.where((q[1:] * q[:-1]).sum(1) < 0, -1.0, 1.0))[:, None]
        self._position = CubicHermiteSpline(times_s, truth.p_world_imu, truth.v_world)
        self._quaternion = CubicSpline(times_s, q)

    def at(self, times_s: Array, calibration: Calibration) -> Kinematics:
        times_s = np.atleast_1d(times_s)
        q, dq = self._quaternion(times_s), self._quaternion(times_s, 1)
        half_rate = q[:, 3:] * dq[:, :3] - dq[:, 3:] * q[:, :3] - np.cross(q[:, :3], dq[:, :3])
        return Kinematics(
            Rotation.from_quat(q).as_matrix(),
            self._position(times_s),
            self._position(times_s, 1),
            self._position(times_s, 2),
            2 * half_rate / (q * q).sum(1, keepdims=True),
        )
