"""Where things are in an EuRoC or TUM-VI folder."""

from pathlib import Path

TRUTH_FOLDERS = ("state_groundtruth_estimate0", "mocap0")


def sensors_folder(path: Path) -> Path:
    """The folder that holds `cam0` and `imu0`, given it or the one above."""
    return path / "mav0" if (path / "mav0").is_dir() else path


def is_folder_recording(path: Path) -> bool:
    return any((sensors_folder(path) / name).is_dir() for name in ("cam0", "imu0"))


def other_camera(camera_name: str) -> str:
    """Its partner in a stereo pair: cam0 and cam1, cam2 and cam3."""
    return f"cam{int(camera_name.removeprefix('cam')) ^ 1}"


def shipped_calibration(path: Path, camera_name: str = "cam0") -> Path | None:
    sensors = sensors_folder(path)
    files = (sensors / camera_name / "sensor.yaml", sensors.resolve().parent / "dso/camchain.yaml")
    return next((file for file in files if file.is_file()), None)
