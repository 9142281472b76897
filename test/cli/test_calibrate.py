from dataclasses import replace

import numpy as np
import pytest
from support.attempts import attempt
from support.rigs import GOOD, recorded, turned, with_camera

from viinit_ros import load_calibration, write_calibration
from viinit_ros.calibrate import whole
from viinit_ros.cli import main
from viinit_ros.evaluation.metrics import score
from viinit_ros.geometry.rotations import angle_rad
from viinit_ros.io.recordings.folder_writing import write_folder
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import ImuModel

IMU = ImuModel(accel_bias=(0.5, -0.4, 0.3))


def calibrate(tmp_path, flight, given=GOOD, *options):
    write_folder(tmp_path / "rig", flight.list, given, None)
    write_calibration(given, tmp_path / "given.yaml")
    output = tmp_path / "learned.yaml"
    arguments = [tmp_path / "rig", "--calib", tmp_path / "given.yaml", "--output", output, *options]
    return main(["calibrate", *map(str, arguments)]), output


def test_several_faults_and_both_biases_are_learned_at_once(tmp_path, capsys):
    true = replace(GOOD, time_offset_s=-0.06, readout_s=0.025, gyro_matrix=1.06 * np.eye(3))
    given = with_camera(turned((0.0, 4.0, -3.0)), fx=410.0, fy=408.2)
    status, output = calibrate(tmp_path, recorded(true, 12.0, imu=IMU), given)
    learned = load_calibration(output)
    assert status == 0 and "+-" in capsys.readouterr().out
    assert learned.time_offset_s == pytest.approx(-0.06, abs=0.002)
    assert learned.readout_s == pytest.approx(0.025, abs=0.003)
    assert np.degrees(angle_rad(learned.R_imu_cam @ GOOD.R_imu_cam.T)) < 0.4
    assert learned.camera.fx == pytest.approx(GOOD.camera.fx, rel=0.015)
    np.testing.assert_allclose(learned.gyro_matrix, true.gyro_matrix, atol=0.008)
    np.testing.assert_allclose(learned.biases.gyro, IMU.gyro_bias, atol=0.001)
    assert (np.abs(learned.biases.accel - IMU.accel_bias) < 3.0 * learned.biases.accel_sigma).all()

    other = recorded(true, 2.0, motions.handheld(3), imu=IMU)
    result = attempt(other, learned)
    assert not result.findings and result.stamp_ns - result.start_ns < 0.7e9
    assert score(result.seed, other.truth).gravity_deg < 0.5


def test_it_says_which_motion_is_missing_and_keeps_what_it_could_not_see(tmp_path, capsys):
    status, output = calibrate(tmp_path, recorded(GOOD, 4.0, motions.handheld(rotation=0.0)))
    text, learned = capsys.readouterr().out, load_calibration(output)
    assert status == 0 and "Missing motion: tipping the rig over" in text
    assert "quick turns about all three axes, for the camera-IMU translation" in text
    np.testing.assert_allclose(learned.p_imu_cam, GOOD.p_imu_cam)
    assert "translation_m" not in learned.sigmas and learned.biases.accel_sigma.max() > 0.1


def test_exactly_the_values_that_change_are_called_learned(tmp_path, capsys):
    unsure = {"rotation_rad": 3.0, "translation_m": 0.1}
    given = replace(GOOD, R_imu_cam=np.eye(3), p_imu_cam=np.zeros(3), sigmas=unsure)
    assert calibrate(tmp_path, recorded(GOOD, 4.0), with_camera(given, fx=400.0, fy=398.8))[0] == 0
    rows = capsys.readouterr().out.splitlines()[1:10]
    learned = [row.split()[0] for row in rows if "learned" in row]
    assert learned == ["rotation", "translation", "focal"]


def test_stamps_that_jump_back_near_the_end_lose_nothing_before():
    flight = recorded(replace(GOOD, time_offset_s=0.04), 4.0)
    jump_ns = flight.image_stamps_ns()[-4]
    flight = flight.with_samples(
        s._replace(stamp_ns=s.stamp_ns - 2 * 10**9) if s.stamp_ns > jump_ns else s
        for s in flight.list
    )
    lesson = whole.calibrate(flight, GOOD)
    assert lesson.used_s > 3.5
    assert lesson.calibration.time_offset_s == pytest.approx(0.04, abs=0.002)


def test_standing_still_teaches_nothing(tmp_path, capsys):
    status, output = calibrate(tmp_path, recorded(GOOD, 2.0, motions.still()))
    out = capsys.readouterr().out
    assert status == 1 and not output.exists() and "stands still" in out
    assert "allow_static" not in out


def test_a_fault_that_no_calibration_mends_is_unusable_input(tmp_path, capsys):
    flight = recorded(GOOD, 2.0).with_imu(lambda _, s: s._replace(accel=s.accel / 9.81))
    (tmp_path / "learned.yaml").write_text("as it was")
    status, output = calibrate(tmp_path, flight)
    assert status == 2 and output.read_text() == "as it was"
    assert "9.80665" in capsys.readouterr().err


def test_a_part_of_a_real_recording_serves_the_rest(data_dir, tmp_path, capsys):
    phone, output = str(data_dir / "other_rigs" / "phone_tracks"), str(tmp_path / "phone.yaml")
    assert main(["calibrate", phone, "--duration", "20", "--output", output]) == 0
    np.testing.assert_allclose(
        load_calibration(output).biases.accel, (-0.4, -0.33, 0.65), atol=0.15
    )
    assert main(["run", phone, "--calib", output, "--start", "40", "--timeout", "1.5"]) == 0
