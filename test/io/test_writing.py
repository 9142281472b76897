from pathlib import Path

import cv2
import numpy as np
import pytest
from support.calibrations import CAMCHAIN, FORMATS, write
from support.seeds import example_seed

from viinit_ros import InputError, load_calibration, write_calibration, write_seed
from viinit_ros.evaluation.figures import PLOT, new_figure, save
from viinit_ros.io.calibration.sources import CALIBRATION, writer_for
from viinit_ros.io.seeds.seed_file import SEED
from viinit_ros.io.writing import Writer

EUROC = load_calibration("euroc")


@pytest.mark.parametrize(
    ("name", "form"),
    [("a.csv", "seed")]
    + [(n, f) for n in ("a.json", "a.yaml") for f in ("seed", "openvins", "vins")],
)
def test_an_earlier_seed_is_replaced(tmp_path, name, form):
    write_seed(example_seed(), tmp_path / name, form)
    Writer().claim(tmp_path / name, SEED).write("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


@pytest.mark.parametrize("name", ["a.png", "a.svg", "a.pdf"])
def test_an_earlier_plot_is_replaced(tmp_path, name):
    figure = new_figure(3, 2)
    figure.subplots().imshow(np.random.default_rng(0).random((200, 200)))
    save(figure, tmp_path / name)
    Writer().claim(tmp_path / name, PLOT).write("new")
    assert (tmp_path / name).read_text() == "new"


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("*_version_*")), ids=lambda p: p.name
)
def test_the_files_of_earlier_releases_are_ours(path):
    is_seed = path.name.startswith("seed")
    assert SEED.is_ours(path.read_bytes()) == is_seed
    assert CALIBRATION.is_ours(path.read_bytes()) != is_seed


@pytest.mark.parametrize("text", ["", "\n", "{}\n"])
def test_an_empty_file_is_replaced_and_keeps_its_mode(tmp_path, text):
    (path := tmp_path / "a.json").write_text(text)
    path.chmod(0o640)
    Writer().claim(path, SEED).write("new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)


def test_a_photograph_and_a_trajectory_are_not_ours(tmp_path):
    cv2.imwrite(str(photo := tmp_path / "a.png"), np.zeros((4, 4), np.uint8))
    write_seed(example_seed(), states := tmp_path / "a.csv")
    states.write_text(states.read_text() + states.read_text().splitlines()[1])
    for path, kind in ((photo, PLOT), (states, SEED)):
        with pytest.raises(InputError, match="something other than"):
            Writer().claim(path, kind)


def test_two_outputs_cannot_share_a_file(tmp_path):
    writer = Writer(force=True)
    (tmp_path / "link.yaml").symlink_to("a.yaml")
    writer.claim(tmp_path / "a.yaml", SEED)
    with pytest.raises(InputError, match="two outputs"):
        writer.claim(tmp_path / "link.yaml", CALIBRATION)


def test_a_file_that_appears_after_the_claim_is_spared(tmp_path):
    output = Writer().claim(path := tmp_path / "a.json", SEED)
    path.write_text("notes")
    with pytest.raises(InputError, match="something other than"):
        output.write("new")
    assert path.read_text() == "notes"


def test_a_folder_is_made_only_with_its_file(tmp_path):
    output = Writer().claim(tmp_path / "a" / "b" / "c.json", SEED, make_folder=True)
    assert not list(tmp_path.iterdir())
    output.write("new")
    with pytest.raises(InputError, match="is not a folder"):
        Writer().claim(output.path / "d.json", SEED, make_folder=True)


@pytest.mark.parametrize(
    ("tool", "given", "saved"),
    [
        ("kalibr", "camchain.yaml", "camchain.yaml"),
        ("kalibr", ".", "camchain.yaml"),
        ("openvins", "config.yaml", "a.yaml"),
        ("basalt", "calib.json", "calib.json"),
        ("orbslam", "a.yaml", "a.yaml"),
    ],
)
def test_a_calibration_is_saved_onto_its_source_and_the_original_kept(tmp_path, tool, given, saved):
    write(tmp_path, FORMATS[tool][0])
    original = (tmp_path / saved).read_bytes()
    for expected in (tmp_path / f"{saved}.orig", None):
        output = writer_for(tmp_path / given).claim(tmp_path / saved, CALIBRATION)
        assert write_calibration(EUROC, output) == expected
        assert load_calibration(tmp_path / given).camera == EUROC.camera
    assert [path.read_bytes() for path in tmp_path.glob("*.orig*")] == [original]


@pytest.mark.parametrize(
    ("tool", "addition", "given", "saved"),
    [
        ("openvins", "", "config.yaml", "config.yaml"),
        ("openvins", "", "config.yaml", "b.yaml"),
        ("vins_fusion", "", "config.yaml", "left.yaml"),
        ("vins_mono", "max_cnt: 150\n", "config.yaml", "config.yaml"),
        ("orbslam", "ORBextractor.nFeatures: 1000\n", "a.yaml", "a.yaml"),
        ("kalibr", "planner: {speed: 2}\n", "camchain.yaml", "camchain.yaml"),
        ("euroc", "", "cam0/sensor.yaml", "cam0/sensor.yaml"),
    ],
)
def test_a_source_that_is_more_than_a_calibration_is_refused(
    tmp_path, tool, addition, given, saved
):
    files = FORMATS[tool][0]
    write(tmp_path, files | {saved: files[saved] + addition})
    with pytest.raises(InputError, match="is an input of this run"):
        writer_for(tmp_path / given).claim(tmp_path / saved, CALIBRATION)


def test_an_earlier_original_is_not_lost_to_a_later_one(tmp_path):
    texts = [CAMCHAIN, CAMCHAIN + "# calibrated again\n"]
    for text in texts:
        (tmp_path / "a.yaml").write_text(text)
        write_calibration(EUROC, tmp_path / "a.yaml")
    assert [path.read_text() for path in sorted(tmp_path.glob("*.orig*"))] == texts


def test_a_program_cannot_replace_a_bag_or_a_read_only_file(tmp_path):
    (bag := tmp_path / "a.bag").write_bytes(b"#ROSBAG V2.0\n")
    write_calibration(EUROC, kept := tmp_path / "a.yaml")
    kept.chmod(0o444)
    for path, cause in ((bag, "is a bag"), (kept, "is read-only")):
        with pytest.raises(InputError, match=cause):
            write_calibration(EUROC, path)
