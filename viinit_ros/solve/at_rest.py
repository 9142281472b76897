"""The seed of a rig at rest, from the IMU's means."""

import numpy as np

from viinit_ros.belief.gaussians import Evidence
from viinit_ros.belief.parts import FIXED_SIZE, STATE_SIZE
from viinit_ros.belief.posterior import Posterior, weigh
from viinit_ros.geometry import rotations
from viinit_ros.model.seed import ACCEL_BIAS, GRAVITY, GYRO_BIAS, VELOCITY
from viinit_ros.solve.rest import Activity
from viinit_ros.solve.solver import Belief, known_terms, with_mean_force

# A creep too slow to see is this uncertain if the scene is room-sized.
_VELOCITY_SIGMA_M_S = 0.01


def solve_at_rest(activity: Activity, belief: Belief) -> Posterior:
    rig, duration_s = belief.prior.rig, activity.duration_s
    rate_sigma = (0.1 / rig.px_per_rad + 0.2 * activity.sway_rad) / duration_s
    force_sigma = (0.002 + 0.6 * activity.sway_m_s) / duration_s
    at = np.zeros(FIXED_SIZE + 1)
    up = activity.mean_force - belief.prior.biases.means[belief.start.biases, 3:]
    at[GRAVITY] = -rig.gravity_m_s2 * up / (np.linalg.norm(up) + 1e-12)
    at[GYRO_BIAS] = activity.mean_rate - activity.turn / duration_s
    at[ACCEL_BIAS] = activity.mean_force + at[GRAVITY]

    to_state = with_mean_force(np.eye(STATE_SIZE, len(at)), activity.mean_force)
    rows = np.zeros((9, len(at)))
    rows[0:3, GYRO_BIAS] = rotations.IDENTITY / rate_sigma
    rows[3:6] = (to_state[ACCEL_BIAS] - to_state[GRAVITY]) / force_sigma
    rows[6:9, VELOCITY] = rotations.IDENTITY / _VELOCITY_SIGMA_M_S
    known = known_terms(at, belief)
    evidence = Evidence(known.hessian + rows.T @ rows, known.gradient, at)
    return weigh(belief.prior, evidence, to_state, belief.start)
