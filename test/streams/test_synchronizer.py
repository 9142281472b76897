import pytest

from viinit_ros.streams.findings import Findings
from viinit_ros.streams.synchronizer import Synchronizer


@pytest.mark.parametrize("swap", [0, 1], ids=["in order", "every pair swapped"])
def test_imu_data_without_images_is_bounded(swap):
    streams = Synchronizer(0.0, 10, Findings())
    for i in range(10_000):
        streams.add_imu((i ^ swap) * 5_000_000, (0.0, 0.0, 0.0, 0.0, 0.0, 9.8))
    assert 2400 <= len(streams.imu) <= 2400 + 257  # 12 s


def test_of_images_without_imu_data_the_newest_are_kept():
    streams = Synchronizer(0.0, 10, Findings())
    for i in range(100):
        streams.add_image(i * 50_000_000, i)
    for i in range(1000):
        streams.add_imu(i * 5_000_000, (0.0, 0.0, 0.0, 0.0, 0.0, 9.8))
    assert [image for _, image, _ in streams.release()] == list(range(90, 100))
