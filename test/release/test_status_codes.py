"""Each released status code occurs, through the public API, for a gross case of its cause.

Those that only the node gives are in `test/ros/test_released_surface.py`. Most of those that came
with 0.2 occur in the tests of their own faults.
"""

from dataclasses import replace

import numpy as np
import pytest
from support.attempts import Listed
from support.rigs import GOOD, clean, recorded, turned, with_images
from support.surface import NODE_CODES, released

from viinit_ros import ImuSample, Initializer, InputError, Settings
from viinit_ros.evaluation.metrics import truth_at
from viinit_ros.model.samples import ImageSample
from viinit_ros.simulation import motions
from viinit_ros.simulation.moving_box import MovingBox
from viinit_ros.simulation.sources import EPOCH_NS, simulate
from viinit_ros.simulation.tracks import Tracks

EYE = np.eye(3)
SETTLED_NS = EPOCH_NS + 120_000_000  # any stream is missing until its first sample
LENS = GOOD.camera
# A CameraInfo now serves whatever its stamp, so this fault cannot arise.
RETIRED = {"camera_info_unpaired"}


def case(samples=None, calibration=GOOD, **settings):
    samples = clean() if samples is None else samples
    return getattr(samples, "list", samples), calibration, Settings(**settings)


def moving(motion, duration_s=3.0, **scene):
    return recorded(GOOD, duration_s, motion, scene=Tracks(**scene))


def mapped(gyro=EYE, accel=EYE):
    return clean().with_imu(lambda _, s: s._replace(gyro=gyro @ s.gyro, accel=accel @ s.accel))


def losing_imu(is_lost):
    return clean().with_imu(lambda i, s: None if is_lost(i) else s)


def images(change):
    return with_images(clean(), change)


def positions(is_imu):
    return [k for k, s in enumerate(clean().list) if isinstance(s, ImuSample) == is_imu]


def swapped(first, second):
    samples = list(clean().list)
    samples[first], samples[second] = samples[second], samples[first]
    return samples


def weightless():
    truth = clean().truth

    def remove(_, s):
        stamp_ns = int(np.clip(s.stamp_ns, *truth.stamps_ns[[0, -1]]))
        return s._replace(accel=s.accel + truth_at(truth, stamp_ns).gravity)

    return clean().with_imu(remove)


def foreign_gyro():
    other = [s for s in recorded(GOOD, 6.0, motions.flight(5)).list if isinstance(s, ImuSample)]
    walk = np.repeat(np.random.default_rng(0).normal(0.0, 0.3, (100, 3)), 40, axis=0)
    return recorded(GOOD, 6.0).with_imu(lambda i, s: s._replace(gyro=other[i].gyro + walk[i]))


def slipping():
    """The images shake on their own, as those of a loose lens do."""
    return images(lambda i, s: s._replace(pixels=s.pixels + np.sin(1.3 * i) * np.array([6.0, 3.0])))


def faintly_flipped():
    """The upright axis is flipped. Each clip bobs more, and some show it too faintly to tell."""
    frequencies_hz, phases = np.array([[0.7, 0.7, 4.0, 1, 1, 1]]), np.zeros((1, 6))
    for bob_m in np.geomspace(2e-4, 1e-3, 20):
        clip = moving(
            motions.Waves(np.array([[0, 0.2, bob_m, 0, 0, 0]]), frequencies_hz, phases), 0.6
        )
        yield from clip.with_imu(lambda _, s: s._replace(accel=s.accel * (-1, 1, 1))).list


def crowded():
    """Half of a far scene drifts every which way, behind a near object. Each clip starts anew."""

    def clip(seed):
        motion = motions.handheld(seed, rotation=0.3)
        near = moving(motion, 1.5, count=30, depth_range_m=(0.6, 0.72)).list
        near = [s for s in near if not isinstance(s, ImuSample)]

        def crowd(i, s):
            drift = i * (s.ids % 10 < 5)[:, None] * np.c_[np.cos(s.ids), np.sin(s.ids)]
            ids, pixels = np.r_[s.ids, near[i].ids + 10**6], np.r_[s.pixels + drift, near[i].pixels]
            return s._replace(ids=ids, pixels=pixels)

        return with_images(moving(motion, 1.5, count=120, depth_range_m=(20.0, 24.0)), crowd).list

    return (sample for seed in range(8) for sample in clip(seed))


def jittered_images():
    late_ns = np.random.default_rng(0).integers(0, 25_000_000, 100)
    return images(lambda i, s: s._replace(stamp_ns=s.stamp_ns + int(late_ns[i])))


def frozen():
    first = clean().list[positions(False)[0]]
    return images(lambda _, s: first._replace(stamp_ns=s.stamp_ns))


def unreadable():
    raise InputError("the file is corrupt")


def pictures(load):
    return images(lambda _, s: ImageSample(s.stamp_ns, load))


