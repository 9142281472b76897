from functools import reduce

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from viinit_ros.geometry import rotations


@pytest.mark.parametrize("angle", [0.0, 1e-12, 1e-5, 0.3, 3.0])
def test_exp_and_log_agree_with_scipy(angle):
    vectors = np.random.default_rng(0).normal(size=(5, 3))
    vectors *= angle / np.linalg.norm(vectors, axis=1, keepdims=True)
    expected = Rotation.from_rotvec(vectors).as_matrix()
    np.testing.assert_allclose(rotations.exp(vectors), expected, atol=1e-14)
    np.testing.assert_allclose(rotations.log(expected), vectors, atol=1e-13)


@pytest.mark.parametrize("count", [1, 2, 7, 16])
def test_running_products_keep_the_order(count):
    stack = rotations.exp(np.random.default_rng(1).normal(size=(count, 3)))
    expected = [reduce(np.matmul, stack[: i + 1]) for i in range(count)]
    np.testing.assert_allclose(rotations.running_products(stack), expected, atol=1e-13)


@pytest.mark.parametrize("gravity", [(0, 0, -9.81), (0, 0, 9.81), (-9.81, 0, 0), (-9.0, 1.0, 3.5)])
def test_level_orientation_puts_gravity_down_with_zero_yaw(gravity):
    R = Rotation.from_quat(rotations.level_orientation_xyzw(np.array(gravity))).as_matrix()
    np.testing.assert_allclose(R @ gravity, [0, 0, -np.linalg.norm(gravity)], atol=1e-12)
    assert abs(R[1, 0]) < 1e-12 and R[0, 0] > -1e-12
