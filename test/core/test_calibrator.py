"""A faulty calibration ends in a right seed, a true name, and values that cure it."""

from dataclasses import replace

import numpy as np
import pytest
from support.attempts import attempt, feed
from support.rigs import (
    GOOD,
    assert_right,
    clean,
    message,
    pasted,
    recorded,
    turned,
    with_camera,
    with_images,
)

from viinit_ros import Initializer, Settings
from viinit_ros.belief.gaussians import Gaussian
from viinit_ros.diagnosis.rig_findings import rig_findings
from viinit_ros.diagnosis.verdicts import Fault
from viinit_ros.evaluation.cases import open_case
from viinit_ros.evaluation.metrics import score
from viinit_ros.geometry import rotations
from viinit_ros.model.samples import ImuSample
from viinit_ros.runs.attempts import attempt_starts_ns, run_attempt
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import EPOCH_NS, simulate
from viinit_ros.simulation.tracks import Tracks
from viinit_ros.window.frames import Frame
from viinit_ros.window.history import History

SIZE = np.array([GOOD.camera.width, GOOD.camera.height])


def apart_deg(R, other):
    return np.degrees(rotations.angle_rad(R @ other.T))


def assert_cured(flight, calibration):
    result = attempt(flight, calibration)
    assert_right(result.seed, flight.truth)
    assert not result.findings


def test_a_good_rig_is_taken_as_given():
    result = attempt(clean())
    assert (result.seed.estimated, result.seed.warnings, result.findings) == ((), (), ())
    assert result.seed.time_offset_s == 0.0 and result.seed.gyro_matrix is None
    np.testing.assert_array_equal(result.seed.R_imu_cam, GOOD.R_imu_cam)


@pytest.mark.parametrize(
    ("true_s", "declared_s"), [(0.008, 0.0), (-0.3, 0.0), (0.3, 0.0), (0.03, -0.03)]
)
def test_a_time_offset(true_s, declared_s):
    flight = recorded(replace(GOOD, time_offset_s=true_s))
    result = attempt(flight, replace(GOOD, time_offset_s=declared_s))
    assert_right(result.seed, flight.truth)
    assert result.seed.time_offset_s == pytest.approx(true_s, abs=0.002)
    assert result.seed.stamp_ns in flight.image_stamps_ns()
    text = message(result, "time_offset")
    assert text in result.seed.warnings and result.seed.estimated == ("time_offset",)
    assert_cured(flight, replace(GOOD, time_offset_s=float(pasted(text, "timeshift_cam_imu"))))


def test_the_data_already_held_is_solved_again():
    flight = recorded(replace(GOOD, time_offset_s=0.2))
    assert attempt(flight, GOOD).seed.window_start_ns == flight.image_stamps_ns()[0]


def test_an_offset_that_wanders_is_followed():
    def late_s(stamp_ns):
        return 0.04 + 0.004 * (stamp_ns - EPOCH_NS) * 1e-9

    flight = recorded(duration_s=7.0)
    flight = with_images(
        flight, lambda _, s: s._replace(stamp_ns=s.stamp_ns + round(1e9 * late_s(s.stamp_ns)))
    )
    seeds = feed(Initializer(GOOD, Settings(keep_fresh=True, max_window_s=1.5)), flight.list)
    for seed in (seeds[0], seeds[-1]):
        assert_right(seed, flight.truth)
        assert seed.time_offset_s == pytest.approx(-late_s(seed.stamp_ns), abs=0.006)


def test_images_stamped_on_arrival():
    delays_ns = np.random.default_rng(0).exponential(4e6, 100) + 2e7
    flight = with_images(clean(), lambda i, s: s._replace(stamp_ns=s.stamp_ns + int(delays_ns[i])))
    result = attempt(flight, min_window_s=1.5)
    assert_right(result.seed, flight.truth)
    assert {finding.code for finding in result.findings} == {"time_offset", "image_uneven"}
    assert np.abs(clean().image_stamps_ns() - result.seed.imu_stamp_ns).min() < 2e6


