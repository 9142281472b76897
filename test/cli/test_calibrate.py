import re
from dataclasses import replace

import numpy as np
import pytest
from support.attempts import attempt
from support.rigs import GOOD, recorded, turned, with_camera

from viinit_ros import load_calibration, write_calibration
from viinit_ros.cli import main
from viinit_ros.evaluation.metrics import score
from viinit_ros.geometry.rotations import log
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


def printed_sigma(text, name):
    return float(re.search(rf"^{name} .*\+- (\S+)", text, re.MULTILINE)[1])


def test_every_part_is_learned_within_the_sigma_that_is_printed_and_stored(tmp_path, capsys):
    true = replace(
        GOOD,
        time_offset_s=-0.06,
        readout_s=0.025,
        gyro_matrix=np.diag([1.06, 0.98, 1.02]),
        accel_matrix=np.array([[1.02, 0.01, 0.0], [0.01, 0.99, 0.0], [0.0, 0.0, 1.0]]),
    )
    given = with_camera(turned((0.0, 4.0, -3.0)), fx=410.0, fy=408.2, cx=380.0)
    given = replace(given, p_imu_cam=GOOD.p_imu_cam + 0.04)
    picture = tmp_path / "report.png"
    status, output = calibrate(tmp_path, recorded(true, 9.0, imu=IMU), given, "--plot", picture)
    (text, errors), learned = capsys.readouterr(), load_calibration(output)
    assert status == 0 and picture.stat().st_size > 20_000
    assert not errors  # no progress bar in a pipe

    camera, sigmas = learned.camera, learned.sigmas
    gains = learned.rig.imu_matrices - true.rig.imu_matrices
    for name, key, factor, error, bound in (
        ("time offset", "time_offset_s", 1e3, learned.time_offset_s + 0.06, 5e-4),
        ("readout", "readout_s", 1e3, learned.readout_s - 0.025, 5e-4),
        ("rotation", "rotation_rad", 57.3, log(learned.R_imu_cam @ GOOD.R_imu_cam.T), 0.01),
        ("translation", "translation_m", 100, learned.p_imu_cam - GOOD.p_imu_cam, 0.01),
        ("focal length", "focal_share", 100, camera.fx / GOOD.camera.fx - 1, 0.003),
        ("principal point", "centre_px", 1, camera.cx - GOOD.camera.cx, 2.0),
        ("gyro scale", "gyro_scale_share", 100, gains[0].diagonal(), 0.003),
        ("accel scale", "accel_scale_share", 100, gains[1].diagonal(), 0.01),
    ):
        assert np.abs(error).max() < 3.5 * sigmas[key] and sigmas[key] < bound, name
        assert printed_sigma(text, name) == pytest.approx(sigmas[key] * factor, rel=0.05), name
    np.testing.assert_allclose(learned.biases.gyro, IMU.gyro_bias, atol=0.001)
    assert (np.abs(learned.biases.accel - IMU.accel_bias) < 3.0 * learned.biases.accel_sigma).all()
    before, after = map(float, re.search(r"(\S+) px before, (\S+) px after", text).groups())
    assert after < 0.4 and before > 3.0 * after

    other = recorded(true, 2.0, motions.handheld(3), imu=IMU)
    result = attempt(other, learned)
    assert not result.findings and result.stamp_ns - result.start_ns < 0.8e9
    assert score(result.seed, other.truth).gravity_deg < 0.6


def test_what_the_motion_did_not_show_keeps_its_value_and_its_sigma(tmp_path, capsys):
    given = replace(GOOD, sigmas={"translation_m": 0.03})
    status, output = calibrate(tmp_path, recorded(GOOD, 4.0, motions.handheld(rotation=0.0)), given)
    text, learned = capsys.readouterr().out, load_calibration(output)
    assert status == 0 and re.search(r"^translation .* not seen$", text, re.MULTILINE)
    assert re.search("Missing: quick turns about all three axes, for the .*translation", text)
    np.testing.assert_allclose(learned.p_imu_cam, GOOD.p_imu_cam, atol=0.005)
    assert learned.sigmas["translation_m"] == 0.03 and learned.biases.accel_sigma.max() > 0.08


@pytest.mark.parametrize(
    ("flight", "code", "words"),
    [
        (lambda: recorded(GOOD, 3.5, motions.still()), 1, "stands still"),
        (
            # All three: one flipped axis may also be fitted, and is then refused in other words.
            lambda: recorded(GOOD, 4.0).with_imu(lambda _, s: s._replace(accel=-s.accel)),
            2,
            "disagree even with the whole calibration free",
        ),
    ],
)
def test_a_refusal_says_why_and_leaves_the_old_file(tmp_path, capsys, flight, code, words):
    write_calibration(turned((1.0, 0.0, 0.0)), tmp_path / "learned.yaml")
    old = (tmp_path / "learned.yaml").read_text()
    status, output = calibrate(tmp_path, flight())
    assert status == code and output.read_text() == old and words in "".join(capsys.readouterr())


def test_a_fault_that_no_calibration_mends_is_unusable_input(tmp_path, capsys):
    flight = recorded(GOOD, 2.0).with_imu(lambda _, s: s._replace(accel=s.accel / 9.81))
    status, output = calibrate(tmp_path, flight)
    assert status == 2 and not output.exists() and "9.80665" in capsys.readouterr().err


def test_real_images_give_the_target_boards_calibration_from_a_rough_one(data_dir, tmp_path):
    published, output = load_calibration("euroc"), tmp_path / "learned.yaml"
    camera = published.camera
    rough = with_camera(
        turned((1.2, -1.2, 1.0), published), fx=1.04 * camera.fx, fy=1.04 * camera.fy, cx=377.0
    )
    write_calibration(replace(rough, time_offset_s=0.02, second=None), tmp_path / "rough.yaml")
    arguments = [data_dir / "euroc" / "MH_01_handheld", "--calib", tmp_path / "rough.yaml"]
    assert main(["calibrate", *map(str, arguments), "--output", str(output)]) == 0
    learned = load_calibration(output)
    assert abs(learned.camera.fx / camera.fx - 1) < min(0.006, 3 * learned.sigmas["focal_share"])
    assert abs(learned.camera.cx - camera.cx) < 3.5 and abs(learned.time_offset_s) < 4e-4
    # Two target boards' calibrations of this rig differ by 0.3 degrees.
    turn_rad = abs(log(learned.R_imu_cam @ published.R_imu_cam.T)).max()
    assert turn_rad < min(np.radians(0.45), 3 * learned.sigmas["rotation_rad"])
