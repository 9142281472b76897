import gc
import pickle
import re
import sqlite3
import sys
import tempfile

import numpy as np
import pytest
from support.bags import transforms, write_bag
from support.streams import START_NS, contents, stereo_stream, tail, tiny_stream, unstamped

from viinit_ros.errors import InputError
from viinit_ros.io.recordings.bag_storage import BagStorage
from viinit_ros.io.recordings.recording import open_recording
from viinit_ros.model.samples import ImageSample, ImuSample

STREAM = tiny_stream()
LATER_NS = START_NS + 1_500_000_000
every_kind = pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])


def bag(folder, kind="ros1", samples=STREAM, **options):
    return write_bag(folder / ("a.bag" if kind == "ros1" else "a"), samples, kind, **options)


def storage_file(path):
    return path if path.is_file() else next(path.glob("a*"))


@every_kind
@pytest.mark.parametrize("compressed", [False, True])
def test_reads_back_by_header_stamps(tmp_path, kind, compressed):
    path = bag(tmp_path, kind, compressed=compressed, log_delay_ns=10**12)
    for given in (path, storage_file(path)):
        recording = pickle.loads(pickle.dumps(open_recording(given)))
        assert contents(recording.samples()) == contents(STREAM)
        assert contents(recording.samples(LATER_NS)) == contents(tail(STREAM, LATER_NS))
        assert list(recording.samples(2 * START_NS)) == []
        assert recording.image_stamps_ns()[:2].tolist() == [START_NS, START_NS + 10**8]
        assert recording.calibration() is None and recording.warnings == []


@every_kind
def test_a_later_start_reads_only_what_it_yields(tmp_path, kind, monkeypatch):
    recording, read = open_recording(bag(tmp_path, kind)), []
    recording.image_stamps_ns()
    stamp_ns = BagStorage.stamp_ns
    monkeypatch.setattr(BagStorage, "stamp_ns", lambda *args: read.append(1) or stamp_ns(*args))
    assert len(list(recording.samples(LATER_NS))) == 105
    assert len(read) == 110  # with the five images among the leading IMU samples


def test_an_imu_on_another_clock_is_still_delivered(tmp_path):
    samples = tiny_stream(imu_clock_ns=-(10**12))
    read = open_recording(bag(tmp_path, samples=samples)).samples(LATER_NS)
    assert contents(read) == contents(tail(samples, LATER_NS, -(10**12)))


@pytest.mark.parametrize(
    "topics, warning",
    [
        (["/cam1/image_raw", "/cam0/image_raw"], "using /cam0/image_raw"),
        (["/zed/left/image", "/zed/right/image"], "using /zed/left/image"),
        (["/d/infra1/image", "/d/infra2/image", "/d/depth/image"], "using /d/infra1/image"),
        (["/eye/image", "/eye/image/compressed", "/eye/aligned_depth_to_color/image"], ""),
    ],
)
def test_the_camera_is_chosen_where_there_is_no_doubt(tmp_path, topics, warning):
    recording = open_recording(bag(tmp_path, image_topic=topics))
    assert contents(recording.samples()) == contents(STREAM)
    assert "".join(recording.warnings).split(" of the")[0] == warning


def test_doubt_between_topics_lists_them(tmp_path):
    path = bag(tmp_path, image_topic=["/color", "/left", "/right"], imu_topic=["/imu0", "/imu1"])
    for wanted, message in [
        ((None, "/imu0"), "several .* /color, /left, /right"),
        (("/left", None), "several .* /imu0, /imu1"),
        (("/imu0", "/imu0"), "no .* on /imu0: .* /color, /left, /right"),
    ]:
        with pytest.raises(InputError, match=message):
            open_recording(path, *wanted)
    assert contents(open_recording(path, "right", "/imu1").samples()) == contents(STREAM)


def test_a_bag_without_imu_data_is_refused(tmp_path):
    with pytest.raises(InputError, match="no sensor_msgs/Imu"):
        open_recording(bag(tmp_path, samples=[s for s in STREAM if isinstance(s, ImageSample)]))


@every_kind
@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.9])
def test_a_truncated_bag_is_named(tmp_path, kind, share):
    path = bag(tmp_path, kind)
    content = storage_file(path).read_bytes()
    storage_file(path).write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=f"{path}: the bag is truncated"):
        list(open_recording(path).samples())


@every_kind
def test_damage_in_the_middle_is_named(tmp_path, kind):
    path = bag(tmp_path, kind)
    content = bytearray(storage_file(path).read_bytes())
    middle = len(content) // 2
    content[middle : middle + 9000] = b"\xff" * 9000
    storage_file(path).write_bytes(content)
    with pytest.raises(InputError, match="truncated or corrupt"):
        list(open_recording(path).samples())


def test_a_folder_without_its_metadata_is_read_with_a_warning(tmp_path):
    path = bag(tmp_path, "sqlite3")
    (path / "metadata.yaml").unlink()
    recording = open_recording(path)
    assert contents(recording.samples()) == contents(STREAM)
    assert "no metadata.yaml" in recording.warnings[0]


