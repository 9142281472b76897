"""Faults of the streams and sensors: a right seed with a warning, or else the true cause."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.attempts import Listed, attempt, feed

from viinit_ros import Initializer, Settings
from viinit_ros.diagnosis.imu_checks import check_imu
from viinit_ros.diagnosis.input_causes import with_input_faults
from viinit_ros.evaluation.metrics import score
from viinit_ros.geometry import rotations
from viinit_ros.model.samples import ImageSample, ImuSample, TrackSample
from viinit_ros.model.status import Stage, Status
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import PERFECT_IMU, ImuModel, simulate

ONLY_CHECKS = Settings(min_window_s=30.0, max_window_s=30.0)


@cache
def clean(image_rate_hz=20.0):
    return Listed.of(simulate(motions.handheld(), 2.0, image_rate_hz=image_rate_hz))


def with_readings(change):
    """`change` takes and gives all stamps, and all rows of gyro and accelerometer."""
    imu = [s for s in clean().list if isinstance(s, ImuSample)]
    rows = np.array([[*s.gyro, *s.accel] for s in imu])
    stamps_ns, rows = change(np.array([s.stamp_ns for s in imu]), rows)
    return clean().with_imu(lambda i, _: ImuSample(int(stamps_ns[i]), rows[i, :3], rows[i, 3:]))


def with_views(change, flight=None):
    """`change` takes an image's number, and all of them."""
    flight = flight or clean()
    views = [s for s in flight.list if isinstance(s, TrackSample)]
    changed = (change(number, views) for number in range(len(views)))
    return flight.with_samples(
        next(changed) if isinstance(s, TrackSample) else s for s in flight.list
    )


def checked(flight):
    initializer = Initializer(flight.calibration, ONLY_CHECKS)
    feed(initializer, flight.list)
    return initializer


def assert_survived(flight, *codes):
    result = attempt(flight)
    errors = score(result.seed, flight.truth)
    assert errors.velocity_m_s < 0.1 and errors.gravity_deg < 1.6
    assert {finding.code for finding in result.findings} == set(codes)


def shake(stamps_ns, size):
    return size * np.sin(2e-9 * np.pi * (stamps_ns - stamps_ns[0])[:, None] * [67, 83, 59])


def scaled(gyro=1.0, accel=1.0):
    return lambda t, x: (t, x * np.repeat([gyro, accel], 3))


def stuck(gyro=None, accel=None):
    def change(t, x):
        x[:, :3], x[:, 3:] = gyro or x[:, :3], accel or x[:, 3:]
        return t, x

    return change


@pytest.mark.parametrize(("cycle", "phase"), [(4, 0), (3, 2)], ids=["later", "the very first"])
def test_repeated_images(cycle, phase):
    def repeat(number, views):
        source = number + 3 - ((number + phase) % cycle == cycle - 1)
        return views[min(source, len(views) - 1)]._replace(
            stamp_ns=views[0].stamp_ns + (number + 3) * 50_000_000
        )

    flight = with_views(repeat)
    assert_survived(
        flight.with_samples(sorted(flight.list, key=lambda s: s.stamp_ns)), "image_repeated"
    )


def test_a_fast_camera_is_thinned_before_it_is_decoded():
    initializer, loads = Initializer(clean().calibration), []
    for k in range(120):
        image = np.full((480, 752), k, np.uint8)
        initializer.add(ImageSample(10**9 + k * 8_333_333, lambda i=image: loads.append(1) or i))
    assert 40 <= len(loads) <= 46
    assert_survived(clean(100.0))