CASES = {
    # The motion and the scene.
    "initialized": case,
    "collecting": case,
    "standing_still": lambda: case(moving(motions.still())),
    "pure_rotation": lambda: case(moving(motions.pure_rotation())),
    "constant_velocity": lambda: case(moving(motions.constant_velocity())),
    "low_parallax": lambda: case(moving(motions.constant_velocity()), min_parallax_px=200.0),
    "far_scene": lambda: case(moving(motions.handheld(), depth_range_m=(200.0, 1000.0))),
    "planar_scene": lambda: case(
        Listed.of(simulate(motions.flight(6), 3.0, scene=Tracks(planar=True), seed=6))
    ),
    "moving_object": lambda: case(moving(motions.still(), box=MovingBox())),
    "two_motions": lambda: case(
        crowded(), min_window_s=0.8, max_velocity_error_m_s=1.0, max_tilt_error_deg=10.0
    ),
    "too_few_features": lambda: case(moving(motions.handheld(), count=3)),
    "tracks_lost": lambda: case(images(lambda i, s: s._replace(ids=s.ids + i * 10**6))),
    "inconsistent": lambda: case(slipping()),
    "doubtful": lambda: case(
        faintly_flipped(),
        max_velocity_error_m_s=2.0,
        max_tilt_error_deg=40.0,
        accel_bias_prior_sigma=0.05,
    ),
    "calibrating": lambda: case(calibration=turned((0.0, 3.0, 0.0)), method="closed_form"),
    # The settings.
    "tilt_uncertain": lambda: case(max_tilt_error_deg=0.01),
    "velocity_uncertain": lambda: case(max_velocity_error_m_s=0.001),
    "settling": lambda: case(max_delta_rho=0.0001),
    "paper_method": lambda: case(method="paper"),
    # Units and axes.
    "accel_in_g": lambda: case(mapped(accel=EYE / 9.81)),
    "accel_scale": lambda: case(mapped(accel=EYE * 100.0)),
    "accel_axes": lambda: case(mapped(accel=-EYE)),
    "gravity_removed": lambda: case(weightless()),
    "gyro_in_degrees": lambda: case(mapped(gyro=np.degrees(EYE))),
    "gyro_scale": lambda: case(mapped(gyro=2.0 * EYE)),
    "gyro_mismatch": lambda: case(foreign_gyro()),
    "imu_axes": lambda: case(mapped(gyro=np.diag([1.0, -1.0, 1.0]))),
    # The calibration.
    "time_offset": lambda: case(calibration=replace(GOOD, time_offset_s=0.05)),
    "wrong_rotation": lambda: case(calibration=turned((0.0, 20.0, 0.0))),
    "inverted_rotation": lambda: case(calibration=replace(GOOD, R_imu_cam=GOOD.R_imu_cam.T)),
    "image_size": lambda: case(pictures(lambda: np.zeros((48, 64), np.uint8))),
    # The streams.
    "no_images": lambda: case(images(lambda *_: None)),
    "no_imu": lambda: case(losing_imu(lambda _: True)),
    "bad_image": lambda: case(pictures(unreadable)),
    "image_frozen": lambda: case(frozen()),
    "image_gap": lambda: case(images(lambda i, s: None if 2 < i < 22 else s)),
    "image_uneven": lambda: case(jittered_images(), keep_fresh=True),
    "image_out_of_order": lambda: case(swapped(*positions(False)[2:4])),
    "imu_out_of_order": lambda: case(swapped(*positions(True)[110:112])),
    "imu_repeated": lambda: case([s for s in clean().list for _ in range(1 + hasattr(s, "gyro"))]),
    "imu_not_finite": lambda: case(mapped(accel=EYE * np.nan)),
    "imu_gap": lambda: case(losing_imu(lambda i: 120 < i < 280)),
    "imu_uneven": lambda: case(losing_imu(lambda i: i % 20 < 3), keep_fresh=True),
    "imu_too_slow": lambda: case(losing_imu(lambda i: i % 8)),
    "clock_mismatch": lambda: case(
        clean().with_imu(lambda _, s: s._replace(stamp_ns=s.stamp_ns - 10**11))
    ),
    "time_jump": lambda: case(clean().list * 2, keep_fresh=True),
}


def test_every_released_code_has_its_case():
    assert CASES.keys() | NODE_CODES | RETIRED >= set(released("codes"))


@pytest.mark.parametrize("code", CASES)
def test_the_code_occurs(code):
    samples, calibration, settings = CASES[code]()
    initializer, seen = Initializer(calibration, settings), set()
    for sample in samples:
        initializer.add(sample)
        if sample.stamp_ns > SETTLED_NS:
            status = initializer.status
            seen |= {status.code, *(finding.code for finding in status.findings)}
        if code in seen:
            break
    assert code in seen
