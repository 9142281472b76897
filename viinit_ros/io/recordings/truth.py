"""Ground truth, which only the evaluation reads."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.files import user_path
from viinit_ros.io.layout import TRUTH_FOLDERS, sensors_folder
from viinit_ros.io.recordings.table import read_table

_COLUMNS = [
    *(f"[pt]_?(rs_r_)?{axis}" for axis in "xyz"),
    *(f"q_?(rs_)?{axis}" for axis in "wxyz"),
    *(f"v_?(rs_r_)?{axis}" for axis in "xyz"),
    *(f"b_?[wg]_?(rs_s_)?{axis}" for axis in "xyz"),
    *(f"b_?a_?(rs_s_)?{axis}" for axis in "xyz"),
]
_HALF_SPAN_S = 0.025  # of the central difference: shorter ones amplify motion capture's jitter


@dataclass(frozen=True, eq=False)
class Truth:
    """The IMU's state at increasing stamps on its own clock. Unknown biases are NaN."""

    stamps_ns: Array
    p_world_imu: Array
    q_world_imu_xyzw: Array
    v_world: Array
    gyro_bias: Array
    accel_bias: Array


def load_truth(path: str | Path) -> Truth:
    """From an EuRoC or TUM-VI folder, or from a CSV file in the layout of either."""
    file = user_path(path)
    if not file.is_file():
        files = [sensors_folder(file) / name / "data.csv" for name in TRUTH_FOLDERS]
        if not any(candidate.is_file() for candidate in files):
            raise InputError(f"{path} has no ground truth: expected {files[0]} or {files[1]}")
        file = next(candidate for candidate in files if candidate.is_file())
    stamps_ns, columns, _ = read_table(file, _COLUMNS, required=7)
    tracked = np.abs(columns[:, :7]).max(axis=1) < 1e9  # motion capture writes NaN when lost
    stamps_ns, first = np.unique(stamps_ns[tracked], return_index=True)
    state = np.full((len(first), len(_COLUMNS)), np.nan)
    state[:, : columns.shape[1]] = columns[tracked][first]
    position, quaternion = state[:, :3], state[:, [4, 5, 6, 3]]
    norms = np.linalg.norm(quaternion, axis=1, keepdims=True)
    if len(state) < 2 or np.abs(norms - 1).max() > 0.05:
        raise InputError(
            f"{file}: expected two or more rows of stamp, position and unit quaternion (w x y z)"
        )
    velocity = state[:, 7:10] if columns.shape[1] >= 10 else _differentiate(stamps_ns, position)
    return Truth(stamps_ns, position, quaternion / norms, velocity, state[:, 10:13], state[:, 13:])


def _differentiate(stamps_ns: Array, positions: Array) -> Array:
    t = (stamps_ns - stamps_ns[0]) * 1e-9
    before, after = np.maximum(t - _HALF_SPAN_S, 0), np.minimum(t + _HALF_SPAN_S, t[-1])
    steps = [np.interp(after, t, axis) - np.interp(before, t, axis) for axis in positions.T]
    return np.column_stack(steps) / (after - before)[:, None]
