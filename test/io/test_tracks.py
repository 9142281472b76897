"""Tracks as other trackers list them."""

import numpy as np
import pytest

from viinit_ros import Initializer, InputError, load_calibration
from viinit_ros.io.recordings.tracks import TrackTable

RANDOM = np.random.default_rng(0)
IDS = RANDOM.permutation(1000)[:40]
ROWS = [
    (image * 50_000_000 + 10**9, int(IDS[track]), *RANDOM.uniform(0, 480, 2).tolist())
    for image in range(12)
    for track in range(2 * image, 2 * image + 15)
]


def images(tmp_path, rows):
    (tmp_path / "tracks.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    table = TrackTable(tmp_path / "tracks.csv")
    samples = map(table.sample, range(len(table.stamps_ns)))
    return [(s.stamp_ns, dict(zip(s.ids, s.pixels.tolist(), strict=True))) for s in samples]


@pytest.mark.parametrize(
    "order",
    [lambda row: list(IDS).index(row[1]), lambda row: str(row[1]), lambda row: row[2]],
    ids=["by birth", "by id as text", "shuffled"],
)
def test_rows_may_come_in_any_order(tmp_path, order):
    assert images(tmp_path, sorted(ROWS, key=order)) == images(tmp_path, ROWS)


def test_images_out_of_order_stay_so(tmp_path):
    stamps_ns = [stamp_ns for stamp_ns, _ in images(tmp_path, ROWS[15:] + ROWS[:15])]
    assert len(stamps_ns) == 12 and stamps_ns[-1] == 10**9


@pytest.mark.parametrize("centre", [0, 240])
def test_normalized_coordinates_are_refused(tmp_path, centre):
    rows = [(*row[:2], (row[2] - centre) / 480, (row[3] - centre) / 480) for row in ROWS]
    with pytest.raises(InputError, match="tracks.csv: .*normalized coordinates"):
        images(tmp_path, rows)


@pytest.mark.parametrize(
    "scale, shift, words", [(1, 0, None), (1 / 480, 0, "normalized"), (1, -240, "outside")]
)
def test_the_initializer_names_tracks_that_are_not_its_pixels(scale, shift, words):
    initializer = Initializer(load_calibration("euroc"))
    initializer.add_tracks(10**9, range(60), np.array(ROWS)[:60, 2:] * scale + shift)
    for step in range(-5, 5):
        initializer.add_imu(10**9 + step * 5_000_000, (0, 0, 0), (0, 0, 9.81))
    status = initializer.status
    assert (status.code == "tracks_not_pixels") == bool(words) and (words or "") in status.reason
