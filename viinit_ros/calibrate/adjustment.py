"""The bundle adjustment: Gauss-Newton over every keyframe and the calibration.

Stretches share only their end keyframes, so they are eliminated one after another, at a cost
that is linear in their number. The noise of the tracks and of the IMU is learned on the way.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_matrix

from viinit_ros.arrays import Array
from viinit_ros.calibrate import noises
from viinit_ros.calibrate.inertial import KINDS, local_motion, step_rows
from viinit_ros.calibrate.prior import Evidence, Prior, likeliest_prior, usual_sigmas
from viinit_ros.calibrate.stretch import (
    DELAYS,
    POSITION,
    STATE_SIZE,
    TURN,
    VELOCITY,
    WANDER,
    WOBBLE,
    Stretch,
)
from viinit_ros.calibrate.unknowns import IMU_SIZE, Estimate, towards
from viinit_ros.calibrate.visual import Misfit, Poses, visual_equations, visual_misfit
from viinit_ros.geometry import rotations
from viinit_ros.geometry.linear_algebra import inverse_root

_MAX_STEPS, _MIN_ROUGH_STEPS, _MAX_ROUGH_STEPS = 12, 5, 8
_CONVERGED_SIGMAS, _SETTLED_SIGMAS = 0.5, 3.0
_STEADY, _STILL_FALLING = 0.35, -0.7  # changes of a noise's logarithm in one step
# On the step of a chain's first state. Nothing else holds its position and its heading.
_GAUGE_SIGMAS = np.array([1.0, 1.0, 0.01, 0.01, 0.01, 0.01, 30.0, 30.0, 30.0])


class Fit(NamedTuple):
    estimate: Estimate
    stretches: list[Stretch]
    noise: Array  # by `KINDS`
    shown_noise: Array  # likewise, if the IMU were allowed to be as noisy as it would need to be
    prior: Prior
    covariance: Array
    evidences: list[Evidence]  # of each stretch on its own
    misfits: list[Misfit | None]
    is_settled: bool


class _Reduced(NamedTuple):
    """A stretch without its inner keyframes. "Outer" are its two ends, and then the calibration."""

    normal: Array  # over the outer, and the residual
    gains: Array  # the inner keyframes' step is `-gains @ [outer step, 1]`
    rows: Array  # from `step_rows`
    shares: Array
    inner_variances: Array  # (K - 1, S): of those rows, with the outer held
    misfit: Misfit | None


def _camera_columns(stretch: Stretch, estimate: Estimate, poses: Poses) -> Array:
    """From the states, the calibration and the residual to the columns of `visual_equations`."""
    unknowns, R, count = estimate.unknowns, stretch.R_world_imu, len(stretch.stamps_s)
    motion = np.hstack([poses.rate, poses.velocity, poses.acceleration])[:, :, None]
    by_state = np.tile(np.eye(9, STATE_SIZE), (count, 1, 1))
    by_state[:, POSITION, TURN] = rotations.skew(stretch.p_world - poses.centre)
    by_state[:, :, WANDER][:, :, DELAYS] = motion
    by_state[:, TURN, WANDER][:, :, WOBBLE] = R
    by_rig = np.zeros((count, 9, unknowns.size + 1))
    by_rig[:, :, unknowns["time_offset"]] = motion
    by_rig[:, TURN, unknowns["rotation"]] = R @ rotations.left_jacobian(estimate["rotation"])
    by_rig[:, POSITION, unknowns["translation"]] = R
    states, optics = count * STATE_SIZE, unknowns.optical_size
    columns = np.zeros((9 * count + optics + 1, states + unknowns.size + 1))
    for k in range(count):
        columns[9 * k : 9 * k + 9, k * STATE_SIZE : (k + 1) * STATE_SIZE] = by_state[k]
    columns[: 9 * count, states:] = by_rig.reshape(9 * count, -1)
    columns[9 * count : -1, states : states + optics] = np.eye(optics)
    columns[-1, -1] = 1.0
    return columns


def normal_equations(
    stretch: Stretch, estimate: Estimate, rows: Array
) -> tuple[Array, Misfit | None]:
    """`[J r]' [J r]` over the states, the calibration and the residual."""
    size = len(stretch.stamps_s) * STATE_SIZE + estimate.unknowns.size + 1
    poses = Poses.of(stretch, estimate, local_motion(stretch, estimate))
    normal, misfit = np.zeros((size, size)), None
    if found := visual_equations(stretch, estimate, poses):
        columns = csr_matrix(_camera_columns(stretch, estimate, poses).T)
        normal, misfit = columns @ (columns @ found[0]).T, found[1]
    pair, imu = 2 * STATE_SIZE, slice(-IMU_SIZE - 1, None)
    for k, block in enumerate(rows.swapaxes(1, 2) @ rows):
        states = slice(k * STATE_SIZE, k * STATE_SIZE + pair)
        normal[states, states] += block[:pair, :pair]
        normal[states, imu] += block[:pair, pair:]
        normal[imu, states] += block[pair:, :pair]
        normal[imu, imu] += block[pair:, pair:]
    return normal, misfit


def _reduce(stretch: Stretch, estimate: Estimate, noise: Array, is_robust: bool) -> _Reduced:
    rows, shares = step_rows(stretch, estimate, noise, is_robust)
    normal, misfit = normal_equations(stretch, estimate, rows)
    inner = slice(STATE_SIZE, len(rows) * STATE_SIZE)
    outer = np.r_[:STATE_SIZE, inner.stop : len(normal)]
    root = inverse_root(normal[inner, inner])
    whitened = root @ normal[inner, outer]
    padded = np.pad(root, ((0, 0), (STATE_SIZE, STATE_SIZE)))
    variances = [
        ((padded[:, k * STATE_SIZE : (k + 2) * STATE_SIZE] @ own[:, : 2 * STATE_SIZE].T) ** 2).sum(
            0
        )
        for k, own in enumerate(rows)
    ]
    reduced = normal[np.ix_(outer, outer)] - whitened.T @ whitened
    return _Reduced(reduced, root.T @ whitened, rows, shares, np.array(variances), misfit)


def _opened(reduced: _Reduced, stretch: Stretch, noise: Array) -> Array:
    """Its normal equations as the first of a chain."""
    normal = reduced.normal.copy()
    information = np.append(_GAUGE_SIGMAS, noise[KINDS[WANDER]]) ** -2
    normal[:STATE_SIZE, :STATE_SIZE] += np.diag(information)
    normal[WANDER, -1] += information[WANDER] * stretch.wander[0]
    return normal


def _eliminate(normal: Array) -> tuple[Array, Array, Array]:
    """Of the first state: the normal equations without it, its gains, and its covariance."""
    factor = cho_factor(normal[:STATE_SIZE, :STATE_SIZE], check_finite=False)
    gains = cho_solve(factor, normal[:STATE_SIZE, STATE_SIZE:], check_finite=False)
    left = normal[STATE_SIZE:, STATE_SIZE:] - normal[STATE_SIZE:, :STATE_SIZE] @ gains
    return left, gains, cho_solve(factor, np.eye(STATE_SIZE), check_finite=False)


def _evidence(normal: Array, x: Array) -> Evidence:
    information = 0.5 * (normal[:-1, :-1] + normal[:-1, :-1].T)
    return Evidence(information, information @ x - normal[:-1, -1])


def _with_eliminated(
    step: Array, covariance: Array, gains: Array, own: Array
) -> tuple[Array, Array]:
    """Puts the state that `_eliminate` took out back in front."""
    across = -gains[:, :-1] @ covariance
    return (
        np.append(-gains @ np.append(step, 1.0), step),
        np.block([[own - across @ gains[:, :-1].T, across], [across.T, covariance]]),
    )


class _Chain:
    """One linearization, eliminated down to the calibration."""

    def __init__(
        self,
        stretches: Sequence[Stretch],
        estimate: Estimate,
        noise: Array,
        is_robust: bool = False,
    ) -> None:
        self._stretches, self._estimate, self._noise = stretches, estimate, noise
        self.reduced = [_reduce(stretch, estimate, noise, is_robust) for stretch in stretches]
        self.misfits = [reduced.misfit for reduced in self.reduced]
        self._starts, self._ends = [], {}
        size = estimate.unknowns.size + 1
        total, carried = np.zeros((size, size)), np.empty(0)
        shared = np.r_[:STATE_SIZE, 2 * STATE_SIZE : 2 * STATE_SIZE + size]
        for index, (stretch, reduced) in enumerate(zip(stretches, self.reduced, strict=True)):
            if stretch.is_linked:
                normal = reduced.normal.copy()
                normal[np.ix_(shared, shared)] += carried
            else:
                normal = _opened(reduced, stretch, noise)
            carried, gains, own = _eliminate(normal)
            self._starts.append((gains, own))
            if index + 1 == len(stretches) or not stretches[index + 1].is_linked:
                left, gains, own = _eliminate(carried)
                total, self._ends[index] = total + left, (gains, own)
        self.evidence = _evidence(total, estimate.x)

    def own_evidences(self) -> list[Evidence]:
        opened = map(_opened, self.reduced, self._stretches, [self._noise] * len(self.reduced))
        return [_evidence(_eliminate(_eliminate(n)[0])[0], self._estimate.x) for n in opened]

    def stepped(self, estimate: Estimate, covariance: Array) -> tuple[list[Stretch], Array]:
        """The states that go with a new calibration, and the inertial noise that they show."""
        rig = estimate.x - self._estimate.x, covariance
        stretches, later, sums = [], rig, np.zeros((2, STATE_SIZE))
        shared = np.r_[:STATE_SIZE, 2 * STATE_SIZE : 2 * STATE_SIZE + len(covariance)]
        for index, reduced in reversed(list(enumerate(self.reduced))):
            if index in self._ends:
                later = _with_eliminated(*rig, *self._ends[index])
            step, outer = _with_eliminated(*later, *self._starts[index])
            later = step[shared], outer[np.ix_(shared, shared)]
            # Every state's step, and then the IMU's unknowns and one, by the outer step and one.
            unit = np.eye(len(step) + 1)
            states = np.vstack(
                [unit[:STATE_SIZE], -reduced.gains, unit[STATE_SIZE : 2 * STATE_SIZE]]
            )
            states = states.reshape(-1, STATE_SIZE, len(unit))
            rows = reduced.rows[..., : 2 * STATE_SIZE] @ np.hstack([states[:-1], states[1:]])
            rows[..., -IMU_SIZE - 1 :] += reduced.rows[..., 2 * STATE_SIZE :]
            step = np.append(step, 1.0)
            variances = reduced.inner_variances + (rows[..., :-1] @ outer * rows[..., :-1]).sum(2)
            sums += (reduced.shares * [(rows @ step) ** 2, np.maximum(1.0 - variances, 0.0)]).sum(1)
            stretches.append(moved(self._stretches[index], states @ step, self._estimate, estimate))
        return stretches[::-1], noises.shown_by(self._noise, *sums)


def moved(stretch: Stretch, step: Array, before: Estimate, after: Estimate) -> Stretch:
    """By a (K, S) step. The states also follow their images to their new times."""
    local = local_motion(stretch, before)
    wandered = replace(stretch, wander=stretch.wander + step[:, WANDER])
    before_s = stretch.times_s(before["time_offset"][0])
    late_s = (wandered.times_s(after["time_offset"][0]) - before_s)[:, None]
    R = rotations.exp(step[:, TURN]) @ stretch.R_world_imu @ rotations.exp(local.rate * late_s)
    return replace(
        wandered,
        R_world_imu=R,
        p_world=stretch.p_world + step[:, POSITION] + stretch.v_world * late_s,
        v_world=stretch.v_world + step[:, VELOCITY] + local.acceleration * late_s,
    )


def _thinned(stretches: Sequence[Stretch]) -> list[Stretch]:
    return [replace(s, sightings=s.sightings.thinned()) for s in stretches]


def _refilled(thinned: Sequence[Stretch], whole: Sequence[Stretch]) -> list[Stretch]:
    return [replace(s, sightings=w.sightings) for s, w in zip(thinned, whole, strict=True)]


def _with_track_noise(
    stretches: Sequence[Stretch], misfits: Sequence[Misfit | None]
) -> tuple[list[Stretch], float]:
    """And the usual change in the logarithm of the tracks' drift."""
    pairs = list(zip(stretches, noises.of_tracks(stretches, misfits), strict=True))
    change = np.median([np.log(shown.walk / s.track_noise.walk) for s, shown in pairs])
    return [replace(s, track_noise=shown) for s, shown in pairs], float(change)


