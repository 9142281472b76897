"""Sources of samples with known truth: a simulated rig, or a real IMU with a simulated camera.

    simulate(motions.handheld(), 3.0)
    simulate(motions.flight(), 3.0, imu=PERFECT_IMU, scene=Tracks(noise=NO_TRACK_NOISE))
    simulate(motions.Chain(motions.still(), motions.handheld(), at_s=2.0), 5.0, scene=Room())
    simulate(motions.constant_velocity((0.0, 2.0, 0.0)), 3.0, stereo=True)

Samples are made as they are read, so memory does not grow with the duration.
"""

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.geometry.rotations import exp
from viinit_ros.io.recordings.truth import Truth
from viinit_ros.model.calibration import Calibration, SecondCamera
from viinit_ros.model.rig import ImuNoise
from viinit_ros.model.samples import ImuSample, Sample
from viinit_ros.model.settings import Vector3
from viinit_ros.simulation.motions import Motion, TruthMotion
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.scene import Scene, Shoot, View
from viinit_ros.simulation.tracks import Tracks

EPOCH_NS = 1_700_000_000 * 10**9  # the IMU's clock at a simulated motion's time zero
_IMU_LEAD_S, _IMU_TAIL_S = 0.5, 0.05  # IMU data before the first image and after the last
_IMU_BLOCK, _VIEW_BLOCK = 256, 32
_TRUTH_RATE_HZ = 200.0
_ROTOR_DETUNING = np.array([0.96, 0.99, 1.01, 1.04])


@dataclass(frozen=True)
class ImuModel:
    """Constant biases, white noise, and four rotors that shake it near `vibration_hz`."""

    rate_hz: float = 200.0
    gyro_bias: Vector3 = (-0.01, 0.02, 0.06)
    accel_bias: Vector3 = (-0.03, 0.1, 0.06)
    gyro_density: float = ImuNoise.gyro_density
    accel_density: float = ImuNoise.accel_density
    gyro_vibration_rad_s: float = 0.0  # RMS per axis
    accel_vibration_m_s2: float = 0.0
    vibration_hz: float = 73.0


PERFECT_IMU = ImuModel(200.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, 0.0)


def default_calibration(time_offset_s: float = 0.0, *, stereo: bool = False) -> Calibration:
    """A wide, strongly distorted camera, turned a quarter against the IMU and 7 cm from it.

    The second is 11 cm to its right, with a lens of its own, and not quite parallel to it.
    """
    camera = Camera("radtan", 752, 480, 460.0, 458.0, 370.0, 245.0, (-0.28, 0.074, 2e-4, 2e-5))
    R_imu_cam = exp(np.array([-0.02, 0.03, 1.55]))
    p_imu_cam = np.array([-0.02, -0.065, 0.01])
    second = SecondCamera(
        Camera("radtan", 752, 480, 457.0, 456.0, 381.0, 254.0, (-0.285, 0.076, -1e-4, -4e-5)),
        R_imu_cam @ exp(np.array([0.012, -0.004, 0.003])),
        p_imu_cam + R_imu_cam @ (0.11, -0.0005, 0.001),
    )
    return Calibration(
        camera, R_imu_cam, p_imu_cam, time_offset_s, second=second if stereo else None
    )


