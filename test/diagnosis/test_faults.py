"""Each fault, injected into a clean recording, must be named and give no wrong seed."""

from functools import cache

import numpy as np
import pytest
from support.attempts import Listed, attempt, tracked

from viinit_ros import Initializer
from viinit_ros.check.survey import survey
from viinit_ros.evaluation.metrics import score, truth_at
from viinit_ros.model.samples import ImuSample
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import simulate

EYE = np.eye(3)


@cache
def simulated(seed=0):
    return Listed.of(simulate(motions.handheld(seed), 5.0))


@pytest.fixture(params=["simulated", "MH_01_handheld"])
def clean(request):
    if request.param == "simulated":
        return simulated()
    return tracked(request.getfixturevalue("data_dir") / "euroc" / request.param)


def mapped(flight, gyro=EYE, accel=EYE):
    return flight.with_imu(lambda _, s: s._replace(gyro=gyro @ s.gyro, accel=accel @ s.accel))


def named(flight, calibration=None, timeout_s=2.5, **settings):
    result = attempt(flight, calibration, timeout_s=timeout_s, allow_static=True, **settings)
    assert result.seed is None
    return result.status


def settled_codes(flight):
    """Every status code after the first two seconds."""
    initializer, seen, first_ns = (
        Initializer(flight.calibration),
        set(),
        flight.image_stamps_ns()[0],
    )
    for sample in flight.list:
        assert initializer.add(sample) is None
        if initializer.status.stamp_ns > first_ns + 2e9:
            seen.add(initializer.status.code)
    return seen


@pytest.mark.parametrize(
    ("gyro", "accel", "code", "advice"),
    [
        (EYE, EYE / 9.81, "accel_in_g", "9.80665"),
        (EYE, EYE * 100.0, "accel_scale", "m/s^2"),
        (EYE * 180.0 / np.pi, EYE, "gyro_in_degrees", "pi/180"),
        (EYE * 2.0, EYE, "gyro_scale", "times the rotation"),
        (np.diag([1.0, -1.0, 1.0]), EYE, "imu_axes", "(x, -y, z)"),
        (EYE[[1, 0, 2]], EYE[[1, 0, 2]], "imu_axes", "(y, x, z)"),
        (EYE, -EYE, "accel_axes", "(-x, -y, -z)"),
        (EYE, np.diag([1.0, 1.0, -1.0]), "accel_axes", "(x, y, -z)"),
    ],
)
def test_units_and_axes(clean, gyro, accel, code, advice):
    status = named(mapped(clean, gyro, accel))
    assert status.code == code and advice in status.reason


def test_gravity_removed(clean):
    def remove(_, s):
        stamp_ns = int(np.clip(s.stamp_ns, *clean.truth.stamps_ns[[0, -1]]))
        return s._replace(accel=s.accel + truth_at(clean.truth, stamp_ns).gravity)

    assert settled_codes(clean.with_imu(remove)) == {"gravity_removed"}


def test_degrees_are_named_without_flicker(clean):
    assert settled_codes(mapped(clean, gyro=EYE * 180.0 / np.pi)) == {"gyro_in_degrees"}


@pytest.mark.parametrize(
    ("lose", "code"), [(lambda i: i % 8, "imu_too_slow"), (lambda i: i % 70 < 20, "imu_gap")]
)
def test_a_slow_or_gappy_imu_is_named_and_gives_a_right_seed(clean, lose, code):
    result = attempt(clean.with_imu(lambda i, s: None if lose(i) else s))
    errors = score(result.seed, clean.truth)
    assert errors.velocity_m_s < 0.1 and errors.gravity_deg < 1.6
    assert {finding.code for finding in result.findings} - {"imu_uneven"} == {code}


def test_an_imu_from_another_rig(data_dir):
    flight = tracked(data_dir / "euroc" / "MH_01_handheld")
    rng = np.random.default_rng(0)
    walk = np.repeat(rng.normal(0.0, 0.2, (100, 3)), 40, axis=0)
    walk += rng.normal(0.0, 0.002, walk.shape)
    assert named(flight.with_imu(lambda i, s: s._replace(gyro=walk[i]))).code == "gyro_mismatch"


def test_a_flipped_accelerometer_axis_in_gentle_flight_gives_no_seed(data_dir):
    # These starts fit the flipped axis within the noise: only the mirror test stops them.
    flight = mapped(tracked(data_dir / "euroc" / "MH_05_flight"), accel=np.diag([1.0, 1.0, -1.0]))
    assert not any(attempt(flight, start_s=s / 2, timeout_s=0.8).seed for s in range(8))


@pytest.mark.parametrize("name", ["MH_05_flight", "MH_01_handheld", "V1_01_standing"])
def test_nothing_fires_on_the_clean_recordings(data_dir, name):
    flight = tracked(data_dir / "euroc" / name)
    assert survey(flight, flight.calibration).faults == []


def frozen(flight):
    first = next(s for s in flight.list if not isinstance(s, ImuSample))
    return flight.with_samples(
        s if isinstance(s, ImuSample) else first._replace(stamp_ns=s.stamp_ns) for s in flight.list
    )


def test_a_frozen_camera(clean):
    assert named(frozen(clean)).code == "image_frozen"


def test_a_frozen_camera_in_steady_flight_is_not_rest(data_dir):
    flight = frozen(tracked(data_dir / "euroc" / "MH_05_flight"))
    assert not any(
        attempt(flight, start_s=s, timeout_s=0.8, allow_static=True).seed for s in (10.0, 17.5)
    )


def test_identical_images_at_rest_are_no_fault():
    result = attempt(frozen(Listed.of(simulate(motions.still(), 1.0))), allow_static=True)
    assert result.seed.is_static and not result.findings


def test_only_one_explanation_of_a_small_force_is_kept(clean):
    result = attempt(mapped(clean, accel=EYE / 9.81), timeout_s=5.0)
    assert [finding.code for finding in result.findings] == ["accel_in_g"]


def test_a_long_imu_dropout_is_not_blamed_on_the_rig(data_dir):
    flight = tracked(data_dir / "euroc" / "MH_05_flight")
    holed = flight.with_imu(lambda i, s: None if 900 < i < 1700 else s)
    faults = survey(holed, holed.calibration, duration_s=11.0).faults
    assert {fault.code for fault in faults} == {"no_imu", "imu_gap", "imu_uneven"}


def test_clocks_too_far_apart_to_declare(data_dir):
    flight = tracked(data_dir / "euroc" / "MH_01_handheld")
    early = flight.with_imu(lambda _, s: s._replace(stamp_ns=s.stamp_ns - 2 * 10**9))
    status = named(early.with_samples(sorted(early.list, key=lambda s: s.stamp_ns)), timeout_s=None)
    assert status.code == "clock_mismatch" and "2.00" in status.reason


def test_an_accelerometer_at_half_scale_gives_no_seed_before_its_mean_shows_it(data_dir):
    flight = mapped(tracked(data_dir / "euroc" / "MH_01_handheld"), accel=0.5 * EYE)
    result = attempt(flight, start_s=0.9, timeout_s=1.5)
    assert result.seed is None
    assert [finding.code for finding in result.status.findings] == ["accel_scale"]


def test_a_flipped_axis_that_passes_for_a_bias_leaves_doubt(data_dir):
    flight = mapped(tracked(data_dir / "euroc" / "MH_05_flight"), accel=np.diag([1.0, -1.0, 1.0]))
    seed = attempt(flight, start_s=12.5, timeout_s=1.5).seed
    assert seed is None or not score(seed, flight.truth).is_wrong
