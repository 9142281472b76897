import io
import json
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.rigs import turned, with_camera

from viinit_ros import Initializer, Settings
from viinit_ros.check.plot import SurveyPlot
from viinit_ros.check.survey import Verdict, survey
from viinit_ros.check.verification import PARTS, sound_parts
from viinit_ros.cli import main
from viinit_ros.io.recordings.folder_writing import write_folder
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.status import Finding
from viinit_ros.runs.agreement import Pair
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import ImuModel, default_calibration, simulate

NEVER = Settings(min_window_s=30.0, max_window_s=30.0)


@pytest.fixture
def check(tmp_path, capsys):
    def call(motion, duration_s, *options, edit=list):
        source = simulate(motion, duration_s)
        write_folder(tmp_path, edit(list(source.samples())), source.calibration)
        return main(["check", str(tmp_path), *map(str, options)]), *capsys.readouterr()

    return call


def test_a_good_rig_is_told_so_first_with_no_progress_in_a_pipe(check, tmp_path):
    status, out, err = check(motions.handheld(), 2.0, "--plot", tmp_path / "plot.png")
    assert (status, err) == (0, "") and out.startswith("OK: seeds came")
    assert "agreement   0 of " in out
    assert cv2.imread(str(tmp_path / "plot.png")).std() > 10


def test_a_terminal_shows_progress(check, monkeypatch):
    terminal = io.StringIO()
    monkeypatch.setattr(terminal, "isatty", lambda: True)
    monkeypatch.setattr("sys.stderr", terminal)
    check(motions.still(), 1.0, "--duration", 0.5)
    assert "0/11" in terminal.getvalue()


@pytest.mark.parametrize(
    ("motion", "duration_s", "expected"),
    [
        (motions.still(), 1.5, (0, "stood_still", "standing_still")),
        (motions.handheld(), 0.1, (1, "no_seed", "collecting")),
        (motions.constant_velocity(), 1.5, (1, "no_seed", "constant_velocity")),
    ],
)
def test_only_rest_excuses_a_missing_seed(check, motion, duration_s, expected):
    status, out, _ = check(motion, duration_s, "--json")
    report = json.loads(out)
    assert (status, report["verdict"], report["code"]) == expected
    assert report["faults"] == {}


@pytest.mark.parametrize(
    ("first", "then", "at_s", "duration_s", "code"),
    [
        (motions.pure_rotation(), motions.still(), 2.0, 5.0, "pure_rotation"),
        (motions.still(), motions.pure_rotation(), 3.0, 5.0, "pure_rotation"),
        (motions.still(), motions.pure_rotation(), 2.0, 2.6, "standing_still"),
    ],
    ids=["put down at the end", "picked up late", "jolted"],
)
def test_run_gives_the_same_advice(check, tmp_path, capsys, first, then, at_s, duration_s, code):
    report = json.loads(check(motions.Chain(first, then, at_s=at_s), duration_s, "--json")[1])
    main(["run", str(tmp_path), "--json"])
    attempt = json.loads(capsys.readouterr().out)
    assert report["code"] == attempt["code"] == code
    assert code == "standing_still" or attempt["reason"] in report["reason"]


def test_a_camera_that_only_turns_is_not_told_to_turn(check):
    out = check(motions.pure_rotation(), 1.5)[1]
    assert "sideways" in out and "turning" not in out


def test_a_cause_comes_before_its_symptom(check, tmp_path, capsys):
    def faulty(samples):
        """The gyro saturates from the start, and the lack of gravity shows only later."""
        imu = [s for s in samples if isinstance(s, ImuSample)]
        mean, late_ns = np.mean([s.accel for s in imu], axis=0), imu[200].stamp_ns

        def change(s):
            gyro = np.r_[min(s.gyro[0] + 1.1, 1.1), s.gyro[1:]]
            return s._replace(gyro=gyro, accel=s.accel - mean * (s.stamp_ns > late_ns))

        return [change(s) if isinstance(s, ImuSample) else s for s in samples]

    report = json.loads(check(motions.handheld(), 2.5, "--json", edit=faulty)[1])
    codes = list(report["faults"])
    assert report["code"] == codes[0] == "gravity_removed" and "imu_clipped" in codes
    main(["run", str(tmp_path), "--json"])
    assert json.loads(capsys.readouterr().out)["code"] == "gravity_removed"


def test_only_the_parts_that_the_motion_showed_are_verified(check):
    turning = json.loads(check(motions.handheld(rotation=2.0), 4.0, "--json")[1])
    assert turning["calibration_verified"]
    assert {"rotation_rad", "time_offset_s"} <= set(turning["verified_parts"])
    level = json.loads(check(motions.handheld(rotation=0.0), 3.0, "--json")[1])
    assert level["seed_count"]
    assert {"translation_m", "gyro_scale_share"} <= set(level["unshown_parts"])
    assert not set(level["unshown_parts"]) & set(level["verified_parts"])


def test_neither_a_stored_sigma_nor_a_wrong_part_nor_a_lone_seed_verifies():
    source = simulate(motions.handheld(rotation=2.0), 3.0)
    late = survey(source, replace(source.calibration, time_offset_s=0.03))
    assert "rotation_rad" in late.verified and "time_offset_s" not in late.verified
    assert replace(late, pairs=[]).verified == []
    sure = replace(source.calibration, sigmas={"translation_m": 0.001})
    assert "translation_m" not in survey(simulate(motions.handheld(rotation=0.0), 2.0), sure).shown


