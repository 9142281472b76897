"""What `viinit calibrate` costs against the length of its data, and how that grows."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from viinit_ros.benchmarks.timing import seconds
from viinit_ros.calibrate.whole import Refused, calibrate
from viinit_ros.errors import InputError
from viinit_ros.model.calibration import Calibration
from viinit_ros.runs.attempts import Source
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import default_calibration, simulate

_MINUTES = (1.0, 3.0, 10.0)
_OFFSET_S = 0.02  # undeclared, so that there is something to learn


class LearningCost(NamedTuple):
    name: str
    data_s: float
    cpu_s: float
    peak_mb: float  # of this process so far, with Python and the libraries


def learning_costs(recording: Source, calibration: Calibration) -> Iterator[LearningCost]:
    """On the recording, decoding and tracking included, and then on ever longer simulations."""
    data_s = float(np.ptp(recording.image_stamps_ns())) * 1e-9
    yield LearningCost("this recording", data_s, _cpu_s(recording, calibration), _peak_mb())
    for minutes in _MINUTES:
        flight = simulate(
            motions.handheld(), 60 * minutes, calibration=default_calibration(_OFFSET_S)
        )
        cpu_s = _cpu_s(flight, default_calibration()) - _reading_s(flight)
        yield LearningCost("simulated tracks", 60 * minutes, cpu_s, _peak_mb())


def _cpu_s(source: Source, calibration: Calibration) -> float:
    def work() -> None:
        with suppress(Refused, InputError):  # a refusal has its cost too
            calibrate(source, calibration)

    return seconds(work)


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024.0


def _reading_s(source: Source) -> float:
    return seconds(lambda: sum(1 for _ in source.samples()))
