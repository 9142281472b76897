"""Verdicts on simulated estimators."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from viinit_ros.benchmarks.clip import Clip
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.settings import Settings
from viinit_ros.simulation import motions
from viinit_ros.simulation.odometry import Odometry
from viinit_ros.simulation.sources import EPOCH_NS, simulate
from viinit_ros.watch.attempts import Attempts
from viinit_ros.watch.audit import audit, play
from viinit_ros.watch.difference import difference
from viinit_ros.watch.judge import Check, Judge
from viinit_ros.watch.poses import PoseLog
from viinit_ros.watch.recent_imu import RecentImu
from viinit_ros.watch.resume import resume_place
from viinit_ros.watch.trajectory import Trajectory
from viinit_ros.watch.watcher import Watcher

SOURCE = simulate(motions.handheld(), 7.0)


@cache
def clip():
    return Clip(SOURCE, SOURCE.calibration)


def trajectory(source=SOURCE, **faults):
    return Trajectory(*Odometry(**faults).poses(source.truth, EPOCH_NS))


def after(poses, time_s):
    return poses.stamps_ns >= EPOCH_NS + time_s * 1e9


def said(poses, samples=None):
    return list(audit(samples or clip().samples(), poses, SOURCE.calibration, Settings()))


def alarm(comparisons):
    first = next(one for one in comparisons if one.verdict == "diverged")
    return first.code, (first.stamp_ns - EPOCH_NS) * 1e-9


@cache
def seeds():
    return [one.seed for one in said(trajectory()) if one.seed]


def judged(poses, some_seeds):
    """Verdicts on seeds that were made once, which is quicker than an audit."""
    imu, log = RecentImu(), PoseLog()
    for sample in clip().samples():
        if isinstance(sample, ImuSample):
            imu.add(sample)
    for pose in poses.poses():
        log.add(pose)
    return list(map(Judge(imu, log).compare, some_seeds))


def test_while_all_is_well_most_images_go_into_no_seed():
    used_ns = sum(seed.stamp_ns - seed.window_start_ns for seed in seeds())
    assert len(seeds()) >= 3 and used_ns < 0.5 * 7e9


@pytest.mark.parametrize("rate_hz", [2.0, 10.0, 200.0])
def test_a_loop_closure_at_any_instant_is_no_divergence(rate_hz):
    for before_s in (0.0, 0.1, 0.3, 0.5):
        closure_s = (seeds()[2].stamp_ns - EPOCH_NS) * 1e-9 - before_s
        verdicts = judged(trajectory(closure_s=closure_s, rate_hz=rate_hz), seeds()[1:3])
        assert [one.verdict for one in verdicts] == ["agrees"] * 2


def test_the_differences_are_the_true_ones():
    poses = trajectory(scale=1.0, wander_m_s=0.0)
    poses.values[:, 0] += 0.8 * (poses.stamps_ns - EPOCH_NS) * 1e-9
    assert judged(poses, seeds())[-1].velocity_difference_m_s == pytest.approx(0.8, abs=0.1)
    poses, tilt = trajectory(), Rotation.from_euler("x", 12, degrees=True)
    poses.values[:, 3:] = (tilt * Rotation.from_quat(poses.values[:, 3:])).as_quat()
    last = judged(poses, seeds())[-1]
    assert last.verdict == "diverged" and last.tilt_difference_deg == pytest.approx(12, abs=1.5)


def test_one_wrong_seed_raises_no_alarm():
    first, second, third = seeds()[1:4]
    wrong = replace(second, velocity=second.velocity + (1.5, 0.0, 0.0))
    verdicts = judged(trajectory(), [first, wrong, third])
    assert [one.code for one in verdicts] == ["agrees", "unconfirmed", "agrees"]


def test_a_runaway_is_caught_within_four_seconds_and_stays_diverged():
    comparisons = said(trajectory(runaway_s=2.5))
    code, time_s = alarm(comparisons)
    assert code == "disagrees" and 2.5 < time_s < 6.5
    assert comparisons[0].verdict == "agrees" and comparisons[-1].verdict == "diverged"


@pytest.mark.parametrize(
    ("code", "within_s"), [("poses_frozen", 3.0), ("poses_nan", 0.5), ("poses_stopped", 2.0)]
)
def test_poses_that_fail(code, within_s):
    poses = trajectory()
    late = after(poses, 2.0)
    if code == "poses_stopped":
        poses = Trajectory(poses.stamps_ns[~late], poses.values[~late])
    else:
        poses.values[late] = np.nan if code == "poses_nan" else poses.values[late][0]
    found = alarm(audit(clip().samples(), poses, SOURCE.calibration, Settings()))
    assert found[0] == code and 2.0 < found[1] < 2.0 + within_s


def test_a_late_start_one_nan_and_a_short_pause_are_no_failure():
    poses = trajectory()
    kept = after(poses, 2.0) & (after(poses, 5.0) | ~after(poses, 4.0))
    poses.values[np.flatnonzero(after(poses, 3.0))[0]] = np.nan
    comparisons = said(Trajectory(poses.stamps_ns[kept], poses.values[kept]))
    assert comparisons[0].code == "no_poses" and comparisons[-1].verdict == "agrees"
    assert not any(one.verdict == "diverged" for one in comparisons)


def test_an_agreement_lapses_when_no_seed_comes():
    def is_dark(sample):
        return sample.stamp_ns > EPOCH_NS + 1.5e9 and not isinstance(sample, ImuSample)

    dark = [
        s._replace(ids=s.ids[:0], pixels=s.pixels[:0]) if is_dark(s) else s
        for s in clip().samples()
    ]
    comparisons = said(trajectory(), dark)
    assert comparisons[0].verdict == "agrees"
    assert (comparisons[-1].verdict, comparisons[-1].code) == ("unknown", "no_seed")
    assert all(one.seed for one in comparisons if one.verdict == "agrees")


def test_at_rest_a_runaway_shows_but_nothing_agrees_or_is_offered():
    source = simulate(motions.still(), 6.5)
    watcher = Watcher(source.calibration, Settings())
    comparisons = list(play(watcher, source.samples(), trajectory(source, runaway_s=2.5).poses()))
    assert 2.5 < alarm(comparisons)[1] < 6.5 and watcher.seed is None
    assert "at_rest" in {one.code for one in comparisons}
    assert "agrees" not in {one.verdict for one in comparisons}


def test_only_seeds_within_the_users_bounds_are_offered():
    attempts, seed = Attempts(SOURCE.calibration, Settings(), RecentImu()), seeds()[1]
    for error_m_s, is_offered in ((0.08, True), (0.13, False)):
        covariance = seed.covariance.copy()
        covariance[:6, :6] = np.eye(6) * error_m_s**2 / 3
        assert attempts.may_offer(replace(seed, covariance=covariance)) == is_offered


def test_poses_on_another_clock_are_not_judged():
    poses = trajectory()
    verdicts = judged(poses._replace(stamps_ns=poses.stamps_ns + 3600 * 10**9), seeds())
    assert {(one.verdict, one.code) for one in verdicts} == {("unknown", "other_clock")}


@pytest.mark.parametrize("knock_s", [0.2, 1.3])
def test_a_new_run_goes_on_from_the_right_place_after_a_knock(knock_s):
    before, later = seeds()[1], seeds()[3]
    sound, knocked, log = RecentImu(), RecentImu(), PoseLog()
    for sample in clip().samples():
        if isinstance(sample, ImuSample):
            sound.add(sample)
            if 0.0 <= (sample.stamp_ns - before.imu_stamp_ns) * 1e-9 - knock_s < 0.05:
                sample = sample._replace(gyro=sample.gyro + 1.0, accel=sample.accel + 15.0)
            knocked.add(sample)
    for pose in trajectory(scale=1.0, wander_m_s=0.0).poses():
        log.add(pose)
    agreed, true = (difference(one, sound, log, one.imu_stamp_ns) for one in (before, later))
    place = resume_place(Check(before, agreed), later, knocked)
    assert np.linalg.norm(place.position - true.p_world_imu) < 0.2
