"""One pass over a recording, cut into windows whose evidence adds up.

Each window's own states are marginalized, so the cost is linear in the recording's length.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.solve import acceptance
from viinit_ros.solve.belief import Belief, Evidence
from viinit_ros.solve.memory import wander
from viinit_ros.solve.review import Review, review
from viinit_ros.solve.solution import Solution
from viinit_ros.solve.solver import Problem
from viinit_ros.window.frames import MIN_FEATURES, Frame, shared_bearings
from viinit_ros.window.observed import Correction, scalar
from viinit_ros.window.window import Window

# Long enough for a turn to show the accelerometer's bias, short enough for the gyro to hold.
_WINDOW_S, _MIN_WINDOW_S, _KEYFRAMES = 4.0, 1.0, 21
_MARGIN_S = 1.1  # of frames around a window, for any time offset
_MAX_STEPS, _CONVERGED_SIGMAS = 4, 0.3
_MAX_SCALE_ERROR = 0.3
# A stored bias must serve in any pose, so it averages a minute rather than the last few windows.
# The errors that repeat are then covered by the change allowed between power-ups.
_MIN_ACCEL_WALK = 0.005


class Link(NamedTuple):
    """What is known after a window."""

    stamp_ns: int
    belief: Belief
    correction: Correction
    gyro_bias: Array
    review: Review | None = None
    duration_s: float = 0.0


def spans(frames: Sequence[Frame]) -> list[tuple[slice, slice]]:
    """Windows that share only their end frames, each with the unbroken frames around it."""
    stamps_s = np.array([frame.stamp_ns - frames[0].stamp_ns for frame in frames]) * 1e-9
    starts = [0, *(i for i in range(1, len(frames)) if _breaks(frames[i - 1], frames[i]))]
    found = []
    for start, stop in zip(starts, [*starts[1:], len(frames)], strict=True):
        run_s = stamps_s[start:stop]
        if run_s[-1] - run_s[0] < _MIN_WINDOW_S:
            continue
        count = max(round((run_s[-1] - run_s[0]) / _WINDOW_S), 1)
        edges = np.linspace(0, len(run_s) - 1, count + 1).round().astype(int)
        for first, last in zip(edges, edges[1:], strict=False):
            around = np.searchsorted(run_s, (run_s[first] - _MARGIN_S, run_s[last] + _MARGIN_S))
            found.append((slice(start + first, start + last + 1), slice(*(start + around))))
    return found


def _breaks(previous: Frame, frame: Frame) -> bool:
    return frame.imu is None or shared_bearings(previous, frame)[0].shape[1] < MIN_FEATURES


def one_pass(frames: Sequence[Frame], start: Link, guide: Evidence | None) -> Iterator[Link]:
    """A link for each window. An earlier pass's evidence only guides where they are linearized."""
    link, evidence = start._replace(review=None, duration_s=0.0), None
    for inner, around in spans(frames):
        window = _window(frames[inner], frames[around], link)
        variances = wander(link.belief, window.age_s() if len(window) else 0.0, _MIN_ACCEL_WALK)
        evidence = evidence and evidence.diffused(variances)
        known = guide.diffused(variances) if guide else evidence
        if result := _review(window, replace(link.belief, earlier=known), evidence):
            evidence = result.evidence()
            belief = link.belief if guide else replace(link.belief, faulty=frozenset(result.faults))
            if not guide:
                belief.biases.likeliest = result.biases.likeliest
            link = Link(
                window.frames[-1].stamp_ns,
                belief,
                link.correction if guide else result.correction(belief),
                result.best.mean[:3],
                result,
                link.duration_s + window.age_s(),
            )
        yield link


def _window(frames: Sequence[Frame], around: Sequence[Frame], link: Link) -> Window:
    window = Window(link.belief.rig, link.gyro_bias)
    for frame in around:
        window.record(frame, np.inf)
    window.correction = link.correction
    covered = window.history.covered(scalar(link.correction, "time_offset"), frames[0].stamp_ns)
    window.replace_frames([f for f in covered if f.stamp_ns <= frames[-1].stamp_ns])
    return window


def _review(window: Window, belief: Belief, evidence: Evidence | None) -> Review | None:
    """None if the window has no scale, or does not fit even with every part free."""
    if len(window) < 5:
        return None
    try:
        problem = Problem(window, belief, _KEYFRAMES)
        solution = _converged(problem, problem.closed_form(window.gyro_bias))
        if not 0.0 < solution.scale_sigma_m < _MAX_SCALE_ERROR * solution.scale_m:
            return None
        result = review(problem, solution, replace(belief, earlier=evidence))
    except np.linalg.LinAlgError:
        return None
    return None if acceptance.sensors_disagree(result.broad) else result


def _converged(problem: Problem, solution: Solution) -> Solution:
    for _ in range(_MAX_STEPS):
        solution = problem.refine(solution)
        if max(solution.change.max(), solution.correction_change) < _CONVERGED_SIGMAS:
            break
    return solution
