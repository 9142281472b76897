"""The watcher over a whole recording."""

from collections.abc import Iterable, Iterator

from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImuSample, Sample
from viinit_ros.model.settings import Settings
from viinit_ros.watch.poses import Pose
from viinit_ros.watch.trajectory import Trajectory
from viinit_ros.watch.verdict import Comparison
from viinit_ros.watch.watcher import Watcher


def audit(
    samples: Iterable[Sample], trajectory: Trajectory, calibration: Calibration, settings: Settings
) -> Iterator[Comparison]:
    watcher = Watcher(calibration, settings)
    watcher.poses.T_body_imu = trajectory.T_body_imu
    return play(watcher, samples, trajectory.poses())


def play(
    watcher: Watcher, samples: Iterable[Sample], poses: Iterator[Pose]
) -> Iterator[Comparison]:
    """Each pose arrives when the IMU reaches its stamp, as from an estimator with no delay."""
    due = next(poses, None)
    for sample in samples:
        while due and isinstance(sample, ImuSample) and due.stamp_ns <= sample.stamp_ns:
            watcher.poses.add(due)
            due = next(poses, None)
        if comparison := watcher.add(sample):
            yield comparison
