"""The tilt's error is known, whatever the accelerometer's bias."""

from dataclasses import replace

import numpy as np
import pytest
from support.attempts import attempt, feed, tracked
from support.rigs import GOOD, recorded

from viinit_ros import ImuNoise, Initializer, Settings, StoredBiases
from viinit_ros.belief.bias_prior import bias_prior
from viinit_ros.evaluation.metrics import score, truth_at
from viinit_ros.model.seed import predicted_errors
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import EPOCH_NS, ImuModel

UNTURNED = motions.handheld(rotation=0.0)


def tilts_deg(seed, truth):
    return score(seed, truth).gravity_deg, predicted_errors(seed.gravity, seed.covariance)[1]


def biased(along, across, motion=UNTURNED, duration_s=3.5):
    up = -truth_at(recorded(motion=motion, duration_s=0.1).truth, EPOCH_NS).gravity / 9.81
    side = np.cross(up, (0.3, 0.5, 0.8))
    bias = along * up + across * side / np.linalg.norm(side)
    return recorded(motion=motion, duration_s=duration_s, imu=ImuModel(accel_bias=tuple(bias)))


def stored(flight, accel_error=0.0):
    truth = flight.truth
    sigmas = np.full(3, 0.0005), np.full(3, 0.02)
    return replace(
        GOOD, biases=StoredBiases(truth.gyro_bias[0], truth.accel_bias[0] + accel_error, *sigmas)
    )


def test_without_rotation_the_seed_says_that_its_tilt_rests_on_the_prior():
    flight = biased(0.0, 0.5)
    seed = attempt(flight).seed
    error, predicted = tilts_deg(seed, flight.truth)
    assert seed.tilt_from_prior and 2.5 < error < 2.5 * predicted


@pytest.mark.parametrize(
    ("name", "gains", "bias", "max_ratio"),
    [
        # Only the tails of the prior can cover a bias across gravity.
        ("MH_05_flight", 1.0, (0.0, 0.45, 0.0), 2.5),
        ("MH_01_handheld", (0.98, 0.988, 1.0), (0.0, 0.12, 0.4), 1.5),
    ],
)
def test_the_tilts_error_covers_a_poor_accelerometer(data_dir, name, gains, bias, max_ratio):
    flight = tracked(data_dir / "euroc" / name)
    flight = flight.with_imu(lambda _, s: s._replace(accel=np.multiply(gains, s.accel) + bias))
    seeds = [attempt(flight, start_s=start_s).seed for start_s in np.arange(0.0, 4.0, 0.5)]
    error, predicted = np.sqrt(np.mean([np.square(tilts_deg(s, flight.truth)) for s in seeds], 0))
    assert error < max_ratio * predicted


def test_with_rotation_the_tilt_no_longer_rests_on_the_prior():
    flight = biased(0.3, 0.6, motions.handheld(rotation=3.0))
    result = attempt(flight, min_window_s=2.5)
    assert not result.seed.tilt_from_prior and tilts_deg(result.seed, flight.truth)[0] < 1.0
    assert [finding.code for finding in result.findings] == ["accel_bias"]


@pytest.mark.parametrize("motion", [UNTURNED, motions.still()], ids=["moving", "at rest"])
def test_a_bias_along_gravity_widens_the_tilt(motion):
    flight = biased(0.6, 0.9, motion)
    result = attempt(flight, allow_static=True)
    error, predicted = tilts_deg(result.seed, flight.truth)
    assert 4.0 < error < 1.5 * predicted
    assert "accelerometer is off" in result.seed.warnings[0]
    # A bound that the user has set holds, even if it is the default's number.
    held = attempt(flight, allow_static=True, max_tilt_error_deg=float(Settings.max_tilt_error_deg))
    assert held.seed is None and held.status.code == "tilt_uncertain"


def test_a_tight_bound_on_the_tilt_needs_no_second_setting(data_dir):
    flight = tracked(data_dir / "euroc" / "V1_01_standing")
    seed = attempt(flight, allow_static=True, max_tilt_error_deg=1.0).seed
    assert max(tilts_deg(seed, flight.truth)) < 1.0


def test_a_prior_that_the_user_sets_is_one_gaussian():
    flight = biased(0.0, 0.1)
    seed = attempt(flight, accel_bias_prior_sigma=0.085, min_window_s=1.5).seed
    assert tilts_deg(seed, flight.truth)[1] == pytest.approx(
        np.degrees(0.085 * 2**0.5 / 9.81), rel=0.15
    )


def test_a_bias_that_is_declared_to_wander_far_is_not_taken_for_small():
    flight = biased(0.0, 0.9)
    seed = attempt(flight, replace(GOOD, imu_noise=ImuNoise(accel_random_walk=0.02))).seed
    error, predicted = tilts_deg(seed, flight.truth)
    assert 4.0 < error < 1.5 * predicted


def test_only_the_calibrated_component_is_narrower_than_the_declared_wander():
    rig = replace(GOOD, imu_noise=ImuNoise(accel_random_walk=0.0126)).rig
    prior = bias_prior(Settings(), rig)
    np.testing.assert_allclose(prior.variances[:, 3] ** 0.5, (0.085, 0.333, 0.7), 0.01)
    assert prior.shares[0, 0] < 0.05


def test_a_stored_gyro_bias_gives_way_to_the_images():
    flight = biased(0.0, 0.1)
    given = stored(flight)
    given = replace(given, biases=replace(given.biases, gyro=given.biases.gyro + (0.03, 0.0, 0.0)))
    seed = attempt(flight, given).seed
    assert score(seed, flight.truth).gyro_bias_rad_s < 0.003


def test_stored_biases_give_the_tilt_at_once():
    flight = biased(0.6, 0.9)
    result = attempt(flight, stored(flight, accel_error=0.02))
    assert max(tilts_deg(result.seed, flight.truth)) < 0.9 and not result.findings
    assert result.stamp_ns - result.start_ns < 0.6e9


@pytest.mark.parametrize("motion", [motions.handheld(), motions.still()], ids=["moving", "at rest"])
def test_stale_biases_are_dropped(motion):
    flight = biased(0.0, 0.1, motion)
    result = attempt(flight, stored(biased(0.9, 0.9, motion, 0.1)), allow_static=True)
    assert [finding.code for finding in result.findings] == ["stale_biases"]
    assert tilts_deg(result.seed, flight.truth)[0] < 1.2


def test_fresh_seeds_stay_honest_about_a_misaligned_accelerometer():
    skewed = np.eye(3) + 0.004 * np.array([[1.0, 1.0, 0.0], [0.0, -1.0, 1.0], [1.0, 0.0, 1.0]])
    flight = recorded(replace(GOOD, accel_matrix=skewed), 18.0, image_rate_hz=10.0)
    seeds = feed(Initializer(GOOD, Settings(keep_fresh=True)), flight.list)
    error, predicted = np.sqrt(
        np.mean([np.square(tilts_deg(s, flight.truth)) for s in seeds[-20:]], 0)
    )
    assert error < 1.5 * predicted and predicted < 0.8