def test_imu_bursts():
    def burst(t, x):
        return t[np.minimum(np.arange(len(t)) // 6 * 6 + 5, len(t) - 1)], x

    assert_survived(with_readings(burst), "imu_bursts")


def test_some_samples_stamped_zero():
    flight = with_views(lambda n, views: views[n]._replace(stamp_ns=0) if n % 5 == 3 else views[n])
    flight = flight.with_imu(lambda i, s: s._replace(stamp_ns=0) if i == 130 else s)
    initializer = Initializer(flight.calibration)
    (seed,) = feed(initializer, flight.list)
    assert score(seed, flight.truth).velocity_m_s < 0.1
    assert {f.code for f in initializer.all_findings} - {"imu_uneven"} == {"unstamped"}


@pytest.mark.parametrize("kinds", [ImuSample, TrackSample, (ImuSample, TrackSample)])
def test_a_whole_stream_stamped_zero(kinds):
    samples = [s._replace(stamp_ns=0) if isinstance(s, kinds) else s for s in clean().list]
    initializer = checked(clean().with_samples(samples))
    assert initializer.status.code == "unstamped"
    assert [finding.code for finding in initializer.all_findings] == ["unstamped"]


def test_a_clock_that_starts_at_zero_is_no_fault():
    zero_ns = clean().image_stamps_ns()[0]
    samples = [
        s._replace(stamp_ns=s.stamp_ns - zero_ns) for s in clean().list if s.stamp_ns >= zero_ns
    ]
    result = attempt(clean().with_samples(samples))
    assert result.seed.window_start_ns == 0 and not result.findings


@pytest.mark.parametrize(
    ("change", "code", "figure"),
    [
        (scaled(gyro=0.0), "gyro_zero", "topic for each"),
        (scaled(accel=0.0), "accel_zero", "topic for each"),
        (scaled(accel=0.25), "accel_scale", "0.2"),
        (scaled(accel=0.5), "accel_scale", "0.5"),
        (scaled(accel=2.0), "accel_scale", "2.0"),
        (stuck(gyro=(0.02, -0.01, 0.07)), "gyro_stuck", "hung"),
        (stuck(gyro=(1.5, -0.6, 0.1)), "gyro_stuck", "hung"),
        (stuck(accel=(9.0, 0.3, -3.5)), "accel_stuck", "hung"),
        (
            lambda t, x: (t, np.c_[x[:, :3], np.clip(x[:, 3:] + shake(t, 12), -16, 16)]),
            "imu_clipped",
            "16.0 m/s^2",
        ),
        (
            lambda t, x: (t, np.c_[np.clip(x[:, :3] + shake(t, 3), -2.2, 2.2), x[:, 3:]]),
            "imu_clipped",
            "2.2 rad/s",
        ),
    ],
)
def test_a_sensor_that_gives_no_seed_is_named(change, code, figure):
    initializer = checked(with_readings(change))
    assert initializer.status.code == code and figure in initializer.status.reason
    assert [finding.code for finding in initializer.all_findings] == [code]


def test_a_perfect_gyro_on_a_straight_path_is_not_dead():
    flight = Listed.of(simulate(motions.constant_velocity((0.0, 1.0, 0.0)), 1.2, imu=PERFECT_IMU))
    flight = flight.with_imu(lambda _, s: s._replace(gyro=np.zeros(3)))
    assert checked(flight).all_findings == ()


def test_a_perfect_imu_in_a_steady_turn_is_not_stuck():
    flight = Listed.of(simulate(motions.still(), 1.2, imu=PERFECT_IMU))
    first = next(s for s in flight.list if isinstance(s, TrackSample))
    camera, R_imu_cam = flight.calibration.camera, flight.calibration.R_imu_cam
    up = next(s.accel for s in flight.list if isinstance(s, ImuSample))
    rate, rays = 0.02 * up, camera.unproject(first.pixels)

    def turned(number, views):
        pixels = camera.project(rays @ rotations.exp(0.05 * number * rate @ R_imu_cam))
        return TrackSample(views[number].stamp_ns, first.ids, pixels)

    flight = with_views(turned, flight).with_imu(lambda _, s: s._replace(gyro=rate, accel=up))
    assert checked(flight).all_findings == ()


def test_held_readings_are_named_and_give_a_right_seed():
    flight = with_readings(lambda t, x: (t, x[np.arange(len(t)) // 8 * 8]))
    result = attempt(flight)
    assert score(result.seed, flight.truth).velocity_m_s < 0.1
    assert any(f.code == "imu_held" and "only 25 Hz" in f.message for f in result.findings)


@pytest.mark.parametrize("reading", [(0, 0, 0), (0.3, 0.1, 0), None], ids=["0", "hung", "clipped"])
def test_a_block_ends_with_its_evidence(reading):
    zero_ns = clean().image_stamps_ns()[0]

    def change(t, x):
        since_s = (t - zero_ns) * 1e-9
        if reading:
            x[since_s < 0.9, :3] = reading
        else:
            x[(since_s > 0.8) & (since_s < 0.9), 4] = 39.0
        return t, x

    flight = with_readings(change)
    initializer, blocked_s = Initializer(flight.calibration, ONLY_CHECKS), []
    for sample in flight.list:
        initializer.add(sample)
        if any(finding.blocking for finding in initializer.status.findings):
            blocked_s.append((initializer.status.stamp_ns - zero_ns) * 1e-9)
    assert 0.8 < max(blocked_s) < (0.95 if reading else 1.35)


def test_a_lasting_force_after_a_sound_second_is_a_manoeuvre():
    def pull(t, x):
        return t, x * np.where(np.outer(t > t[0] + 1.6e9, [0, 0, 0, 1, 1, 1]), 2.2, 1.0)

    assert checked(with_readings(pull)).all_findings == ()


@pytest.mark.parametrize(
    ("rate_hz", "size_m_s2", "is_fault"),
    [(200, 1.0, False), (200, 4.5, True), (100, 0.1, False), (100, 1.0, True)],
)
def test_vibration_counts_by_the_rate(rate_hz, size_m_s2, is_fault):
    imu = ImuModel(rate_hz, accel_vibration_m_s2=size_m_s2)
    findings = checked(Listed.of(simulate(motions.handheld(), 1.4, imu=imu))).all_findings
    assert [finding.code for finding in findings] == ["imu_vibration"] * is_fault


def test_repeated_readings_do_not_hide_a_low_rate():
    times_s = np.arange(100) / 100
    readings = np.repeat(np.random.default_rng(0).normal(size=(50, 6)), 2, axis=0)
    (finding,) = check_imu(times_s * 0.5e9, readings, True)
    assert finding.code == "imu_vibration" and "99 new readings" in finding.message


@pytest.mark.parametrize(
    ("size_m_s2", "code"), [(1.0, "constant_velocity"), (4.0, "imu_vibration")]
)
def test_only_grave_vibration_replaces_the_advice_to_move(size_m_s2, code):
    readings = np.random.default_rng(0).normal(0.0, size_m_s2, (100, 6))
    vibration = tuple(check_imu(np.arange(100) * 1e7, readings, True))
    waiting = Status(stage=Stage.FULL_TEST, code="constant_velocity", reason="Move.")
    status = with_input_faults(waiting, vibration, None)
    assert status.code == code and "vibrates" in status.reason
    dark = replace(waiting, stage=Stage.WAITING_FOR_DATA, code="too_few_features")
    assert with_input_faults(dark, vibration, None) == dark


def test_a_quiet_coarse_sensor_is_neither_held_nor_clipped():
    rng, times_s = np.random.default_rng(0), np.arange(200) / 200
    for noise in (0.0, 0.2, 0.3, 0.5):
        for peak_rad_s in (0.0, 3.0):
            steps = rng.normal(0.0, noise, (200, 6)) + (0, 0, 0, 0, 0, 1200)
            steps[:, 0] += 100 * peak_rad_s * np.sin(np.pi * times_s)
            assert check_imu(times_s * 1e9, steps.round() * 0.01, True) == []


def with_fixed(fixed_px, keep, flight=None):
    def add(number, views):
        view = views[number]
        kept = keep(view.pixels)
        noisy_px = fixed_px + np.random.default_rng(number).normal(0.0, 0.05, fixed_px.shape)
        ids = np.append(view.ids[kept], -1 - np.arange(len(fixed_px)))
        return TrackSample(view.stamp_ns, ids, np.vstack([view.pixels[kept], noisy_px]))

    return with_views(add, flight)


BODY_PX = np.random.default_rng(0).uniform((20, 300), (730, 470), (70, 2))
DOTS_PX = np.random.default_rng(0).uniform((20, 20), (730, 470), (100, 2))


def test_a_vehicle_part_is_left_out():
    assert_survived(with_fixed(BODY_PX, lambda px: px[:, 1] < 280), "fixed_features")


@pytest.mark.parametrize("offset_s", [-0.3, 0.3])
def test_fixed_features_are_told_whatever_the_offset_and_rotation(offset_s):
    start = simulate(motions.Chain(motions.still(), motions.handheld(), at_s=0.8), 2.6)
    late = Listed.of(start).with_imu(
        lambda _, s: ImuSample(
            s.stamp_ns + int(offset_s * 1e9), s.gyro[[1, 2, 0]], s.accel[[1, 2, 0]]
        )
    )
    assert checked(late).all_findings == ()
    initializer = checked(with_fixed(BODY_PX, lambda px: px[:, 1] < 280, late))
    assert [finding.code for finding in initializer.all_findings] == ["fixed_features"]
    assert len(initializer.view.ids) > 50 and initializer.view.pixels[:, 1].max() < 280


@pytest.mark.parametrize("scene_share", [0.0, 1.0], ids=["nothing else", "over the scene"])
def test_projector_dots_are_named(scene_share):
    result = attempt(with_fixed(DOTS_PX, lambda px: px[:, 0] < 752 * scene_share), timeout_s=1.8)
    assert result.seed is None and result.status.code == "fixed_pattern"


def test_the_calibrations_mask_holds_for_given_tracks():
    mask = np.ones((480, 752), bool)
    mask[290:] = False
    flight = with_fixed(BODY_PX, lambda px: px[:, 1] < 280)
    flight.calibration = replace(flight.calibration, mask=mask)
    assert_survived(flight)
