"""What `calibrate` makes of the calibration that it is given, and when it refuses."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.rigs import GOOD, recorded, turned, with_camera, with_images

from viinit_ros import open_recording
from viinit_ros.calibrate.report import report_lines
from viinit_ros.calibrate.unknowns import Estimate, Unknowns
from viinit_ros.calibrate.whole import Refused, calibrate
from viinit_ros.errors import InputError
from viinit_ros.geometry.rotations import exp, log
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import default_calibration, simulate


@cache
def waved():
    return recorded(duration_s=5.0)


def test_a_missing_offset_does_not_discredit_a_good_calibration():
    lesson = calibrate(waved(), replace(GOOD, time_offset_s=0.03))
    learned, check = lesson.calibration, lesson.held_out
    assert abs(learned.time_offset_s) < 3e-4
    assert check.before.median_px > 2.0 * check.after.median_px
    assert abs(learned.camera.fx / GOOD.camera.fx - 1) < 0.002
    assert np.degrees(abs(log(learned.R_imu_cam @ GOOD.R_imu_cam.T))).max() < 0.1
    assert np.degrees(learned.sigmas["rotation_rad"]) < 0.2


def test_evidence_overrules_the_false_sigmas_of_an_older_file():
    skewed = np.eye(3) + 0.015 * (1.0 - np.eye(3))
    true = replace(GOOD, gyro_matrix=skewed, accel_matrix=skewed)
    given = with_camera(turned((1.0, 0.0, 0.0)), fx=483.0, fy=480.9, cx=340.0)
    sigmas = {"focal_share": 0.002, "centre_px": 0.7, "rotation_rad": 0.002, "translation_m": 0.003}
    given = replace(given, p_imu_cam=GOOD.p_imu_cam + 0.05, sigmas=sigmas)
    learned = calibrate(recorded(true, 5.0), given).calibration
    for name, error, bound in (
        ("focal_share", learned.camera.fx / GOOD.camera.fx - 1, 0.004),
        ("centre_px", learned.camera.cx - GOOD.camera.cx, 3.0),
        ("translation_m", learned.p_imu_cam - GOOD.p_imu_cam, 0.01),
        # The IMU's own misalignment can stand in for this one, so only its sigma must give way.
        ("rotation_rad", log(learned.R_imu_cam @ GOOD.R_imu_cam.T), 0.02),
    ):
        assert np.abs(error).max() < min(3.0 * learned.sigmas[name], bound), name


def test_the_second_camera_is_learned_from_images():
    true = default_calibration(stereo=True)
    lens, second = true.second.camera, true.second
    second = replace(
        second,
        camera=replace(lens, fx=1.04 * lens.fx, fy=1.04 * lens.fy, cx=lens.cx + 8.0),
        R_imu_cam=exp(np.radians([1.2, -1.2, 1.0])) @ second.R_imu_cam,
        p_imu_cam=second.p_imu_cam + 0.005,
    )
    flight = simulate(motions.handheld(rotation=2.0), 3.5, stereo=True, image_rate_hz=8.0)
    lesson = calibrate(flight, replace(true, second=second), stereo=True)
    learned, check = lesson.calibration, lesson.held_out
    turn = learned.second.R_imu_cam.T @ learned.R_imu_cam @ true.R_imu_cam.T @ true.second.R_imu_cam
    for name, error, bound in (
        ("second_focal_share", learned.second.camera.fx / lens.fx - 1, 0.003),
        ("second_centre_px", learned.second.camera.cx - lens.cx, 2.0),
        ("second_rotation_rad", log(turn), 0.002),
        ("baseline_m", learned.rig.p_cam_second - true.rig.p_cam_second, 0.002),
    ):
        assert np.abs(error).max() < 3.5 * learned.sigmas[name] < 3.5 * bound, name
    assert check.after.second_px < 0.5 and check.before.second_px > 5.0
    assert any(line.startswith("baseline") for line in report_lines(lesson))


def test_a_recording_that_is_mostly_dark_is_refused():
    def darken(index, sample):
        return (
            sample._replace(ids=sample.ids[:0], pixels=sample.pixels[:0]) if index > 22 else sample
        )

    with pytest.raises(Refused, match=r"Only 1\.\d s of 5\.0 s could be used"):
        calibrate(with_images(waved(), darken), GOOD)


def test_a_value_that_no_sensor_has_is_not_stored():
    flight = waved().with_imu(lambda _, s: s._replace(gyro=s.gyro * 0.6))
    with pytest.raises(InputError, match=r"gyro's . axis is off by 6\d%"):
        calibrate(flight, GOOD)


def test_a_slow_pan_is_not_blamed_on_the_sensors(data_dir):
    recording = open_recording(data_dir / "other_rigs" / "android_pan")
    with pytest.raises(Refused, match="turns by only"):
        calibrate(recording, recording.calibration())


def test_turns_about_one_axis_do_not_show_the_translation_along_it():
    waves = motions.handheld(rotation=2.0)
    yawing = replace(waves, amplitudes=waves.amplitudes * [1, 1, 1, 1, 0, 0])
    text = "\n".join(report_lines(calibrate(recorded(GOOD, 4.0, yawing), GOOD)))
    assert re.search(r"^translation .* not seen in x$", text, re.MULTILINE)


def test_a_drivers_topics_and_its_zero_k3_are_kept():
    topics = {"image_topic": "/left", "imu_topic": "/gyro", "accel_topic": "/accel"}
    given = with_camera(replace(GOOD, **topics), distortion=(*GOOD.camera.distortion, 0.0))
    learned = calibrate(recorded(duration_s=3.5), given).calibration
    assert {name: getattr(learned, name) for name in topics} == topics
    assert not any(learned.camera.distortion[4:])  # OpenVINS has none


@pytest.mark.parametrize(
    ("model", "distortion"),
    [("mei", (1.4,)), ("mei", (1.4, -0.1, 0.3, 1e-3, -2e-3)), ("fov", (0.9,))],
)
def test_a_lens_of_any_model_starts_as_it_was_given(model, distortion):
    camera = replace(GOOD.camera, model=model, fx=900.0, fy=900.0, distortion=distortion)
    pixels = np.random.default_rng(0).uniform((0, 0), (752, 480), (200, 2))
    unknowns = Unknowns(replace(GOOD, camera=camera), pixels, None)
    assert Estimate(unknowns, np.zeros(unknowns.size)).calibration.camera == camera
