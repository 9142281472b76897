"""Motions and scenes that give no seed must say why, and must not give a wrong one."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from support.attempts import Listed, attempt, feed

from viinit_ros import Camera, Initializer, Settings, Stage
from viinit_ros.evaluation.metrics import score
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.seed import predicted_errors
from viinit_ros.runs.attempts import run_attempt
from viinit_ros.simulation import motions
from viinit_ros.simulation.moving_box import MovingBox
from viinit_ros.simulation.sources import ImuModel, default_calibration, simulate
from viinit_ros.simulation.tracks import Tracks
from viinit_ros.solve.bounds import Bounds

ROTORS = ImuModel(gyro_vibration_rad_s=0.04, accel_vibration_m_s2=0.8)
IMUS = pytest.mark.parametrize("imu", [ImuModel(), ROTORS], ids=["quiet", "rotors"])
FAR = Tracks(depth_range_m=(200.0, 1000.0))


def statuses(flight, **settings):
    seen = []
    start_ns = int(flight.image_stamps_ns()[0])
    run_attempt(
        flight,
        flight.calibration,
        Settings(**settings),
        start_ns,
        observe=lambda i: seen.append(i.status),
    )
    return seen


def test_the_stages_come_in_order():
    flight = simulate(motions.Chain(motions.still(), motions.handheld(), at_s=0.6), 3.0)
    seen = statuses(flight)
    assert [stage for stage, _ in groupby(s.stage for s in seen)] == list(Stage)
    assert (
        seen[-1].parallax_px > Settings.min_parallax_px
        and seen[-1].delta_rho < Settings.max_delta_rho
    )


@pytest.mark.parametrize("method", ["paper", "closed_form", "refined"])
@pytest.mark.parametrize(
    ("setting", "stage"),
    [
        ({"min_parallax_px": 200.0}, Stage.TRANSLATION_TEST),
        ({"max_delta_rho": 1e-4}, Stage.FULL_TEST),
    ],
)
def test_no_method_publishes_before_both_stages_pass(method, setting, stage):
    result = attempt(simulate(motions.handheld(), 0.8), method=method, **setting)
    assert result.seed is None and result.status.stage is stage


@IMUS
@pytest.mark.parametrize(
    ("motion", "scene", "code", "advice"),
    [
        (motions.pure_rotation(), Tracks(), "pure_rotation", "sideways"),
        (motions.constant_velocity(), Tracks(), "constant_velocity", "brake"),
        (motions.constant_velocity(), Tracks(planar=True), "constant_velocity", "brake"),
        (motions.handheld(), FAR, "far_scene", "nearer"),
        (motions.still(), Tracks(box=MovingBox()), "moving_object", "fixed scene"),
    ],
)
def test_degenerate_cases_name_their_cause(motion, scene, code, advice, imu):
    result = attempt(simulate(motion, 2.5, scene=scene, imu=imu), allow_static=True)
    assert result.seed is None and not result.findings
    assert result.status.code == code and advice in result.status.reason


@pytest.mark.parametrize(
    "first", [motions.still(), motions.pure_rotation(), motions.constant_velocity()]
)
def test_it_initializes_soon_after_the_motion_improves(first):
    flight = simulate(motions.Chain(first, motions.handheld(), at_s=4.0), 6.0)
    result = attempt(flight)
    assert 4.0 < (result.stamp_ns - result.start_ns) * 1e-9 < 4.8
    assert score(result.seed, flight.truth).velocity_m_s < 0.15


@IMUS
def test_standing_still_is_said_without_flicker(imu):
    assert {s.code for s in statuses(simulate(motions.still(), 3.0, imu=imu))[8:]} == {
        "standing_still"
    }


@IMUS
def test_a_static_seed_within_half_a_second(imu):
    flight = simulate(motions.still(), 1.0, imu=imu)
    result = attempt(flight, allow_static=True)
    errors = score(result.seed, flight.truth)
    assert result.seed.is_static and result.stamp_ns - result.start_ns <= 0.5e9
    assert (
        errors.velocity_m_s == 0.0 and errors.gravity_deg < 0.9 and errors.gyro_bias_rad_s < 0.002
    )
    assert (
        attempt(flight, allow_static=True, max_tilt_error_deg=0.3).status.code == "tilt_uncertain"
    )


@IMUS
@pytest.mark.parametrize(
    ("velocity", "depths"),
    [
        ((0.0, 0.03, 0.0), (2.0, 8.0)),
        ((0.03, 0.0, 0.0), (2.0, 8.0)),
        ((1.0, 0.0, 0.0), (50.0, 200.0)),
        ((0.0, 1.0, 0.0), (200.0, 300.0)),
    ],
)
def test_steady_motion_is_not_rest(velocity, depths, imu):
    flight = simulate(
        motions.constant_velocity(velocity), 2.0, imu=imu, scene=Tracks(depth_range_m=depths)
    )
    assert attempt(flight, allow_static=True).seed is None


def test_a_tighter_bound_waits_longer_and_is_kept():
    flight = simulate(motions.flight(), 3.0)
    loose, tight = (attempt(flight, max_velocity_error_m_s=bound).seed for bound in (0.1, 0.02))
    assert tight.stamp_ns > loose.stamp_ns
    assert predicted_errors(tight.gravity, tight.covariance)[0] < 0.02
    assert score(tight, flight.truth).velocity_m_s < 0.04


def test_the_window_is_bounded_however_long_it_waits():
    steady = simulate(motions.constant_velocity(), 11.0, image_rate_hz=10.0)
    assert 9.9 < max(s.window_s for s in statuses(steady)) < 10.01
    steady = simulate(motions.constant_velocity(), 4.0, image_rate_hz=10.0)
    assert max(s.window_s for s in statuses(steady, max_window_s=3.0)) < 3.01
    assert max(s.window_s for s in statuses(simulate(motions.still(), 5.0))) < 1.01


def test_the_window_starts_again_when_every_track_dies():
    flight = Listed.of(simulate(motions.handheld(), 2.0))
    cut_ns = flight.image_stamps_ns()[6]
    renamed = flight.with_samples(
        s if isinstance(s, ImuSample) or s.stamp_ns < cut_ns else s._replace(ids=s.ids + 10**6)
        for s in flight.list
    )
    assert statuses(renamed)[6].code == "tracks_lost"
    assert attempt(renamed).seed.window_start_ns == cut_ns


def test_fresh_seeds_keep_coming_and_the_biases_improve():
    flight = simulate(motions.handheld(rotation=0.5), 12.0)
    seeds = feed(Initializer(flight.calibration, Settings(keep_fresh=True)), flight.samples())
    assert np.median(np.diff([seed.stamp_ns for seed in seeds])) < 0.25e9
    errors = [score(seed, flight.truth) for seed in seeds]
    assert max(e.velocity_m_s for e in errors) < 0.06
    assert errors[-1].accel_bias_m_s2 < 0.5 * errors[0].accel_bias_m_s2
    one_window, last = seeds[13], seeds[-1]
    assert last.covariance[6:9, 6:9].trace() < one_window.covariance[6:9, 6:9].trace()


def test_a_narrow_lens_before_a_wall_gives_a_right_seed():
    narrow = replace(
        default_calibration(), camera=Camera("radtan", 640, 480, 2000.0, 2000.0, 320.0, 240.0)
    )
    flight = simulate(motions.handheld(), 3.0, calibration=narrow, scene=Tracks(planar=True))
    seed = attempt(flight).seed
    errors = score(seed, flight.truth)
    assert errors.velocity_m_s < 0.12 and errors.velocity_nees < 16.3 / 3.0


@pytest.mark.parametrize("seed", [1, 6])
def test_a_planes_other_solution_is_not_taken(seed):
    # The other solution is 0.3 and 0.5 m/s off.
    flight = simulate(motions.flight(seed), 3.0, scene=Tracks(planar=True), seed=seed)
    result = attempt(flight)
    assert score(result.seed, flight.truth).velocity_m_s < 0.1 and not result.findings


def test_a_flat_scene_is_named_while_it_leaves_doubt():
    flight = simulate(motions.flight(6), 3.0, scene=Tracks(planar=True), seed=6)
    assert "planar_scene" in {status.code for status in statuses(flight)}


def test_few_solves_are_spent_on_a_long_wait():
    flight = simulate(motions.Chain(motions.constant_velocity(), motions.flight(), at_s=2.5), 5.0)
    seen = statuses(flight)
    solves = {s.velocity_error_m_s for s in seen if np.isfinite(s.velocity_error_m_s)}
    assert seen[-1].stage is Stage.INITIALIZED and len(solves) < len(seen) / 3


@pytest.mark.parametrize(
    ("settings", "allowed_m_s"),
    [
        ({}, 0.35),
        ({"max_velocity_error_m_s": float(Settings.max_velocity_error_m_s)}, 0.09),
        ({"max_velocity_error_m_s": 0.05, "max_velocity_error_share": 0.04}, 0.4),
        ({"max_velocity_error_share": 0.0}, 0.09),
    ],
)
def test_the_looser_velocity_bound_counts_unless_the_user_set_only_one(settings, allowed_m_s):
    state = np.r_[0.0, 0.0, -9.81, 10.0, np.zeros(8)]
    shortfall, _ = Bounds.of(Settings(**settings)).shortfalls(state, np.eye(12) / 3.0)
    assert 1.0 / shortfall == pytest.approx(allowed_m_s)


@pytest.mark.parametrize(
    ("settings", "grown"),
    [
        ({}, (0.12, 0.035 * 4.0 / 3.0, 7.0)),
        ({"max_velocity_error_m_s": 0.09, "max_tilt_error_deg": 2.2}, (0.09, 0.0, 2.2)),
        ({"max_velocity_error_share": 0.035}, (0.09, 0.035, 7.0)),
    ],
)
def test_only_default_bounds_grow_with_the_window(settings, grown):
    assert Bounds.of(Settings(**settings), 10.0) == pytest.approx(grown)
