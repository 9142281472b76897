"""The CPU time of `viinit run` as a whole process, against bare OpenCV on the same images."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from viinit_ros.benchmarks.attempts import EVERY_S, TIMEOUT_S
from viinit_ros.benchmarks.timing import Unit, seconds
from viinit_ros.errors import InputError
from viinit_ros.model.samples import ImageSample
from viinit_ros.runs.attempts import Source

_DECODED_IMAGES = 40
_PAUSE_S = 0.1  # between measurements of bare OpenCV, which would else compete with the process


class ProcessCost(NamedTuple):
    start_up_s: float
    per_image_s: float
    bare_s: float  # to decode an image, and B


def process_cost(arguments: Sequence[str], source: Source, unit: Unit) -> ProcessCost:
    """`arguments` make `viinit run` open `source`."""
    images = (sample for sample in source.samples() if isinstance(sample, ImageSample))
    next_image, stamps_ns = cycle(list(islice(images, _DECODED_IMAGES))), source.image_stamps_ns()
    decodings_s: list[float] = []

    def run(*options: str) -> tuple[float, int]:
        """CPU time, and the images that its attempts took."""
        command = [sys.executable, "-m", "viinit_ros", "run", "--json", *options, *arguments]
        threads = {"OPENBLAS_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}
        before_s = _children_s()
        with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
            with subprocess.Popen(
                command, stdout=out, stderr=errors, env=os.environ | threads
            ) as p:
                while p.poll() is None:
                    unit.tick()
                    decodings_s.append(seconds(next(next_image).load))
                    time.sleep(_PAUSE_S)
            out.seek(0)
            errors.seek(0)
            attempts = list(map(json.loads, out))
            if p.returncode not in (0, 1) or not attempts:
                raise InputError(f"viinit run failed: {errors.read().strip()}")
        spans = ((stamps_ns >= a["start_ns"]) & (stamps_ns <= a["stamp_ns"]) for a in attempts)
        return _children_s() - before_s, sum(int(span.sum()) for span in spans)

    start_up_s, few = min(run("--timeout", "0.001") for _ in range(2))
    total_s, many = run("--every", str(EVERY_S), "--timeout", str(TIMEOUT_S))
    bare_s = float(np.median(decodings_s)) + unit.since_last_s()
    return ProcessCost(start_up_s, (total_s - start_up_s) / (many - few), bare_s)


def _children_s() -> float:
    times = os.times()
    return times.children_user + times.children_system
