import pickle
import shutil
from importlib.resources import files

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.streams import START_NS, contents, stereo_stream, tail, tiny_stream, unstamped

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.loading import load_calibration
from viinit_ros.io.recordings.folder_writing import write_folder
from viinit_ros.io.recordings.recording import load_imu, open_recording
from viinit_ros.model.samples import ImageSample, ImuSample, TrackSample

STREAM = tiny_stream()


def recorded(folder, samples):
    write_folder(folder, samples, load_calibration("euroc"))
    return open_recording(folder)


def only(kind, samples):
    return [sample for sample in samples if isinstance(sample, kind)]


def test_reads_back_what_was_written(tmp_path):
    recording = pickle.loads(pickle.dumps(recorded(tmp_path, STREAM)))
    assert contents(recording.samples()) == contents(STREAM)
    assert recording.image_stamps_ns().tolist() == [s.stamp_ns for s in only(ImageSample, STREAM)]
    assert recording.warnings == []
    start_ns = START_NS + 1_050_000_000
    from_mav0 = open_recording(tmp_path / "mav0")
    assert contents(from_mav0.samples(start_ns)) == contents(tail(STREAM, start_ns))


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 210), st.integers(0, 12), st.booleans()), max_size=6))
def test_each_stream_keeps_the_order_of_its_rows(tmp_path_factory, faults):
    samples = list(STREAM)
    for at, distance, is_repeat in faults:
        samples.insert(at + distance, samples[at] if is_repeat else samples.pop(at))
    read = list(recorded(tmp_path_factory.mktemp("order"), samples).samples())
    for kind in (ImuSample, ImageSample):
        assert contents(only(kind, read)) == contents(only(kind, samples))


def test_a_restart_and_a_wild_stamp_leave_the_streams_interleaved(tmp_path):
    samples = STREAM + STREAM
    samples[50] = samples[50]._replace(stamp_ns=2 * START_NS)
    assert contents(recorded(tmp_path, samples).samples()) == contents(samples)


def test_different_clocks_are_named_and_interleaved(tmp_path):
    samples = tiny_stream(imu_clock_ns=-(10**12))
    recording = recorded(tmp_path, samples)
    assert "-1000.000 s" in recording.warnings[0] and "different clocks" in recording.warnings[0]
    assert contents(recording.samples(START_NS)) == contents(samples)


@pytest.mark.parametrize("content, cause", [(None, "missing"), (b"", "empty"), (b"no", "corrupt")])
def test_a_bad_image_is_named_when_it_is_loaded(tmp_path, content, cause):
    first, second, *_ = only(ImageSample, recorded(tmp_path, STREAM).samples())
    file = tmp_path / f"mav0/cam0/data/{START_NS}.png"
    file.unlink() if content is None else file.write_bytes(content)
    with pytest.raises(InputError, match=f"{START_NS}.png: .*{cause}"):
        first.load()
    assert second.load().shape == (6, 8)


def test_tum_vi_layout(tmp_path):
    recorded(tmp_path, STREAM)
    for sensor in tmp_path.glob("mav0/*/sensor.yaml"):
        sensor.unlink()
    assert open_recording(tmp_path).calibration() is None
    for png in tmp_path.glob("mav0/cam0/data/*.png"):
        grey = cv2.imread(str(png), cv2.IMREAD_GRAYSCALE)
        cv2.imwrite(str(png), grey.astype(np.uint16) << 8)
    camchain, imu = (files("viinit_ros") / "presets/tum_vi.yaml").read_text().split("imu0:\n")
    (tmp_path / "dso").mkdir()
    (tmp_path / "dso/camchain.yaml").write_text(camchain)
    (tmp_path / "dso/imu_config.yaml").write_text(imu)
    recording, preset = open_recording(tmp_path), load_calibration("tum_vi")
    assert contents(recording.samples()) == contents(STREAM)
    assert recording.calibration().camera == preset.camera
    assert recording.calibration().imu_noise == preset.imu_noise


def test_an_image_topic_chooses_the_camera_and_its_calibration(tmp_path):
    recorded(tmp_path, STREAM)
    write_folder(tmp_path / "other", STREAM[:30], load_calibration("tum_vi"))
    shutil.move(tmp_path / "other/mav0/cam0", tmp_path / "mav0/cam1")
    recording = open_recording(tmp_path, "/cam1/image_raw")
    assert len(recording.image_stamps_ns()) == 3
    assert recording.calibration().camera.model == "equidistant"