def test_a_thinned_cameras_stamps_keep_their_grid():
    ticks = np.cumsum([2, 2, 2, 3, 2, 2, 2, 2, 3, 2, 2, 2] * 2)
    jitter_s = np.random.default_rng(0).normal(0.0, 0.0015, len(ticks))
    stamps_ns = np.round((ticks / 60.0 + jitter_s) * 1e9).astype(int)
    frames = [Frame(int(stamp_ns), None, None, None, None) for stamp_ns in stamps_ns]
    np.testing.assert_allclose(History(frames).strays_s(frames), jitter_s, atol=0.001)


def test_exact_but_uneven_intervals_are_not_jitter():
    kept = np.random.default_rng(0).integers(3, 6, 100).cumsum()
    flight = with_images(recorded(image_rate_hz=60.0), lambda i, s: s if i in kept else None)
    result = attempt(flight)
    assert_right(result.seed, flight.truth)
    assert not result.findings and result.stamp_ns - result.start_ns < 0.6e9


@pytest.mark.parametrize("readout_s", [0.03, -0.02])
def test_a_rolling_shutter(readout_s):
    flight = recorded(replace(GOOD, readout_s=readout_s))
    result = attempt(flight, GOOD)
    assert_right(result.seed, flight.truth)
    found_s = float(pasted(message(result, "rolling_shutter"), "readout_s"))
    assert found_s == pytest.approx(readout_s, abs=0.004)
    assert_cured(flight, replace(GOOD, readout_s=found_s))


INVERTED = replace(GOOD, R_imu_cam=GOOD.R_imu_cam.T, p_imu_cam=-GOOD.R_imu_cam.T @ GOOD.p_imu_cam)
CYCLE = np.eye(3)[[1, 2, 0]]


@pytest.mark.parametrize(
    ("given", "code"),
    [
        (turned((1.0, -3.0, 3.0)), "wrong_rotation"),
        (turned((20.0, -40.0, 10.0)), "wrong_rotation"),
        (replace(GOOD, R_imu_cam=np.eye(3), sigmas={"rotation_rad": 3.0}), "wrong_rotation"),
        (INVERTED, "inverted_rotation"),
        (
            replace(GOOD, R_imu_cam=CYCLE @ GOOD.R_imu_cam, p_imu_cam=CYCLE @ GOOD.p_imu_cam),
            "imu_axes",
        ),
    ],
)
def test_a_wrong_or_absent_rotation(given, code):
    result = attempt(clean(), given)
    assert_right(result.seed, clean().truth)
    assert apart_deg(result.seed.R_imu_cam, GOOD.R_imu_cam) < 1.0
    text = next(finding.message for finding in result.findings if finding.code == code)
    T = pasted(text, "T_imu_cam")
    np.testing.assert_allclose(pasted(text, "T_cam_imu") @ T, np.eye(4), atol=1e-5)
    np.testing.assert_allclose(T[:3, 3], GOOD.p_imu_cam, atol=0.04)
    assert_cured(clean(), replace(GOOD, R_imu_cam=T[:3, :3], p_imu_cam=T[:3, 3]))


@pytest.mark.parametrize(
    ("true", "given", "code"),
    [
        (replace(GOOD, time_offset_s=0.01), GOOD, "time_offset"),
        (replace(GOOD, time_offset_s=-0.15), GOOD, "time_offset"),
        (GOOD, turned((0.0, 15.0, 0.0)), "wrong_rotation"),
    ],
)
def test_with_estimation_off_a_fault_blocks_the_seed(true, given, code):
    result = attempt(recorded(true), given, estimate_calibration=False)
    assert result.seed is None and result.status.code == code and result.findings[0].blocking


def test_with_estimation_off_a_slight_error_is_neither_used_nor_blocking():
    seed = attempt(
        recorded(replace(GOOD, time_offset_s=0.002)), GOOD, estimate_calibration=False
    ).seed
    assert seed.time_offset_s == 0.0 and seed.estimated == ()


