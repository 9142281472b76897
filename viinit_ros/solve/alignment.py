"""The scale: aligning the camera's steps with the IMU's, which is linear."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.gaussians import Diagonal
from viinit_ros.belief.parts import SCALE, STATE_SIZE
from viinit_ros.geometry import rotations
from viinit_ros.geometry.linear_algebra import cholesky_solve, inverse_root
from viinit_ros.imu.inertial import InertialSteps
from viinit_ros.imu.noise import StepNoise
from viinit_ros.model.rig import Rig
from viinit_ros.model.seed import BIASES, GRAVITY
from viinit_ros.solve.point import LINEAR_STATES
from viinit_ros.solve.structure import Structure
from viinit_ros.solve.unknowns import gravity_prior

# A first scale that is too large costs a little accuracy; one too small biases the answer.
_FIRST_SCALE_M = 15.0
# Depths and rotation absorb most of what the features say about a step.
_STEP_VARIANCE_FACTOR = 8.0


def align(
    structure: Structure,
    imu: InertialSteps,
    noise: StepNoise,
    rig: Rig,
    prior: Diagonal,
    known_scale_m: float | None,
) -> tuple[Array, Array]:
    """The linear states and the scale, and the camera's steps with their noise taken out."""
    seen = rotations.rotated(imu.R_newest_image[1:], structure.camera_steps).ravel()
    system = np.zeros((len(seen), STATE_SIZE + 1))
    system[:, LINEAR_STATES] = -imu.design.reshape(-1, 9)
    system[:, SCALE], system[:, -1] = seen, -imu.offset.ravel()
    information = structure.weights @ structure.inverse_depths**2 + 1e-9
    variances = (_STEP_VARIANCE_FACTOR / information + noise.turn_variances).repeat(3)
    # |g| admits two scales. Starting from no mean acceleration finds the sensible one.
    state = np.zeros(STATE_SIZE)
    state[GRAVITY], state[BIASES], state[SCALE] = (
        -imu.mean_force,
        prior.mean,
        known_scale_m or _FIRST_SCALE_M,
    )
    mean, weights = state.copy(), np.zeros(STATE_SIZE)
    weights[BIASES], weights[SCALE] = prior.weight, 1e12 if known_scale_m else 0.0
    for _ in range(2):
        visual = state[SCALE] ** 2 * variances
        whitening = inverse_root(noise.step_covariance + np.diag(visual))
        rows = whitening @ system
        normal = rows.T @ rows
        hessian, gradient = np.diag(weights + 1e-6), weights * (state - mean)
        hessian[GRAVITY, GRAVITY], gradient[GRAVITY] = gravity_prior(
            state[GRAVITY], rig.gravity_m_s2
        )
        hessian[GRAVITY, GRAVITY] += 1e-6 * rotations.IDENTITY  # keeps the unobservable finite
        gradient += normal[:-1, :-1] @ state + normal[:-1, -1]
        state = state - cholesky_solve(hessian + normal[:-1, :-1], gradient)
        # Noise in the steps would bias the scale low, so the next solve leaves it out.
        noise_m = visual * ((rows[:, :-1] @ state + rows[:, -1]) @ whitening)
        system[:, SCALE] = seen - noise_m / (state[SCALE] or 1.0)
        system[:, -1] = noise_m - imu.offset.ravel()
    return state, system[:, SCALE].reshape(-1, 3)