def _approach(
    whole: Sequence[Stretch], estimate: Estimate, noise: Array, tick: Callable[[], object]
) -> tuple[list[Stretch], Estimate]:
    """The first steps, on a few tracks. Until the points have found their places, they cannot
    judge the sensors' noise or the calibration's grade."""
    stretches, start, sigmas = _thinned(whole), estimate.x, usual_sigmas(estimate.unknowns, 1)
    for number in range(1, _MAX_ROUGH_STEPS + 1):
        chain = _Chain(stretches, estimate, noise)
        x, covariance = chain.evidence.posterior(sigmas, start)
        estimate = towards(estimate, x)
        stretches, drift = _with_track_noise(chain.stepped(estimate, covariance)[0], chain.misfits)
        del chain  # or two would be in memory at once
        tick()
        if number >= _MIN_ROUGH_STEPS and drift > _STILL_FALLING:
            break
    return _refilled(stretches, whole), estimate


def adjust(stretches: list[Stretch], estimate: Estimate, tick: Callable[[], object]) -> Fit:
    """From a rough start. Raises `LinAlgError` if the steps run away."""
    limits = noises.limits(stretches)
    noise = np.minimum(noises.START, limits)
    stretches, estimate = _approach(stretches, estimate, noise, tick)
    for number in range(_MAX_STEPS):
        chain = _Chain(stretches, estimate, noise, is_robust=number > 0)
        prior = likeliest_prior(estimate.unknowns, chain.evidence)
        x, covariance = chain.evidence.posterior(prior.sigmas)
        change = (np.abs(x - estimate.x) / np.sqrt(covariance.diagonal())).max()
        estimate, misfits, evidences = towards(estimate, x), chain.misfits, chain.own_evidences()
        stretches, shown = chain.stepped(estimate, covariance)
        stretches, drift = _with_track_noise(stretches, misfits)
        before, noise = noise, np.minimum(shown, limits)
        del chain
        tick()
        is_steady = max(*abs(np.log(noise / before)), abs(drift)) < _STEADY
        if is_steady and change < _CONVERGED_SIGMAS:
            break
    is_settled = change < _SETTLED_SIGMAS
    return Fit(estimate, stretches, noise, shown, prior, covariance, evidences, misfits, is_settled)


def misfits_under(
    whole: Sequence[Stretch], estimate: Estimate, noise: Array, free_sigmas: Array, steps: int
) -> list[Misfit | None]:
    """Of some of a fit's stretches on their own, with another calibration held but for these
    sigmas. A few of the tracks place the keyframes, and all of them are scored."""
    stretches = [replace(stretch, is_linked=False) for stretch in _thinned(whole)]
    for _ in range(steps):
        chain = _Chain(stretches, estimate, noise)
        x, covariance = chain.evidence.posterior(free_sigmas, estimate.x)
        estimate = towards(estimate, x)
        stretches = chain.stepped(estimate, covariance)[0]
    return [
        visual_misfit(s, estimate, Poses.of(s, estimate, local_motion(s, estimate)))
        for s in _refilled(stretches, whole)
    ]
