"""The demo's recording, which needs no download."""

from pathlib import Path

from viinit_ros.io.recordings.folder_writing import write_folder
from viinit_ros.simulation.motions import handheld
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import simulate


def write_demo_recording(folder: str | Path, *, stereo: bool = False) -> None:
    """3 s of handheld motion in a rendered room, as an EuRoC folder with calibration and truth."""
    source = simulate(handheld(), 3.0, scene=Room(), stereo=stereo)
    write_folder(Path(folder), source.samples(), source.calibration, source.truth)