@dataclass(frozen=True, eq=False)
class Simulation(Shoot, ABC):
    """A source of samples."""

    scene: Scene
    epoch_ns: int  # the IMU's clock at the motion's time zero
    image_rate_hz: float

    def __post_init__(self) -> None:
        if self.stereo and self.calibration.second is None:
            raise InputError("stereo needs a second camera, but the calibration has none")

    @property
    @abstractmethod
    def truth(self) -> Truth:
        """On the IMU's clock."""

    @abstractmethod
    def _imu_samples(self, from_s: float, to_s: float) -> Iterator[ImuSample]: ...

    def image_stamps_ns(self) -> Array:
        return self._image_stamps_ns(np.arange(self._image_count))

    def samples(self, start_ns: int | None = None) -> Iterator[Sample]:
        """In the order of measurement; images from `start_ns`, the IMU from 0.5 s before."""
        first = 0 if start_ns is None else int(np.searchsorted(self.image_stamps_ns(), start_ns))
        from_s = self.first_image_s + first / self.image_rate_hz - _IMU_LEAD_S
        offset_ns = round(self.calibration.time_offset_s * 1e9)
        return heapq.merge(
            self._imu_samples(from_s, self.last_image_s + _IMU_TAIL_S),
            self.scene.samples(self, self._views(first)),
            key=lambda s: s.stamp_ns if isinstance(s, ImuSample) else s.stamp_ns + offset_ns,
        )

    @property
    def _image_count(self) -> int:
        return math.floor((self.last_image_s - self.first_image_s) * self.image_rate_hz + 1e-6) + 1

    def _image_stamps_ns(self, numbers: Array) -> Array:
        imu_stamps_ns = self._stamps_ns(self.first_image_s + numbers / self.image_rate_hz)
        return imu_stamps_ns - round(self.calibration.time_offset_s * 1e9)

    def _stamps_ns(self, times_s: Array) -> Array:
        return self.epoch_ns + np.round(times_s * 1e9).astype(np.int64)

    def _views(self, first: int) -> Iterator[View]:
        for start in range(first, self._image_count, _VIEW_BLOCK):
            numbers = np.arange(start, min(start + _VIEW_BLOCK, self._image_count))
            times_s = self.first_image_s + numbers / self.image_rate_hz
            poses = self.motion.at(times_s, self.calibration).camera_poses(self.calibration)
            stamps_ns = self._image_stamps_ns(numbers).tolist()
            yield from map(View, numbers.tolist(), stamps_ns, times_s.tolist(), *poses)


@dataclass(frozen=True, eq=False)
class _SimulatedRig(Simulation):
    imu: ImuModel

    @cached_property
    def truth(self) -> Truth:
        ticks = np.arange(
            -round(_IMU_LEAD_S * _TRUTH_RATE_HZ),
            math.ceil((self.last_image_s + _IMU_TAIL_S) * _TRUTH_RATE_HZ) + 1,
        )
        state = self.motion.at(ticks / _TRUTH_RATE_HZ, self.calibration)
        return Truth(
            stamps_ns=self._stamps_ns(ticks / _TRUTH_RATE_HZ),
            p_world_imu=state.p_world,
            q_world_imu_xyzw=Rotation.from_matrix(state.R_world_imu).as_quat(),
            v_world=state.v_world,
            gyro_bias=np.tile(self.imu.gyro_bias, (len(ticks), 1)),
            accel_bias=np.tile(self.imu.accel_bias, (len(ticks), 1)),
        )

    def _imu_samples(self, from_s: float, to_s: float) -> Iterator[ImuSample]:
        # Noise is seeded by block, so that a sample does not depend on where reading started.
        lead = math.ceil(_IMU_LEAD_S * self.imu.rate_hz)
        first = lead + math.ceil(from_s * self.imu.rate_hz - 1e-6)
        end = lead + math.ceil(to_s * self.imu.rate_hz) + 1
        for start in range(first - first % _IMU_BLOCK, end, _IMU_BLOCK):
            times_s = (start - lead + np.arange(_IMU_BLOCK)) / self.imu.rate_hz
            rng = np.random.default_rng([self.seed, 0, start])
            wanted = slice(max(first - start, 0), end - start)
            rows = self._measure(times_s, rng)[wanted]
            stamps_ns = self._stamps_ns(times_s[wanted]).tolist()
            yield from map(ImuSample, stamps_ns, rows[:, :3], rows[:, 3:])

    def _measure(self, times_s: Array, rng: np.random.Generator) -> Array:
        imu, state = self.imu, self.motion.at(times_s, self.calibration)
        force = state.a_world + (0.0, 0.0, self.calibration.gravity_m_s2)
        rows = np.hstack([state.rate_imu, np.einsum("nji,nj->ni", state.R_world_imu, force)])
        rows[:, :3] = rows[:, :3] @ np.linalg.inv(self.calibration.gyro_matrix).T
        rows[:, 3:] = rows[:, 3:] @ np.linalg.inv(self.calibration.accel_matrix).T
        rows += (*imu.gyro_bias, *imu.accel_bias)
        densities = np.repeat([imu.gyro_density, imu.accel_density], 3)
        rows += densities * math.sqrt(imu.rate_hz) * rng.normal(size=rows.shape)
        vibration = np.repeat([imu.gyro_vibration_rad_s, imu.accel_vibration_m_s2], 3)
        if vibration.any():
            phases = np.random.default_rng([self.seed, 3]).random((6, len(_ROTOR_DETUNING)))
            turns = times_s[:, None, None] * imu.vibration_hz * _ROTOR_DETUNING + phases
            unit_rms = np.sin(2 * np.pi * turns).sum(2) * math.sqrt(2 / len(_ROTOR_DETUNING))
            rows += vibration * unit_rms
        return rows


