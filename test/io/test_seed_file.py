import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.seeds import assert_same_seed, example_seed

from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.recordings.truth import load_truth
from viinit_ros.io.seeds.seed_file import read_seed, seed_record, write_seed
from viinit_ros.io.seeds.seed_record import seed_from_record

# Files as version 1 wrote them. Users hold such files: never regenerate these.
STORED = Path(__file__).with_name("seed_version_1")


def stored_seed():
    covariance = np.diag(np.repeat([0.01, 0.0004, 1e-5, 0.0025], 3))
    covariance[0, 9] = covariance[9, 0] = 0.004
    return example_seed(
        covariance=covariance, points=np.array([[1.0, 2.0, 3.0]]), warnings=("An example.",)
    )


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_reads_version_1(tmp_path, suffix, encoding):
    path = tmp_path / f"seed{suffix}"
    text = STORED.with_suffix(suffix).read_text().replace("1.0e-05", "1e-5")
    path.write_text(text, encoding, newline="\r\n")
    assert_same_seed(read_seed(path), stored_seed())


def test_still_writes_every_key_of_version_1():
    stored, record = json.loads(STORED.with_suffix(".json").read_text()), seed_record(stored_seed())
    assert record["orientation_xyzw"] == pytest.approx(stored.pop("orientation_xyzw"))
    assert {key: record[key] for key in stored} == stored
    assert stored["delta_rho"] is None


@pytest.mark.parametrize("name", ["a.json", "a.yaml", "a.YML"])
@pytest.mark.parametrize("points", [None, np.zeros((0, 3)), np.arange(6.0).reshape(2, 3) / 7])
def test_reads_back_whole(tmp_path, name, points):
    seed = example_seed(points=points, is_static=True, warnings=('Δρ: "no"\n# 1e3', "null"))
    write_seed(seed, tmp_path / name)
    assert_same_seed(read_seed(tmp_path / name), seed)
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize("name", ["seed.json", "seed.yaml"])
def test_a_seed_that_was_copied_from_a_web_page_is_the_same(tmp_path, name):
    write_seed(example_seed(), path := tmp_path / name)
    pasted = path.read_text().replace(": ", ":\u00a0").replace("-", "\u2212")
    path.write_text(f"```yaml\n{pasted}```\n", encoding="utf-8")
    assert_same_seed(read_seed(path), example_seed())


def test_csv_has_the_layout_of_euroc_truth(tmp_path):
    seed, path = example_seed(), tmp_path / "state.csv"
    write_seed(seed, path)
    header, row = path.read_text().splitlines()
    path.write_text(f"{header}\n{row}\n{row.replace('17', '18', 1)}\n")
    truth = load_truth(path)
    assert truth.stamps_ns[0] == seed.stamp_ns
    np.testing.assert_allclose(truth.q_world_imu_xyzw[0], seed.orientation_xyzw)
    np.testing.assert_allclose(truth.gyro_bias[0], seed.gyro_bias)
    np.testing.assert_allclose(truth.accel_bias[0], seed.accel_bias)
    with pytest.raises(InputError, match="holds no covariance"):
        read_seed(path)


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "seed.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="seed.json: No space left"):
        write_seed(example_seed(), path)
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["seed.json"])


def test_replaces_the_file_behind_a_link_without_disturbing_a_reader(tmp_path):
    target, link = tmp_path / "target.json", tmp_path / "link.json"
    target.write_text("old")
    link.symlink_to(target)
    with target.open() as reader:
        write_seed(example_seed(), link)
        assert reader.read() == "old"
    assert link.is_symlink()
    assert_same_seed(read_seed(target), example_seed())


@pytest.mark.parametrize(
    ("name", "cause"),
    [("a.txt", "must end in"), ("no/a.json", "does not exist"), ("folder.json", "not a file")],
)
def test_refuses_a_path_early(tmp_path, name, cause):
    (tmp_path / "folder.json").mkdir()
    with pytest.raises(InputError, match=cause):
        write_seed(example_seed(), tmp_path / name)


def edited(**changes):
    return json.dumps(seed_record(example_seed()) | changes)


@pytest.mark.parametrize(
    ("suffix", "text", "cause"),
    [
        ("json", "", "empty"),
        ("json", edited()[:200], "invalid JSON"),
        ("yaml", "a: [", "invalid YAML"),
        ("yaml", "a: !!python/name:os.getcwd", "invalid YAML"),
        ("yaml", "a: &x [1]\nb: *x", "no YAML aliases"),
        ("yaml", "a: 1\na: 2", "`a` is given twice"),
        ("json", '{"a": 1, "a": 2}', "`a` is given twice"),
        ("json", "[" * 100_000, "nested too deeply"),
        ("json", " " * 3_000_000, "the limit"),
        ("json", edited() + "\n" + edited(), "more than one record"),
        ("json", '{"status": "not_initialized", "reason": "Too dark."}', "no seed: Too dark"),
        ("json", edited(format="viinit_vins"), "not a seed"),
        ("json", edited(version=2), "not 2: update"),
        ("json", edited().replace('"velocity"', '"speed"'), "`velocity` is missing"),
        ("json", edited(stamp_ns=1.7e18), "with all its digits"),
        ("json", edited(velocity=[0, 0, float("nan")]), "3 finite numbers"),
        ("json", edited(velocity=[0, 1, 2, 3]), "3 finite numbers"),
        ("json", edited(gravity=[0, 0, 0]), "no orientation"),
        ("json", edited(covariance=(-np.eye(12)).tolist()), "positive semi-definite"),
        ("json", edited(covariance=np.tri(12).tolist()), "symmetric"),
    ],
    ids=lambda value: value[:24],
)
def test_names_the_file_and_its_fault(tmp_path, suffix, text, cause):
    path = tmp_path / f"seed.{suffix}"
    path.write_text(text)
    with pytest.raises(InputError, match=f"seed.{suffix}: .*{cause}"):
        read_seed(path)


_values = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)


@given(st.sampled_from(list(seed_record(example_seed()))), _values | st.lists(_values, max_size=3))
def test_any_value_is_refused_by_name_or_gives_a_seed_that_can_be_written(key, value):
    try:
        seed = seed_from_record(seed_record(example_seed()) | {key: value})
    except InputError as error:
        assert key in str(error)
    else:
        text = json.dumps(seed_record(seed), allow_nan=False)
        assert_same_seed(seed_from_record(json.loads(text)), seed)


@pytest.mark.parametrize("name", ["a.json", "a.yaml"])
def test_the_rig_that_a_seed_was_solved_with_comes_back(tmp_path, name):
    R, gyro_matrix, accel_matrix = np.random.default_rng(0).normal(size=(3, 3, 3))
    seed = example_seed(
        R_imu_cam=R,
        p_imu_cam=R[0] / 7,
        gyro_matrix=gyro_matrix,
        accel_matrix=accel_matrix,
        estimated=("time_offset_s", "rotation_rad"),
        tilt_from_prior=True,
        is_stereo=True,
        camera=Camera(
            "equidistant", 640, 480, 300.0 / 7 * 8, 341.0, 322.5, 239.0, (1e-5, 0, 0.1, 0)
        ),
    )
    write_seed(seed, tmp_path / name)
    assert_same_seed(read_seed(tmp_path / name), seed)
    for form in ("openvins", "vins"):
        write_seed(seed, tmp_path / "b.json", form)
        assert json.loads((tmp_path / "b.json").read_text())["R_imu_cam"] == R.tolist()