def test_a_folder_without_images_still_gives_its_imu(tmp_path):
    recorded(tmp_path, STREAM)
    shutil.rmtree(tmp_path / "mav0/cam0")
    with pytest.raises(InputError, match="no images"):
        open_recording(tmp_path)
    assert contents(map(ImuSample, *load_imu(tmp_path))) == contents(only(ImuSample, STREAM))


def test_what_is_no_recording_is_refused(tmp_path):
    (tmp_path / "a.zip").write_text("PK")
    for name, message in ("gone", "no such"), ("", "not a recording"), ("a.zip", "not a recording"):
        with pytest.raises(InputError, match=message):
            open_recording(tmp_path / name)


@pytest.mark.parametrize(
    "name, images", [("MH_05_flight", 380), ("MH_01_handheld", 140), ("V1_01_standing", 45)]
)
def test_real_recordings(data_dir, name, images):
    recording = open_recording(data_dir / "euroc" / name)
    samples = list(recording.samples())
    assert recording.warnings == [] and recording.calibration().warnings == ()
    assert (np.diff([sample.stamp_ns for sample in samples]) >= 0).all()
    assert len(only(ImageSample, samples)) == images
    assert only(ImageSample, samples)[0].load().shape == (480, 752)


def test_the_second_camera_comes_only_when_asked_for(tmp_path):
    samples, later_ns = stereo_stream(), START_NS + 10**9
    assert contents(recorded(tmp_path, samples).samples()) == contents(STREAM)
    stereo = open_recording(tmp_path, stereo=True)
    assert contents(stereo.samples(later_ns)) == contents(tail(samples, later_ns))
    shutil.rmtree(tmp_path / "mav0/cam1")
    with pytest.raises(InputError, match="cam1/data.csv is missing"):
        open_recording(tmp_path, stereo=True)


def test_tracks_stand_in_for_images(tmp_path):
    samples = [
        TrackSample(s.stamp_ns, np.arange(6) + k // 20, s.load()[:, :2] / 3)
        if isinstance(s, ImageSample)
        else s
        for k, s in enumerate(STREAM)
    ]
    recording = pickle.loads(pickle.dumps(recorded(tmp_path, samples)))
    assert contents(recording.samples()) == contents(samples)
    assert len(recording.image_stamps_ns()) == 20 and recording.warnings == []

    file = tmp_path / "mav0/cam0/tracks.csv"
    header, *rows = file.read_text().splitlines()
    file.write_text("\n".join([header, *sorted(rows, key=lambda row: int(row.split(",")[1]))]))
    assert contents(open_recording(tmp_path).samples()) == contents(samples)
    file.write_text("\n".join([header, *(f"{row[:10]}000000000{row[19:]}" for row in rows)]))
    with pytest.raises(InputError, match="rounded"):
        open_recording(tmp_path)
    file.write_text("\n".join([header, *(f"0{row[19:]}" for row in rows)]))
    assert open_recording(tmp_path).image_stamps_ns().tolist() == [0] * 20
    file.write_text("\n".join([header, rows[0].replace(",0,", ",0.5,"), *rows[1:]]))
    with pytest.raises(InputError, match="id 0.5"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    "kind, every", [(ImageSample, 8), (ImageSample, 1), (ImuSample, 1), (tuple, 1)]
)
def test_stamps_of_zero_are_passed_on_in_their_place(tmp_path, kind, every):
    samples = unstamped(STREAM, kind, every)
    recording = recorded(tmp_path, samples)
    first_ns = recording.image_stamps_ns()[0]
    read = list(recording.samples(first_ns))
    assert first_ns == next((s.stamp_ns for s in only(ImageSample, samples) if s.stamp_ns), 0)
    for stream in (ImageSample, ImuSample):
        assert [s.stamp_ns for s in only(stream, read)] == [
            s.stamp_ns for s in only(stream, samples)
        ]
    assert 8 <= len(only(ImageSample, read[:110])) <= 12 and recording.warnings == []
