"""Bridges gaps in the IMU's samples, and says how much motion they may hide.

A gap is filled with a straight line. The same gap is then tried on the samples around it, where
the answer is known, and the errors of those trials size the real one. From there on the missed
motion is white noise within the gap, which bounds a smooth error however images divide it.
"""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.imu.buffer import ImuSegment, interpolated

MIN_GAP_NS = 25_000_000  # up to here, samples follow the motion of a hand or a vehicle
MAX_GAP_NS = 450_000_000  # a whole stride: the two ends say nothing of what lies between
CONTEXT_NS = 2_000_000_000  # of samples on either side that size a gap
# The line joins means over one of these spans: short for a brisk motion, long for vibration.
_SHOULDERS_S = np.array([0.002, 0.012, 0.04])
SHOULDER_NS = round(_SHOULDERS_S[-1] * 1e9)
_TRIALS, _MIN_MEASURED_SHARE = 48, 0.75
# With too few samples for trials, the readings are taken to wander as those of a shaken rig do:
# by 1 rad/s and 3 m/s^2 in a quarter of a second.
_BRISK_WANDER = np.array([1.0, 3.0]) ** 2 / 0.25


class Bridge(NamedTuple):
    ends: Array  # (2, 6): the line's readings
    variances: Array  # (2,): per axis, of the missed turn and the missed change of velocity


def bridged(stamps_ns: Array, readings: Array, start_ns: int, end_ns: int) -> ImuSegment:
    """The samples between two stamps, with their gaps bridged. Those beyond size the gaps."""
    first = max(int(np.searchsorted(stamps_ns, start_ns, "right")) - 1, 0)
    own = slice(first, int(np.searchsorted(stamps_ns, end_ns)) + 1)
    own_ns, rows = stamps_ns[own], readings[own]
    gaps = np.flatnonzero(np.diff(own_ns) > MIN_GAP_NS)
    if not len(gaps):
        return ImuSegment.cut(own_ns, rows, start_ns, end_ns)
    bridges = [_bridge(stamps_ns, readings, first + gap) for gap in gaps]
    # Each line begins and ends a moment inside its gap, so that the real samples stay.
    places, moment_ns = (gaps + 1).repeat(2), MIN_GAP_NS // 25
    ends_ns = np.column_stack([own_ns[gaps] + moment_ns, own_ns[gaps + 1] - moment_ns])
    missed = np.zeros((len(own_ns) + len(places), 2))
    missed[gaps + 2 * np.arange(1, len(gaps) + 1)] = [bridge.variances for bridge in bridges]
    rows = np.insert(rows, places, np.vstack([bridge.ends for bridge in bridges]), 0)
    known_s = (np.insert(own_ns, places, ends_ns.ravel()) - start_ns) * 1e-9
    duration_s = (end_ns - start_ns) * 1e-9
    times_s = np.r_[0.0, known_s[(known_s > 0.0) & (known_s < duration_s)], duration_s]
    rows = interpolated(times_s, known_s, np.hstack([rows, missed.cumsum(0)]))
    return ImuSegment(times_s, rows[:, :3], rows[:, 3:6], rows[:, 6:] - rows[0, 6:])


def _bridge(stamps_ns: Array, readings: Array, before: int) -> Bridge:
    """For the gap that follows the sample with this index."""
    near = slice(*np.searchsorted(stamps_ns, stamps_ns[before] + (-CONTEXT_NS, CONTEXT_NS)))
    gap_s = (stamps_ns[before + 1] - stamps_ns[before]) * 1e-9
    times_s, rows = (stamps_ns[near] - stamps_ns[before]) * 1e-9, readings[near]
    dt = np.diff(times_s)
    # A trial can only err where it has samples to leave out.
    trial_s = max(gap_s, 3.0 * float(np.median(dt)))
    rates = np.column_stack([0.5 * (rows[1:] + rows[:-1]), dt < 0.5 * trial_s])
    integrals = np.vstack([np.zeros(7), (rates * dt[:, None]).cumsum(0)])

    def means(from_s: Array, to_s: Array) -> Array:
        """Of the readings, and of whether they were measured. Cut to the samples' span."""
        edges_s = np.array(np.broadcast_arrays(from_s, to_s))
        edges_s[0] = np.clip(edges_s[0], times_s[0], times_s[-1] - 1e-4)
        edges_s[1] = np.clip(edges_s[1], times_s[0] + 1e-4, times_s[-1])
        low, high = interpolated(edges_s.ravel(), times_s, integrals).reshape(*edges_s.shape, 7)
        return (high - low) / (edges_s[1] - edges_s[0])[..., None]

    # The last of these is the real gap.
    starts_s = np.append(np.linspace(times_s[0], times_s[-1] - trial_s, _TRIALS), 0.0)
    ends_s = starts_s + np.append(np.full(_TRIALS, trial_s), gap_s)
    shoulders_s = _SHOULDERS_S[:, None]
    left, right = means(starts_s - shoulders_s, starts_s), means(ends_s, ends_s + shoulders_s)
    within = means(starts_s, ends_s)
    measured = within[:-1, 6]
    trials = np.flatnonzero(measured > _MIN_MEASURED_SHARE)
    if len(trials) * (starts_s[1] - starts_s[0]) < 0.5 * trial_s:
        return Bridge(readings[before : before + 2], _BRISK_WANDER * gap_s**3 / 12.0)

    def squares(values: Array) -> Array:
        return (values[..., :6] ** 2).reshape(*values.shape[:2], 2, 3).mean(3)

    errors = squares(within - 0.5 * (left + right))[:, trials].sum(1) / measured[trials].sum()
    best, sensors = errors.argmin(0), [0, 1]
    errors, jumps = errors[best, sensors], squares(right - left)[best, :, sensors]
    # Readings that differ more across the gap than across the trials have done more within it.
    # If the trials are flat, the readings are a random walk, whose mean strays by a twelfth.
    share = (errors + 1e-12) / (jumps[:, trials].mean(1) + 12e-12)
    variances = (errors * gap_s / trial_s + share * jumps[:, -1]) * gap_s**2
    ends = np.array([left, right])[:, best.repeat(3), -1, np.arange(6)]
    return Bridge(ends, variances + 1e-15)


def missed_moments(times_s: Array, variances: Array) -> Array:
    """(n - 1, 3, 2): variances spread evenly between n times, times 1, t and t^2."""
    a, b = times_s[:-1], times_s[1:]
    powers = np.column_stack([np.ones_like(a), 0.5 * (a + b), (a * a + a * b + b * b) / 3.0])
    return powers[:, :, None] * variances[:, None]


def missed_displacements(durations_s: Array, missed: Array) -> Array:
    """(K, K) covariance per axis, in m^2, of the steps' displacements, from `Steps.missed`.

    They are integrated backwards, so a change of velocity that was missed shifts the part of its
    own step that lies before it, and every earlier step.
    """
    dt, (turn, force) = durations_s, missed.transpose(2, 1, 0)
    # The solve finds how far a step turned, but not when, and meanwhile gravity leaks in.
    leak = 2.0 / 3.0 * 9.81**2 * np.maximum(turn[2] - turn[1] * dt + turn[0] * dt * dt / 4.0, 0.0)
    whole, first, second = force + leak * np.array([np.ones_like(dt), dt / 2.0, dt * dt / 3.0])
    earlier = np.triu(np.ones((len(dt), len(dt))), 1) * dt[:, None]
    cross = earlier * first
    return (earlier * whole) @ earlier.T + cross + cross.T + np.diag(second)