@dataclass(frozen=True, eq=False)
class _RecordedFlight(Simulation):
    imu: tuple[Array, Array, Array]
    recorded_truth: Truth

    @property
    def truth(self) -> Truth:
        return self.recorded_truth

    def _imu_samples(self, from_s: float, to_s: float) -> Iterator[ImuSample]:
        stamps_ns, gyro, accel = self.imu
        rows = slice(*np.searchsorted(stamps_ns, self._stamps_ns(np.array([from_s, to_s]))))
        return map(ImuSample, map(int, stamps_ns[rows]), gyro[rows], accel[rows])


def simulate(
    motion: Motion,
    duration_s: float,
    *,
    calibration: Calibration | None = None,
    imu: ImuModel | None = None,
    scene: Scene | None = None,
    image_rate_hz: float = 20.0,
    seed: int = 0,
    stereo: bool = False,
) -> Simulation:
    """A rig along `motion`, with the calibration's time offset, readout time and IMU matrices.

    The scene is by default `Tracks`, or with `stereo` a `Room`.
    """
    return _SimulatedRig(
        motion=motion,
        calibration=calibration or default_calibration(stereo=stereo),
        scene=scene or (Room() if stereo else Tracks()),
        stereo=stereo,
        seed=seed,
        epoch_ns=EPOCH_NS,
        first_image_s=0.0,
        last_image_s=duration_s,
        image_rate_hz=image_rate_hz,
        imu=imu or ImuModel(),
    )


def simulate_camera(
    imu: tuple[Array, Array, Array],
    truth: Truth,
    calibration: Calibration,
    *,
    scene: Scene | None = None,
    seed: int = 0,
    stereo: bool = False,
) -> Simulation:
    """A real flight's IMU (stamps, gyro, accel), with a 20 Hz camera along its truth."""
    times_s = (truth.stamps_ns - truth.stamps_ns[0]) * 1e-9
    imu_from_s, imu_to_s = (imu[0][[0, -1]] - truth.stamps_ns[0]) * 1e-9
    covered_s = times_s[(times_s >= imu_from_s) & (times_s <= imu_to_s)]
    if len(covered_s) < 2:
        raise InputError("the ground truth and the IMU data do not overlap: check their stamps")
    return _RecordedFlight(
        motion=TruthMotion(truth),
        calibration=calibration,
        scene=scene or (Room() if stereo else Tracks()),
        stereo=stereo,
        seed=seed,
        epoch_ns=int(truth.stamps_ns[0]),
        first_image_s=float(covered_s[0]),
        last_image_s=float(covered_s[-1]),
        image_rate_hz=20.0,
        imu=imu,
        recorded_truth=truth,
    )
