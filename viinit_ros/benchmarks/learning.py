"""What `viinit calibrate` costs against the length of its data, and how that grows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from viinit_ros.benchmarks.timing import seconds
from viinit_ros.calibrate.whole import calibrate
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


def learning_costs(recording: Source, calibration: Calibration) -> Iterator[LearningCost]:
    """On the recording, decoding and tracking included, and then on ever longer simulations."""
    data_s = float(np.ptp(recording.image_stamps_ns())) * 1e-9
    yield LearningCost("this recording", data_s, _cpu_s(recording, calibration))
    for minutes in _MINUTES:
        flight = simulate(
            motions.handheld(), 60 * minutes, calibration=default_calibration(_OFFSET_S)
        )
        cpu_s = _cpu_s(flight, default_calibration()) - _reading_s(flight)
        yield LearningCost("simulated tracks", 60 * minutes, cpu_s)


def _cpu_s(source: Source, calibration: Calibration) -> float:
    return seconds(lambda: calibrate(source, calibration))


def _reading_s(source: Source) -> float:
    return seconds(lambda: sum(1 for _ in source.samples()))