@pytest.mark.parametrize(
    ("true", "given", "code"),
    [
        (GOOD, with_camera(fx=380.0, fy=378.0), "wrong_intrinsics"),
        (GOOD, with_camera(cy=200.0), "wrong_intrinsics"),
        (GOOD, with_camera(distortion=()), "wrong_distortion"),
        (with_camera(distortion=()), GOOD, "wrong_distortion"),
        (GOOD, with_camera(model="equidistant"), "wrong_distortion"),
    ],
)
def test_a_wrong_lens(true, given, code):
    flight = recorded(true)
    result = attempt(flight, given)
    assert_right(result.seed, flight.truth)
    text = message(result, code)
    values = dict(zip(("fx", "fy", "cx", "cy"), pasted(text, "intrinsics"), strict=True))
    if code == "wrong_distortion":
        values["distortion"] = tuple(pasted(text, "distortion_coeffs"))
    assert_cured(flight, with_camera(given, **values))


def test_a_wrong_lever_arm():
    result = attempt(clean(), replace(GOOD, p_imu_cam=GOOD.p_imu_cam + (0.2, 0.0, 0.25)))
    assert_right(result.seed, clean().truth)
    T = pasted(message(result, "wrong_translation"), "T_imu_cam")
    assert_cured(clean(), replace(GOOD, p_imu_cam=T[:3, 3]))


@pytest.mark.parametrize("gain", [0.88, 1.1])
def test_a_gyros_scale(gain):
    flight = clean().with_imu(lambda _, s: s._replace(gyro=gain * s.gyro))
    result = attempt(flight)
    assert_right(result.seed, flight.truth)
    assert f"reads {gain:.2f} times" in message(result, "gyro_scale")
    np.testing.assert_allclose(result.seed.gyro_matrix, np.eye(3) / gain, atol=0.01)
    # The bias is that of the readings as they come.
    np.testing.assert_allclose(result.seed.gyro_bias, gain * flight.truth.gyro_bias[0], atol=0.003)


def test_two_causes_that_fit_alike_are_named_together_and_without_a_value():
    fault = Fault(Gaussian(np.array([0.13]), np.array([[1e-4]])), rival="focal")
    (finding,) = rig_findings(GOOD.rig, {"gyro_scale": fault}, {})
    assert all(s in finding.message for s in ("focal length", "gyro's scale", "optical axis"))
    assert "Multiply" not in finding.message
    (finding,) = rig_findings(GOOD.rig, {"gyro_scale": fault._replace(rival=None)}, {})
    assert "Multiply it by 1.149" in finding.message


def test_declared_scale_and_misalignment_are_used():
    skewed = np.eye(3) + np.array([[0.04, 0.02, 0.0], [-0.01, -0.03, 0.02], [0.0, 0.01, 0.02]])
    true = replace(GOOD, gyro_matrix=skewed, accel_matrix=skewed.T)
    flight = recorded(true)
    assert_cured(flight, true)
    seed = attempt(flight).seed
    np.testing.assert_array_equal(seed.accel_matrix, skewed.T)
    np.testing.assert_allclose(seed.gyro_bias, flight.truth.gyro_bias[0], atol=0.003)


@pytest.mark.parametrize("signs", [(-1, 1), (1, -1)])
def test_a_mirrored_image(signs):
    flight = with_images(clean(), lambda _, s: s._replace(pixels=(s.pixels * signs) % (SIZE - 1)))
    result = attempt(flight)
    assert result.seed is None and result.status.code == "image_mirrored"


def test_an_image_turned_over():
    true = turned((0.0, 0.0, 20.0))
    flight = with_images(recorded(true), lambda _, s: s._replace(pixels=SIZE - 1 - s.pixels))
    result = attempt(flight)
    assert_right(result.seed, flight.truth)
    assert "turned over" in message(result, "image_upside_down")


def test_stabilized_video():
    imu = [s for s in clean().list if isinstance(s, ImuSample)]
    stamps_ns, hidden = np.array([s.stamp_ns for s in imu]), np.zeros((len(imu), 3))
    for i in range(1, len(imu)):
        rate = (imu[i].gyro - clean().truth.gyro_bias[0]) @ GOOD.R_imu_cam
        hidden[i] = 0.98 * hidden[i - 1] + 0.6 * 0.005 * rate * (1.0, 1.0, 0.0)

    def steadied(_, sample):
        turn = rotations.exp(hidden[np.searchsorted(stamps_ns, sample.stamp_ns)])
        return sample._replace(
            pixels=GOOD.camera.project(GOOD.camera.unproject(sample.pixels) @ turn.T)
        )

    result = attempt(with_images(clean(), steadied))
    assert result.seed is None and result.status.code == "stabilized"