def test_an_error_too_small_to_be_a_fault_is_corrected_and_not_verified():
    source = simulate(motions.handheld(rotation=2.0), 3.0)
    camera = source.calibration.camera
    result = survey(source, with_camera(fx=1.04 * camera.fx, fy=1.04 * camera.fy))
    assert "focal_share" in result.corrected & result.shown
    assert "time_offset_s" in result.verified and "focal_share" not in result.verified


def test_without_a_given_rotation_the_plot_still_shows_the_offset(tmp_path):
    source = simulate(motions.handheld(rotation=2.0), 3.0, calibration=default_calibration(0.02))
    given = replace(default_calibration(), R_imu_cam=np.eye(3), sigmas={"rotation_rad": 3.0})
    plot = SurveyPlot(given)
    result = survey(source, given, observe=plot.observe)
    plot.save(result, "", tmp_path / "plot.png")
    stamps_ns, readings = result.imu_record.usable()
    offsets_s, mismatch = plot.offset_curve(stamps_ns, readings[:, :3])
    assert offsets_s[mismatch.argmin()] == pytest.approx(0.02, abs=0.003)


def test_a_rough_rigs_prior_shows_nothing():
    source = simulate(motions.handheld(rotation=0.0), 2.0)
    rough = replace(turned((0.7, -0.7, 0.7)), time_offset_s=0.008, readout_s=0.012)
    result = survey(source, rough)
    assert result.seed_count
    assert not result.shown & {"translation_m", "gyro_scale_share", "accel_scale_share"}


@pytest.mark.parametrize(
    ("code", "unsound"),
    [
        ("wrong_distortion", {"focal_share", "centre_px", "radial_share"}),
        ("focus_hunting", {"focal_share"}),
        ("rough_calibration", set(PARTS)),
        ("imu_repeated", set()),
    ],
)
def test_a_fault_leaves_every_part_that_it_may_hide_unverified(code, unsound):
    assert set(PARTS) - set(sound_parts(PARTS, [code])) == unsound


def test_a_survived_fault_is_listed_and_still_fails_the_check(check):
    status, out, _ = check(motions.handheld(), 1.0, edit=lambda s: [*s[:51], *s[50:]])
    assert status == 1 and out.startswith("FAULT: seeds came, in spite of imu_repeated.")


def test_without_a_usable_image_there_is_a_cause_and_a_plot(check, tmp_path):
    def early_imu(samples):
        early_ns = {True: 100 * 10**9, False: 0}
        return [s._replace(stamp_ns=s.stamp_ns - early_ns[type(s) is ImuSample]) for s in samples]

    status, out, _ = check(motions.handheld(), 1.5, "--plot", tmp_path / "p.png", edit=early_imu)
    assert (
        status == 1 and out.startswith("NO SEED: clock_mismatch") and (tmp_path / "p.png").exists()
    )


def test_the_verdict_weighs_pairs():
    source = simulate(motions.handheld(), 1.0)
    good, agrees, differs = survey(source, source.calibration), Pair(0, 1, 0, 1), Pair(0, 1, 1, 50)
    assert replace(good, pairs=[differs] + [agrees] * 9).verdict is Verdict.GOOD
    assert replace(good, pairs=[differs] * 4 + [agrees] * 6).verdict is Verdict.SEEDS_DISAGREE
    assert replace(good, faults=[Finding("gyro_scale", "", True)]).verdict is Verdict.BLOCKED


def test_the_plot_shows_a_wrong_offset_and_a_wrong_lens():
    true = default_calibration(0.05)
    source = simulate(motions.handheld(), 1.5, calibration=true)
    flat = replace(true, camera=replace(true.camera, distortion=()))
    plots = right, late, undistorted = [SurveyPlot(c) for c in (true, default_calibration(), flat)]
    result = survey(source, true, observe=lambda i: [plot.observe(i) for plot in plots])
    stamps_ns, readings = result.imu_record.usable()

    def gap_rad_s(plot):
        _, camera, gyro = plot.rates(stamps_ns, readings[:, :3])
        return np.median(np.linalg.norm(gyro - ImuModel.gyro_bias - camera, axis=1))

    assert gap_rad_s(right) < 0.01 and gap_rad_s(late) > 0.04
    assert np.nanmedian(undistorted.residual_map_px()) > 2 * np.nanmedian(right.residual_map_px())


@pytest.mark.parametrize("true_s", [0.0, 0.005, -0.02, 0.13])
def test_the_plot_shows_an_offset_of_a_few_milliseconds(true_s):
    source = simulate(motions.handheld(), 3.0, calibration=default_calibration(true_s))
    plot, front = SurveyPlot(default_calibration(0.01)), Initializer(source.calibration, NEVER)
    imu = []
    for sample in source.samples():
        view = front.view
        front.add(sample)
        imu += [sample] * isinstance(sample, ImuSample)
        if front.view is not view:
            plot.observe(front)
    stamps_ns, gyro, _ = map(np.array, zip(*imu, strict=True))
    offsets_s, mismatch = plot.offset_curve(stamps_ns, gyro)
    assert offsets_s[mismatch.argmin()] == pytest.approx(true_s, abs=0.002)
