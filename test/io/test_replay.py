from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.streams import START_NS, contents, stereo_stream, tiny_stream, unstamped

from viinit_ros import load_calibration, open_recording
from viinit_ros.io.recordings import folder
from viinit_ros.io.recordings.folder_writing import write_folder
from viinit_ros.io.recordings.replay import Replay
from viinit_ros.model.samples import ImageSample

STREAMS = {
    "stereo": stereo_stream(),
    "two clocks": tiny_stream(imu_clock_ns=10**12),
    "zeros": tiny_stream()[:99] + unstamped(tiny_stream()[99:], ImageSample, 4),
    "restart": tiny_stream() * 2,
}


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    opened = {}
    for name, samples in STREAMS.items():
        write_folder(path := tmp_path_factory.mktemp("replay"), samples, load_calibration("euroc"))
        opened[name] = open_recording(path, stereo=name == "stereo")
    return opened


@pytest.mark.parametrize("name", STREAMS)
@given(
    passes=st.lists(st.tuples(st.integers(0, 21), st.integers(0, 250)), max_size=5),
    room=st.integers(0, 50),
)
def test_every_pass_is_the_recordings_own(recordings, name, passes, room):
    recording = recordings[name]
    replay = Replay(recording, room)
    for tenths, count in passes:
        ours, its = (
            [
                (type(s), s.stamp_ns)
                for s in islice(source.samples(START_NS + tenths * 10**8), count)
            ]
            for source in (replay, recording)
        )
        assert ours == its


def test_overlapping_passes_decode_each_image_once(recordings, monkeypatch):
    recording, read, read_image = recordings["stereo"], [], folder.read_image
    starts_ns = [START_NS + k * 3 * 10**8 for k in range(6)]
    expected = [contents(islice(recording.samples(start_ns), 130)) for start_ns in starts_ns]
    monkeypatch.setattr(
        folder, "read_image", lambda *args: read.append(args[0]) or read_image(*args)
    )
    replay = Replay(recording, 30)
    assert [contents(islice(replay.samples(start_ns), 130)) for start_ns in starts_ns] == expected
    assert len(read) == len(set(read)) == 40