def test_a_filtered_gyro_is_not_taken_for_a_wrong_scale():
    imu = np.array([np.r_[s.gyro, s.accel] for s in clean().list if isinstance(s, ImuSample)])
    kernel = np.hanning(41) / np.hanning(41).sum()
    smooth = np.array([np.convolve(np.pad(axis, 20, "edge"), kernel, "valid") for axis in imu.T]).T
    flight = clean().with_imu(lambda i, s: s._replace(gyro=smooth[i, :3]))
    first = attempt(flight)
    assert not score(first.seed, flight.truth).is_wrong and not first.findings
    result = attempt(flight, min_window_s=1.0)
    assert_right(result.seed, flight.truth)
    assert "low-pass" in message(result, "imu_filtered")


def test_a_planes_other_solution_is_not_blamed_on_the_calibration():
    flight = simulate(motions.flight(4), 3.0, scene=Tracks(planar=True), seed=4)
    result = attempt(flight, timeout_s=2.0, method="closed_form")
    assert result.seed.estimated == () and score(result.seed, flight.truth).velocity_m_s < 0.12


@pytest.mark.parametrize("start_s", [6.8, 8.5])
def test_a_principal_point_that_passes_for_a_rotation_is_named_with_it(data_dir, start_s):
    case = open_case(data_dir / "euroc" / "MH_05_flight")
    given = with_camera(case.calibration, cx=case.calibration.camera.cx - 55.0)
    result = attempt(case.source, given, start_s, 5.0)
    assert not score(result.seed, case.truth).is_wrong
    assert result.findings and all("principal point" in f.message for f in result.findings)


def test_a_review_that_moves_the_scale_far_gives_no_seed_yet(data_dir):
    case = open_case(data_dir / "euroc" / "MH_05_flight")
    given = with_camera(case.calibration, cy=case.calibration.camera.cy + 35.0)
    assert score(attempt(case.source, given, 1.7, 5.0).seed, case.truth).velocity_m_s < 0.2


def named_on_the_way_to_a_seed(source, calibration, start_s):
    named, start_ns = set(), attempt_starts_ns(source, start_s)[0]

    def observe(initializer):
        named.update(finding.code for finding in initializer.status.findings)

    assert run_attempt(source, calibration, Settings(), start_ns, 5.0, observe).seed
    return named


@pytest.mark.parametrize("start_s", [2.5, 3.5, 40.0])
def test_noisy_two_view_turns_accuse_nothing_on_a_real_rolling_shutter(data_dir, start_s):
    case = open_case(data_dir / "other_rigs" / "realsense_handheld")
    named = named_on_the_way_to_a_seed(case.source, case.calibration, start_s)
    assert "time_offset" in named and not named & {"stabilized", "gyro_mismatch"}


@pytest.mark.parametrize("start_s", [1.7, 5.1, 11.9])
def test_turns_seen_through_a_wrong_lens_do_not_accuse_the_gyro(data_dir, start_s):
    case = open_case(data_dir / "euroc" / "MH_05_flight")
    given = with_camera(case.calibration, distortion=())
    assert named_on_the_way_to_a_seed(case.source, given, start_s) == {"wrong_distortion"}


def test_the_initializer_hands_out_what_it_has_learned():
    flight = recorded(replace(GOOD, time_offset_s=0.04))
    initializer = Initializer(turned((4.0, 0.0, 0.0)))
    assert initializer.calibration.biases is None
    feed(initializer, flight.list)
    learned = initializer.calibration
    assert learned.time_offset_s == pytest.approx(0.04, abs=0.002)
    assert apart_deg(learned.R_imu_cam, GOOD.R_imu_cam) < 0.7 and learned.camera == GOOD.camera
    assert_cured(flight, learned)


def test_an_estimate_that_no_calibration_can_hold_leaves_the_given_one():
    initializer = Initializer(GOOD, Settings(accel_bias_prior_sigma=100.0))
    feed(initializer, recorded(GOOD, 2.5, motions.handheld(rotation=0.0)).list)
    assert initializer.calibration is GOOD
