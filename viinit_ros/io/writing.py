"""Writing a recording in EuRoC's folder layout."""

from collections.abc import Iterable
from dataclasses import astuple
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml

from viinit_ros.calibration import Calibration
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.files import naming
from viinit_ros.io.formats.common import NOISE_KEYS
from viinit_ros.io.layout import TRUTH_FOLDERS
from viinit_ros.io.truth import Truth
from viinit_ros.samples import ImageSample, ImuSample, Sample


def _headings(name: str, unit: str, axes: str = "xyz") -> str:
    return "".join(f",{name}_{axis} [{unit}]" for axis in axes)


_IMU_HEADINGS = _headings("w_RS_S", "rad s^-1") + _headings("a_RS_S", "m s^-2")
_TRUTH_HEADINGS = (
    _headings("p_RS_R", "m")
    + _headings("q_RS", "", "wxyz")
    + _headings("v_RS_R", "m s^-1")
    + _headings("b_w_RS_S", "rad s^-1")
    + _headings("b_a_RS_S", "m s^-2")
)


def write_folder(
    path: str | Path,
    samples: Iterable[Sample],
    calibration: Calibration,
    truth: Truth | None = None,
) -> None:
    """Writes the images and IMU samples in the order given; the layout has no place for tracks."""
    sensors = Path(path) / "mav0"
    image_rows: list[tuple[Any, ...]] = []
    imu_rows: list[tuple[Any, ...]] = []
    with naming(Path(path)):
        (sensors / "cam0" / "data").mkdir(parents=True, exist_ok=True)
        for sample in samples:
            if isinstance(sample, ImuSample):
                imu_rows.append((sample.stamp_ns, *sample.gyro, *sample.accel))
            elif isinstance(sample, ImageSample):
                name = f"{sample.stamp_ns}.png"
                png = cv2.imencode(".png", sample.load())[1]
                (sensors / "cam0" / "data" / name).write_bytes(png.tobytes())
                image_rows.append((sample.stamp_ns, name))
        _write_table(sensors / "cam0", ",filename", image_rows)
        _write_table(sensors / "imu0", _IMU_HEADINGS, imu_rows)
        _write_calibration(sensors, calibration)
        if truth is not None:
            wxyz = truth.q_world_imu_xyzw[:, [3, 0, 1, 2]]
            parts = [truth.p_world_imu, wxyz, truth.v_world, truth.gyro_bias, truth.accel_bias]
            pairs = zip(truth.stamps_ns, np.hstack(parts).tolist(), strict=True)
            rows = [(stamp_ns, *state) for stamp_ns, state in pairs]
            _write_table(sensors / TRUTH_FOLDERS[0], _TRUTH_HEADINGS, rows)


def _write_table(folder: Path, headings: str, rows: list[tuple[Any, ...]]) -> None:
    folder.mkdir(exist_ok=True)
    lines = [f"#timestamp [ns]{headings}", *(",".join(map(str, row)) for row in rows)]
    (folder / "data.csv").write_text("\n".join(lines) + "\n")


def _write_calibration(sensors: Path, calibration: Calibration) -> None:
    T_imu_cam = np.eye(4)
    T_imu_cam[:3] = np.column_stack([calibration.R_imu_cam, calibration.p_imu_cam])
    camera = _camera_entries(calibration.camera)
    camera["timeshift_cam_imu"] = float(calibration.time_offset_s)
    imu = dict(zip(NOISE_KEYS, map(float, astuple(calibration.imu_noise)), strict=True))
    imu["gravity_mag"] = float(calibration.gravity_m_s2)
    for name, kind, T, entries in (
        ("cam0", "camera", T_imu_cam, camera),
        ("imu0", "imu", np.eye(4), imu),
    ):
        T_BS = {"cols": 4, "rows": 4, "data": T.ravel().tolist()}
        document = {"sensor_type": kind, "T_BS": T_BS, **entries}
        text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None)
        (sensors / name / "sensor.yaml").write_text(text)


def _camera_entries(camera: Camera) -> dict[str, Any]:
    """In Kalibr's terms where EuRoC has none: the mirror's parameters lead the intrinsics."""
    projection, leading, lens = {
        "radtan": ("pinhole", 0, "radial-tangential"),
        "rational": ("pinhole", 0, "rational_polynomial"),
        "equidistant": ("pinhole", 0, "equidistant"),
        "mei": ("omni", 1, "radial-tangential"),
        "double_sphere": ("ds", 2, "none"),
    }[camera.model]
    intrinsics = (*camera.distortion[:leading], camera.fx, camera.fy, camera.cx, camera.cy)
    return {
        "resolution": [camera.width, camera.height],
        "camera_model": projection,
        "intrinsics": [float(value) for value in intrinsics],
        "distortion_model": lens,
        "distortion_coefficients": list(camera.distortion[leading:]),
    }
