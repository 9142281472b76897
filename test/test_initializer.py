"""Disorderly streams: each ends in a right seed, and in a finding that names the fault."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.attempts import Listed, attempt, feed

import viinit_ros
from viinit_ros import Initializer, InputError, Settings
from viinit_ros.evaluation.metrics import score
from viinit_ros.io.recordings.folder_writing import write_folder
from viinit_ros.model.samples import ImageSample, ImuSample
from viinit_ros.simulation import motions
from viinit_ros.simulation.demo_scene import write_demo_recording
from viinit_ros.simulation.sources import default_calibration, simulate


@cache
def clean(duration_s=2.5):
    return Listed.of(simulate(motions.handheld(), duration_s))


def streams(flight):
    imu = [s for s in flight.list if isinstance(s, ImuSample)]
    return imu, [s for s in flight.list if not isinstance(s, ImuSample)]


def codes(result):
    return {finding.code for finding in result.findings}


def assert_right(seed, flight):
    errors = score(seed, flight.truth)
    assert errors.velocity_m_s < 0.12 and errors.gravity_deg < 1.6 and errors.gyro_bias_rad_s < 0.01


def assert_same(seed, expected):
    assert seed.stamp_ns == expected.stamp_ns
    np.testing.assert_array_equal(seed.velocity, expected.velocity)
    np.testing.assert_array_equal(seed.covariance, expected.covariance)


@given(st.randoms(use_true_random=False), st.floats(-0.4, 0.4), st.floats(0.0, 0.3))
@settings(max_examples=15)
def test_any_interleaving_gives_the_same_seed(random, imu_delay_s, burst_s):
    """The IMU is late or early, comes in bursts, and has repeated and swapped samples."""
    flight = clean(1.2)
    imu, images = streams(flight)
    burst_ns = int(burst_s * 1e9) + 1
    arrivals = [s.stamp_ns // burst_ns * burst_ns + int(imu_delay_s * 1e9) for s in imu]
    for i in random.sample(range(0, len(imu) - 3, 3), 30):
        imu[i], imu[i + 1] = imu[i + 1], imu[i]
    queue = [*zip(arrivals, imu, strict=True), *((s.stamp_ns, s) for s in images)]
    queue += [(t + 1, s) for t, s in random.sample(queue, 20)]
    (seed,) = feed(
        Initializer(flight.calibration), (s for _, s in sorted(queue, key=lambda q: q[0]))
    )
    assert_same(seed, attempt(flight).seed)


@given(st.lists(st.tuples(st.integers(0, 10**6), st.integers(-3 * 10**9, 3 * 10**9)), max_size=6))
@settings(max_examples=20)
def test_wild_stamps_never_raise_or_give_a_wrong_seed(glitches):
    flight = clean(1.2)
    samples = list(flight.list)
    for index, shift_ns in glitches:
        sample = samples[index % len(samples)]
        samples[index % len(samples)] = sample._replace(stamp_ns=sample.stamp_ns + shift_ns)
    initializer = Initializer(flight.calibration)
    assert not any(score(seed, flight.truth).is_wrong for seed in feed(initializer, samples))
    assert initializer.status.reason


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda i, s: s._replace(gyro=s.gyro * np.nan) if i % 23 == 0 else s, "imu_not_finite"),
        (lambda i, s: s._replace(accel=s.accel * np.inf) if i % 23 == 0 else s, "imu_not_finite"),
        (lambda i, s: None if i % 17 < 2 else s, "imu_uneven"),
        (lambda i, s: None if 140 < i < 170 else s, "imu_gap"),
        (lambda i, s: s._replace(stamp_ns=s.stamp_ns + (i * 7919) % 2_000_001 - 10**6), None),
        (lambda i, s: None if i % 4 else s, "imu_too_slow"),
    ],
    ids=["nan", "inf", "dropped", "gap", "jitter", "50 Hz"],
)
def test_imu_faults_that_still_allow_a_seed(change, code):
    result = attempt(clean().with_imu(change))
    assert_right(result.seed, clean())
    assert code is None or code in codes(result)


def test_repeated_and_swapped_samples_are_named():
    samples = list(clean().list)
    imu = [i for i, s in enumerate(samples) if isinstance(s, ImuSample)]
    images = [i for i in range(len(samples)) if i not in imu]
    for a, b in ((imu[122], imu[123]), (images[3], images[4])):
        samples[a], samples[b] = samples[b], samples[a]
    samples.insert(imu[130], samples[imu[130]])
    result = attempt(clean().with_samples(samples))
    assert_right(result.seed, clean())
    assert codes(result) == {"imu_repeated", "imu_out_of_order", "image_out_of_order"}


def test_jittered_image_stamps_are_allowed_for():
    rng = np.random.default_rng(0)
    shaky = clean().with_samples(
        s if isinstance(s, ImuSample) else s._replace(stamp_ns=s.stamp_ns + int(rng.normal(0, 2e6)))
        for s in clean().list
    )
    result = attempt(shaky)
    assert_right(result.seed, clean())
    assert codes(result) == {"image_uneven"}


@pytest.mark.parametrize("offset_s", [-0.2, -0.013, 0.2])
def test_a_declared_time_offset(offset_s):
    flight = simulate(motions.handheld(), 1.5, calibration=default_calibration(offset_s))
    by_stamp = Listed.of(flight).with_samples(sorted(flight.samples(), key=lambda s: s.stamp_ns))
    # The timeout falls on the deciding image, whose IMU data may come after later images.
    expected = attempt(clean())
    result = attempt(by_stamp, timeout_s=(expected.stamp_ns - expected.start_ns) * 1e-9)
    assert result.seed.stamp_ns in flight.image_stamps_ns() and not result.findings
    assert result.seed.time_offset_s == offset_s
    np.testing.assert_allclose(result.seed.velocity, expected.seed.velocity, atol=1e-6)


@pytest.mark.parametrize(("silent", "code"), [(ImuSample, "no_imu"), (None, "no_images")])
def test_a_sensor_that_stops_and_returns(silent, code):
    flight = clean(4.0)
    stop_ns, back_ns = flight.image_stamps_ns()[[4, 50]]
    initializer, seen = Initializer(flight.calibration), set()
    for s in flight.list:
        if not (stop_ns < s.stamp_ns < back_ns and isinstance(s, ImuSample) == bool(silent)):
            initializer.add(s)
            seen.add(initializer.status.code)
    assert code in seen and "clock_mismatch" not in seen
    assert ("imu_gap" if silent else "image_gap") in {f.code for f in initializer.all_findings}
    assert_right(initializer.seed, flight)
    assert initializer.seed.window_start_ns >= back_ns


@pytest.mark.parametrize("keep_fresh", [False, True])
def test_a_jump_back_withdraws_the_seed(keep_fresh):
    flight = clean()
    initializer = Initializer(flight.calibration, Settings(keep_fresh=keep_fresh))
    first = feed(initializer, flight.list)[0]
    initializer.add(flight.list[0])
    assert initializer.seed is None and initializer.status.findings[0].code == "time_jump"
    assert_same(feed(initializer, flight.list[1:])[0], first)


def test_reset_forgets_everything():
    initializer = Initializer(clean().calibration)
    (first,) = feed(initializer, clean().list)
    initializer.reset()
    assert initializer.seed is None and initializer.status.code == "no_images"
    assert_same(feed(initializer, clean().list)[0], first)


@pytest.mark.parametrize(("shift_s", "word"), [(86400.0, "ahead of"), (-1.6e9, "behind")])
def test_different_clocks(shift_s, word):
    result = attempt(
        clean().with_imu(lambda _, s: s._replace(stamp_ns=s.stamp_ns + int(shift_s * 1e9)))
    )
    assert (
        result.seed is None
        and result.status.code == "clock_mismatch"
        and word in result.status.reason
    )


def test_images_of_the_wrong_size_or_unreadable():
    def unreadable():
        raise InputError("7.png is not an image")

    def with_images(load):
        return clean().with_samples(
            s if isinstance(s, ImuSample) else ImageSample(s.stamp_ns, load) for s in clean().list
        )

    status = attempt(with_images(lambda: np.zeros((240, 376), np.uint8))).status
    assert status.code == "image_size" and "376x240" in status.reason and "752x480" in status.reason
    assert attempt(with_images(unreadable)).status.reason == "7.png is not an image"


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda i: i.add_imu(1.5, (0, 0, 0), (0, 0, 9.8)), "integer nanoseconds"),
        (lambda i: i.add_imu(1, (0, 0), (0, 0, 9.8)), "three numbers"),
        (lambda i: i.add_image(1, np.zeros((480, 752, 3), np.uint8)), "grey"),
        (lambda i: i.add_tracks(1, [1, 2], [[0.0, 0.0]]), "N rows"),
        (lambda i: i.add_tracks(1, [1, 1], np.zeros((2, 2))), "twice"),
    ],
)
def test_misuse_of_the_api_is_named(call, named):
    with pytest.raises(InputError, match=named):
        call(Initializer(default_calibration()))


def test_the_public_names_exist():
    assert [getattr(viinit_ros, name).__name__ for name in viinit_ros.__all__] == viinit_ros.__all__


@pytest.mark.parametrize("has_images", [True, False], ids=["images", "tracks"])
def test_the_example(tmp_path, has_images):
    if has_images:
        write_demo_recording(tmp_path / "room")
    else:
        source = simulate(motions.handheld(), 3.0)
        write_folder(tmp_path / "room", source.samples(), source.calibration)
    example = Path(__file__).parents[1] / "examples" / "from_python.py"
    output = subprocess.run(
        [sys.executable, example, tmp_path / "room"], capture_output=True, text=True, check=True
    ).stdout
    assert "velocity" in output and "0.1 s later" in output
