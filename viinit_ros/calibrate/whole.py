"""A calibration and both biases, from all of a recording."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from viinit_ros.belief.bias_prior import BiasPrior
from viinit_ros.calibrate.chain import Link, one_pass, spans
from viinit_ros.core.learned import learned_calibration
from viinit_ros.core.machine import StateMachine
from viinit_ros.diagnosis.input_causes import with_input_faults
from viinit_ros.diagnosis.rig_findings import rig_findings
from viinit_ros.front_end import FrontEnd
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding, Stage
from viinit_ros.runs.attempts import Source
from viinit_ros.solve.belief import Belief
from viinit_ros.solve.parts import LASTING
from viinit_ros.solve.review import Review
from viinit_ros.window.frames import Frame

# Wraps the items of one stage, given its name and their number.
Progress = Callable[[Iterable[Any], str, int], Iterable[Any]]

_PASSES = 3


class Lesson(NamedTuple):
    calibration: Calibration | None  # None if the motion taught nothing
    review: Review | None
    findings: tuple[Finding, ...]  # the faults of the given calibration, or the obstacle
    used_s: float = 0.0


def calibrate(
    source: Source,
    given: Calibration,
    stereo: bool = False,
    start_ns: int | None = None,
    end_ns: float = np.inf,
    progress: Progress = lambda items, name, total: items,
) -> Lesson:
    # Stored biases are what is being replaced, and may have come from this very recording.
    given = replace(given, biases=None)
    settings = Settings(stereo=stereo, keep_fresh=True)
    frames, link, obstacle = _track(source, given, settings, start_ns, end_ns, progress)
    if link is None:
        return Lesson(None, None, (obstacle,))
    count, links = len(spans(frames)), [link]
    for number in range(_PASSES):
        guide = link.review.evidence() if number and link.review else None
        links = list(progress(one_pass(frames, link, guide), f"pass {number + 1}", count))
        if not links or (result := links[-1].review) is None:
            return Lesson(None, None, (obstacle,))
        belief = replace(links[-1].belief, faulty=frozenset(result.faults))
        link = links[-1]._replace(belief=belief, correction=result.correction(belief))
    assert link.review
    learned = _with_typical_offset(learned_calibration(given, link.review), given, links)
    findings = tuple(rig_findings(link.belief.rig, link.review.faults))
    return Lesson(learned, link.review, findings, link.duration_s)


def _track(
    source: Source,
    given: Calibration,
    settings: Settings,
    start_ns: int | None,
    end_ns: float,
    progress: Progress,
) -> tuple[list[Frame], Link | None, Finding]:
    """The frames; and a start for the passes, from the estimator's first seed, or why not."""
    front, machine = FrontEnd(given, settings), StateMachine(given.rig, settings)
    stamps_ns = source.image_stamps_ns()
    count = np.count_nonzero((stamps_ns >= (start_ns or 0)) & (stamps_ns <= end_ns))
    samples = takewhile(
        lambda s: isinstance(s, ImuSample) or s.stamp_ns <= end_ns, source.samples(start_ns)
    )
    frames, seed = [], None
    for frame in progress(front.frames_of(samples), "tracking", count):
        frames.append(frame)
        seed = seed or machine.add_frame(frame)
    status = with_input_faults(machine.status, front.findings.current(), front.stall)
    obstacle = Finding(status.code, status.reason, status.stage is Stage.WAITING_FOR_DATA)
    calibrator, rig = machine.calibrator, machine.window.rig
    # A fault that blocks a seed may still be one to learn, such as a gyro's scale.
    if calibrator.latest is None:
        return frames, None, obstacle
    belief = Belief(rig, BiasPrior(settings, rig), calibrator.faulty)
    correction = calibrator.latest.correction(belief)
    return frames, Link(0, belief, correction, calibrator.latest.best.mean[:3]), obstacle


def _with_typical_offset(
    learned: Calibration, given: Calibration, links: list[Link]
) -> Calibration:
    """An offset that wanders is stored as its mean and spread, not as its last value."""
    reviews = list(dict.fromkeys(link.review for link in links if link.review))
    if learned.time_offset_s == given.time_offset_s or len(reviews) < 2:
        return learned
    errors_s = np.array([r.best.mean[LASTING["time_offset"]][0] for r in reviews])
    weights = np.array([max(r.sigma("time_offset"), 0.002) ** -2 for r in reviews])
    mean_s = float(np.average(errors_s, weights=weights))
    spread_s = float(np.average((errors_s - mean_s) ** 2, weights=weights)) ** 0.5
    sigma_s = float(np.hypot(learned.sigmas["time_offset_s"], spread_s))
    return replace(
        learned,
        time_offset_s=given.time_offset_s + mean_s,
        sigmas={**learned.sigmas, "time_offset_s": sigma_s},
    )
