"""Writing a recording in EuRoC's folder layout."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml

from viinit_ros.arrays import Array
from viinit_ros.io.calibration.formats import own_keys
from viinit_ros.io.calibration.formats.common import parts_of, pose_of
from viinit_ros.io.calibration.formats.lenses import kalibr_entries
from viinit_ros.io.files import naming
from viinit_ros.io.layout import TRUTH_FOLDERS
from viinit_ros.io.recordings.truth import Truth
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImageSample, ImuSample, Sample, TrackSample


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
    """Writes the samples in the order given."""
    sensors = Path(path) / "mav0"
    image_rows: dict[str, list[tuple[Any, ...]]] = {"cam0": [], "cam1": []}
    imu_rows: list[tuple[Any, ...]] = []
    track_rows: list[tuple[Any, ...]] = []
    with naming(Path(path)):
        for sample in samples:
            if isinstance(sample, ImuSample):
                imu_rows.append((sample.stamp_ns, *sample.gyro, *sample.accel))
            elif isinstance(sample, TrackSample):
                seen = zip(sample.ids.tolist(), sample.pixels.tolist(), strict=True)
                track_rows += [(sample.stamp_ns, feature, *pixel) for feature, pixel in seen]
            else:
                camera = "cam0" if isinstance(sample, ImageSample) else "cam1"
                file = sensors / camera / "data" / f"{sample.stamp_ns}.png"
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(cv2.imencode(".png", sample.load())[1].tobytes())
                image_rows[camera].append((sample.stamp_ns, file.name))
        if track_rows:
            _write_table(sensors / "cam0", ",id,u [px],v [px]", track_rows, "tracks.csv")
        if image_rows["cam0"] or not track_rows:
            _write_table(sensors / "cam0", ",filename", image_rows["cam0"])
        if image_rows["cam1"]:
            _write_table(sensors / "cam1", ",filename", image_rows["cam1"])
        _write_table(sensors / "imu0", _IMU_HEADINGS, imu_rows)
        _write_calibration(
            sensors, calibration if image_rows["cam1"] else replace(calibration, second=None)
        )
        if truth is not None:
            wxyz = truth.q_world_imu_xyzw[:, [3, 0, 1, 2]]
            parts = [truth.p_world_imu, wxyz, truth.v_world, truth.gyro_bias, truth.accel_bias]
            pairs = zip(truth.stamps_ns, np.hstack(parts).tolist(), strict=True)
            rows = [(stamp_ns, *state) for stamp_ns, state in pairs]
            _write_table(sensors / TRUTH_FOLDERS[0], _TRUTH_HEADINGS, rows)


def _write_table(
    folder: Path, headings: str, rows: list[tuple[Any, ...]], name: str = "data.csv"
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    lines = [f"#timestamp [ns]{headings}", *(",".join(map(str, row)) for row in rows)]
    (folder / name).write_text("\n".join(lines) + "\n")


def _write_calibration(sensors: Path, calibration: Calibration) -> None:
    imu = own_keys.imu_entries(calibration) | {"gravity_mag": float(calibration.gravity_m_s2)}
    _write_sensor(sensors / "imu0", "imu", np.eye(4), imu)
    for index, part in enumerate(parts_of(calibration)):
        entries = kalibr_entries(part.camera, "distortion_coefficients")
        entries |= own_keys.camera_entries(calibration, part)
        entries |= own_keys.sigma_entries(calibration) if part is calibration else {}
        _write_sensor(sensors / f"cam{index}", "camera", pose_of(part), entries)


def _write_sensor(folder: Path, kind: str, T_body_sensor: Array, entries: dict[str, Any]) -> None:
    T_BS = {"cols": 4, "rows": 4, "data": T_body_sensor.ravel().tolist()}
    document = {"sensor_type": kind, "T_BS": T_BS, **entries}
    folder.mkdir(exist_ok=True)
    (folder / "sensor.yaml").write_text(
        yaml.safe_dump(document, sort_keys=False, default_flow_style=None)
    )
