"""Seeds for the hand-off tests: one made up, and true ones from a real flight."""

from dataclasses import fields, replace

import numpy as np
from scipy.spatial.transform import Rotation

from viinit_ros.io.recordings.recording import load_imu
from viinit_ros.io.recordings.truth import load_truth
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.seed import Seed

VECTORS = ("gravity", "velocity", "gyro_bias", "accel_bias")


def example_seed(**changes):
    """Tilted and fast, with every error correlated with every other."""
    mixing = np.random.default_rng(0).normal(size=(12, 12)) / 12**0.5 + np.eye(12)
    mixing *= np.repeat([0.08, 0.02, 0.003, 0.05], 3)[:, None]
    seed = Seed(
        stamp_ns=1700000000123456789,
        window_start_ns=1699999999623456789,
        time_offset_s=-0.025,
        method="refined",
        gravity=np.array([-6.0, 2.0, 7.5]),
        velocity=np.array([1.5, -2.0, 0.7]),
        gyro_bias=np.array([1e-5, 0.02, -0.07]),
        accel_bias=np.array([-0.03, 0.1, 0.06]),
        translation=np.array([0.7, -1.0, 0.3]),
        covariance=mixing @ mixing.T,
        image_count=11,
        feature_count=120,
        parallax_px=14.5,
    )
    return replace(seed, **changes)


def assert_same_seed(actual, expected):
    for field in fields(Seed):
        np.testing.assert_equal(getattr(actual, field.name), getattr(expected, field.name))


def stacked(seed):
    return np.concatenate([getattr(seed, name) for name in VECTORS])


def perturbed(seed, error):
    return replace(seed, **dict(zip(VECTORS, (stacked(seed) + error).reshape(4, 3), strict=True)))


class Flight:
    """Half a second of a real flight, at 1.5 m/s and turning, from its true seed."""

    def __init__(self, data_dir):
        folder = data_dir / "euroc_no_images" / "V1_02_medium"
        self.truth = load_truth(folder)
        fastest = np.linalg.norm(self.truth.v_world, axis=1)[:-200].argmax()
        self.first, self.last = fastest, fastest + 100
        self.start_ns, self.end_ns = (int(self.truth.stamps_ns[i]) for i in (self.first, self.last))
        stamps_ns, gyro, accel = load_imu(folder)
        near = np.flatnonzero(np.abs(stamps_ns - self.start_ns) < 10**9)
        self.imu = [ImuSample(int(stamps_ns[i]), gyro[i], accel[i]) for i in near]

    def R_imu_world(self, index):
        return Rotation.from_quat(self.truth.q_world_imu_xyzw[index]).as_matrix().T

    def seed(self, index):
        """The camera's clock is made to run 0.1 s behind the IMU's."""
        return example_seed(
            stamp_ns=int(self.truth.stamps_ns[index]) - 10**8,
            time_offset_s=0.1,
            gravity=self.R_imu_world(index) @ [0, 0, -9.81],
            velocity=self.R_imu_world(index) @ self.truth.v_world[index],
            gyro_bias=self.truth.gyro_bias[index],
            accel_bias=self.truth.accel_bias[index],
            translation=np.zeros(3),
        )

    def check_state(self, imu_time_s, R, p, v, gyro_bias, accel_bias, up):
        """Integrate the real IMU from a world-frame state, which must arrive at the truth."""
        assert abs(imu_time_s - self.start_ns / 1e9) < 1e-6
        R_start, p_start = R, p
        for sample, following in zip(self.imu, self.imu[1:], strict=False):
            if self.start_ns - 10**6 < sample.stamp_ns < self.end_ns - 10**6:
                dt = (following.stamp_ns - sample.stamp_ns) / 1e9
                rate = (sample.gyro + following.gyro) / 2 - gyro_bias
                R_next = R @ Rotation.from_rotvec(rate * dt).as_matrix()
                a = (R @ (sample.accel - accel_bias) + R_next @ (following.accel - accel_bias)) / 2
                p, v, R = p + v * dt + (a - up) * dt**2 / 2, v + (a - up) * dt, R_next
        moved = self.truth.p_world_imu[self.last] - self.truth.p_world_imu[self.first]
        true = self.seed(self.last)
        assert np.linalg.norm(R.T @ v - true.velocity) < 0.05
        assert np.linalg.norm(R.T @ -up - true.gravity) < 0.05
        assert (
            np.linalg.norm(R_start.T @ (p - p_start) - self.R_imu_world(self.first) @ moved) < 0.02
        )