@pytest.mark.parametrize(
    "first, second",
    [
        (["/cam0/image_raw"], "/cam1/image_raw"),
        (["/zed/left/image_raw", "/zed/rgb/image_raw"], "/zed/right/image_raw"),
        (["/d/infra1/image", "/d/color/image", "/d/depth/image"], "/d/infra2/image"),
        (["/a"], "/b"),
    ],
)
def test_the_second_camera_is_the_partner_of_the_first(tmp_path, first, second):
    samples = stereo_stream()
    path = bag(tmp_path, samples=samples, image_topic=first, second_image_topic=second)
    recording = open_recording(path, first[0], stereo=True)
    assert contents(recording.samples(LATER_NS)) == contents(tail(samples, LATER_NS))
    assert contents(open_recording(path, first[0]).samples()) == contents(STREAM)


def test_stereo_on_one_camera_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs a second camera"):
        open_recording(bag(tmp_path), stereo=True)


@pytest.mark.parametrize(
    "kind, every", [(ImageSample, 8), (ImageSample, 1), (ImuSample, 1), (tuple, 1)]
)
def test_stamps_of_zero_are_passed_on(tmp_path, kind, every):
    samples = unstamped(STREAM, kind, every)
    recording = open_recording(bag(tmp_path, samples=samples))
    assert contents(recording.samples(recording.image_stamps_ns()[0])) == contents(samples)


@pytest.mark.parametrize(
    "image, imus",
    [
        ("/cam0/image_raw", ["/imu0", "/fcu/imu"]),
        ("/robot/camera/infra1/image", ["/robot/camera/imu", "/robot/imu", "/mavros/imu/data"]),
        ("/zed/left/image", ["/zed/imu/data", "/imu/data"]),
    ],
)
def test_of_several_imus_the_cameras_own_is_chosen(tmp_path, image, imus):
    recording = open_recording(bag(tmp_path, image_topic=image, imu_topic=imus))
    assert recording.topics.imu == imus[0] and f"using {imus[0]} of" in recording.warnings[0]


@pytest.mark.parametrize(
    "wanted", [{}, {"imu_topic": "/c/gyro/sample"}, {"accel_topic": "/c/accel/sample"}]
)
def test_a_gyro_and_an_accelerometer_on_two_topics_are_joined(tmp_path, wanted):
    path = bag(tmp_path, imu_topic="/c/gyro/sample", accel_topic="/c/accel/sample")
    recording = open_recording(path, **wanted)
    read, written = (
        [s for s in samples if isinstance(s, ImuSample)]
        for samples in (recording.samples(LATER_NS), tail(STREAM, LATER_NS))
    )
    assert contents(read[:98]) == contents(written[:98]) and recording.warnings == []


def test_doubt_between_accelerometers_lists_them(tmp_path):
    path = bag(tmp_path, accel_topic=["/a", "/b"])
    with pytest.raises(InputError, match="accel topic to one of /a, /b"):
        open_recording(path)
    assert open_recording(path, accel_topic="b").topics.accel == "/b"


@pytest.mark.parametrize("kind", ["sqlite3", "mcap"])
@pytest.mark.parametrize("qos", ["'- history: 1'", "[{reliability: best_effort}]"])
def test_what_reading_does_not_need_cannot_fail_a_bag(tmp_path, kind, qos):
    path = bag(tmp_path, kind, once={"/other": transforms(("a", "b", np.eye(4)))})
    path = path.rename(tmp_path / "run #1 ?50%20")
    metadata = path / "metadata.yaml"
    edited, count = re.subn(r"(offered_qos_profiles:).*", rf"\1 {qos}", metadata.read_text())
    metadata.write_text(edited)
    if kind == "mcap":
        content, old = storage_file(path).read_bytes(), b"TFMessage\7\0\0\0ros2msg"
        at = content.rindex(old)  # in the summary
        storage_file(path).write_bytes(
            content[:at] + content[at:].replace(old, old[:-7] + b"unknown")
        )
    else:
        database = sqlite3.connect(storage_file(path), isolation_level=None)
        database.execute("UPDATE message_definitions SET encoding = 'unknown'")
        database.close()
    assert count == 3 and contents(open_recording(path).samples()) == contents(STREAM)


@pytest.mark.parametrize(
    "kind, mode", [("sqlite3", "file"), ("mcap", "file"), ("sqlite3", "message")]
)
def test_a_zstd_bag_is_unpacked_once_and_cleared_away(tmp_path, monkeypatch, kind, mode):
    path, made = bag(tmp_path, kind, zstd=mode), []
    make = tempfile.mkdtemp
    monkeypatch.setattr(
        tempfile, "mkdtemp", lambda prefix: made.append(make(dir=tmp_path)) or made[-1]
    )
    recording = open_recording(path)
    for reader in (recording, recording, pickle.loads(pickle.dumps(recording))):
        assert contents(reader.samples(LATER_NS)) == contents(tail(STREAM, LATER_NS))
    assert len(made) == (mode == "file")
    del recording, reader
    gc.collect()
    assert list(tmp_path.iterdir()) == [path]


@every_kind
def test_two_passes_at_once_do_not_disturb_each_other(tmp_path, kind):
    recording = open_recording(bag(tmp_path, kind))
    early, late = zip(
        *zip(recording.samples(), recording.samples(LATER_NS), strict=False), strict=True
    )
    assert contents(early) == contents(STREAM[:105])
    assert contents(late) == contents(tail(STREAM, LATER_NS))


def test_without_rosbags_a_bag_gets_a_sentence(tmp_path, monkeypatch):
    path = bag(tmp_path)
    monkeypatch.setitem(sys.modules, "rosbags.typesys", None)
    with pytest.raises(InputError, match="pip install rosbags"):
        open_recording(path)
