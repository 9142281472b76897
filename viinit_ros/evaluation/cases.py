"""Finding the recordings to evaluate on, and giving a camera to those that have no images."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.loading import (
    check_stereo,
    load_calibration,
    load_shipped_calibration,
)
from viinit_ros.io.files import naming, user_path
from viinit_ros.io.layout import TRUTH_FOLDERS, is_folder_recording, sensors_folder
from viinit_ros.io.recordings.inputs import open_inputs
from viinit_ros.io.recordings.recording import Recording, load_imu
from viinit_ros.io.recordings.topics import Topics
from viinit_ros.io.recordings.truth import Truth, load_truth
from viinit_ros.model.calibration import Calibration
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import Simulation, simulate_camera
from viinit_ros.simulation.tracks import Tracks

RECORDED, SIMULATED, RENDERED = "recorded", "simulated tracks", "rendered"
_SEARCH_DEPTH = 2
_ANY_TOPICS = Topics()


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    images: str  # where they come from: RECORDED, SIMULATED or RENDERED
    source: Recording | Simulation
    calibration: Calibration
    truth: Truth | None

    def required_truth(self) -> Truth:
        if self.truth is None:
            raise InputError(f"{self.name} has no ground truth: give its CSV file with --truth")
        return self.truth


def find_recordings(paths: Sequence[str | Path]) -> list[Path]:
    """Each path is a recording, or a folder with recordings at most two levels below it."""
    found: dict[Path, Path] = {}
    for path in map(user_path, paths):
        with naming(path):
            if not path.exists():
                raise InputError("there is no such file or folder")
            is_bag = path.is_file() or (path / "metadata.yaml").is_file()
            recordings = [path] if is_bag else list(_folders_in(path, _SEARCH_DEPTH))
            if not recordings:
                raise InputError("neither a bag nor a folder with imu0/data.csv is in here")
        found.update({recording.resolve(): recording for recording in recordings})
    return list(found.values())


def open_case(
    path: Path,
    *,
    calibration_file: str | None = None,
    truth_file: str | None = None,
    topics: Topics = _ANY_TOPICS,
    info_topics: Sequence[str | None] = (),
    mask_files: Sequence[str | None] = (),
    render: bool = False,
    stereo: bool = False,
) -> Case:
    folder = path.absolute()
    name = (folder.parent if folder.name == "mav0" else folder).name
    name = "".join(letter if letter.isprintable() else "?" for letter in name)
    if is_folder_recording(path) and _cameras_in(path) < (2 if stereo and render else 1):
        if stereo and not render:
            raise InputError(f"{path} has no images, and stereo needs them: add --render")
        flown = load_truth(truth_file or path)
        given = load_calibration(calibration_file) if calibration_file else None
        if (calibration := given or load_shipped_calibration(path, "cam0")) is None:
            raise InputError(f"{path} comes without a calibration: give one with --calib")
        if stereo:
            check_stereo(calibration, calibration_file or path)
        imu, scene = load_imu(path), Room() if render else Tracks()
        with naming(path):
            flight = simulate_camera(imu, flown, calibration, scene=scene, stereo=stereo)
        return Case(name, RENDERED if render else SIMULATED, flight, calibration, flown)
    has_truth = truth_file or any((sensors_folder(path) / f).is_dir() for f in TRUTH_FOLDERS)
    truth = load_truth(truth_file or path) if has_truth else None
    inputs = open_inputs(path, calibration_file, topics, stereo, info_topics, mask_files)
    return Case(name, RECORDED, *inputs, truth)


def _cameras_in(path: Path) -> int:
    """How many have images or tracks."""
    patterns = ("cam*/data*", "cam*/tracks.csv")
    return len({file.parent for p in patterns for file in sensors_folder(path).glob(p)})


def _folders_in(path: Path, depth: int) -> Iterator[Path]:
    if is_folder_recording(path):
        yield path
    elif depth:
        for child in sorted(child for child in path.iterdir() if child.is_dir()):
            yield from _folders_in(child, depth - 1)
