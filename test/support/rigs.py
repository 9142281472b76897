"""Simulated rigs that differ from the calibration that they are given with."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import yaml
from scipy.spatial.transform import Rotation
from support.attempts import Listed

from viinit_ros.evaluation.metrics import score
from viinit_ros.model.samples import ImuSample
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import default_calibration, simulate
from viinit_ros.simulation.tracks import Tracks

GOOD = default_calibration()


def recorded(true=GOOD, duration_s=3.0, motion=None, **options):
    options.setdefault("scene", Tracks(count=80))
    motion = motion or motions.handheld(rotation=2.0)
    return Listed.of(simulate(motion, duration_s, calibration=true, **options))


@cache
def clean():
    return recorded()


def with_camera(calibration=GOOD, **changes):
    return replace(calibration, camera=replace(calibration.camera, **changes))


def turned(degrees, calibration=GOOD):
    turn = Rotation.from_rotvec(np.radians(degrees)).as_matrix()
    return replace(calibration, R_imu_cam=turn @ calibration.R_imu_cam)


def with_images(flight, change):
    """`change(index, sample)` gives the new sample, or None to lose it."""
    numbers = iter(range(len(flight.list)))
    samples = (s if isinstance(s, ImuSample) else change(next(numbers), s) for s in flight.list)
    return flight.with_samples(sorted(filter(None, samples), key=lambda s: s.stamp_ns))


def assert_right(seed, truth):
    assert seed is not None
    errors = score(seed, truth)
    assert errors.velocity_m_s < 0.06 and errors.gravity_deg < 1.6, errors


def message(result, code):
    """Of the only finding."""
    assert [finding.code for finding in result.findings] == [code]
    return result.findings[0].message


def pasted(text, key):
    return np.array(yaml.safe_load(re.search(rf"{key}: (\[\[.*?\]\]|\[.*?\]|\S+)", text)[0])[key])
