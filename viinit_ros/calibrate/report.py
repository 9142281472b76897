"""What was learned, in words: each value, its uncertainty, and the motion that is missing."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from viinit_ros.diagnosis.rig_findings import PART_WORDS
from viinit_ros.geometry.rotations import angle_rad
from viinit_ros.model.calibration import Calibration
from viinit_ros.solve.parts import BY_NAME
from viinit_ros.solve.review import Review
from viinit_ros.window.observed import LENS_PARTS

_GOOD_ACCEL_SIGMA_M_S2 = 0.06  # a third of a degree of tilt


def report_lines(given: Calibration, learned: Calibration, review: Review) -> Iterator[str]:
    camera, px_per_rad = learned.camera, learned.camera.px_per_rad
    turned_deg = math.degrees(angle_rad(learned.R_imu_cam @ given.R_imu_cam.T))
    gains = (np.linalg.det(m) ** (1 / 3) for m in (learned.gyro_matrix, learned.accel_matrix))
    # Each part's value, the factor from its own unit to the printed one, and that unit.
    rows = {
        "time_offset": (f"{learned.time_offset_s * 1e3:.1f}", 1e3, "ms"),
        "readout": (f"{learned.readout_s * 1e3:.1f}", 1e3, "ms"),
        "rotation": (f"turned by {turned_deg:.2f}", math.degrees(1.0), "deg"),
        "translation": (_numbers(learned.p_imu_cam * 100.0, 1), 100.0, "cm"),
        "focal": (_numbers((camera.fx, camera.fy), 1), camera.fx, "px"),
        "centre": (_numbers((camera.cx, camera.cy), 1), px_per_rad, "px"),
        "radial": (_numbers(camera.distortion or (0.0,), 3), 100.0, "% at the corners"),
        "gyro_scale": (f"{next(gains):.3f}", 1.0, ""),
        "accel_scale": (f"{next(gains):.3f}", 1.0, ""),
    }
    before, after = _values(given), _values(learned)
    missing: dict[str, list[str]] = {}
    for name, (value, factor, unit) in rows.items():
        part = BY_NAME[name]
        is_free = name in review.faults or (
            name in LENS_PARTS and LENS_PARTS & review.faults.keys()
        )
        sigma = review.sigma(name) if is_free else review.sigma_if_free(name)
        if name in LENS_PARTS:  # the model's own misfit does not average out
            sigma = math.hypot(sigma, 0.5 * part.good_sigma)
        sigma = min(sigma, part.faulty_sigma)
        if name == "time_offset":
            sigma = max(sigma, learned.sigmas.get(part.sigma_name, 0.0))
        is_kept = np.allclose(before[name], after[name], rtol=1e-9, atol=1e-12)
        verdict = "as given" if is_kept else "learned"
        if review.sigma_if_free(name) > 0.5 * part.notable:
            verdict += ", but hardly measured"
            missing.setdefault(PART_WORDS[name][1], []).append(PART_WORDS[name][0])
        yield _row(name, f"{value} +- {sigma * factor:.2g} {unit}", verdict)
    biases = learned.biases
    assert biases is not None
    yield _row("gyro_bias", f"{_numbers(biases.gyro, 4)} +- {_numbers(biases.gyro_sigma, 4)} rad/s")
    yield _row(
        "accel_bias", f"{_numbers(biases.accel, 3)} +- {_numbers(biases.accel_sigma, 3)} m/s^2"
    )
    if biases.accel_sigma.max() > _GOOD_ACCEL_SIGMA_M_S2:
        missing.setdefault(PART_WORDS["accel_scale"][1], []).append("the accelerometer's bias")
    for motion, parts in missing.items():
        yield f"Missing motion: {motion}, for {' and '.join(parts)}."


def _values(calibration: Calibration) -> dict[str, ArrayLike]:
    camera = calibration.camera
    return {
        "time_offset": calibration.time_offset_s,
        "readout": calibration.readout_s,
        "rotation": calibration.R_imu_cam,
        "translation": calibration.p_imu_cam,
        "focal": (camera.fx, camera.fy),
        "centre": (camera.cx, camera.cy),
        "radial": (*camera.distortion, 0.0, 0.0)[:2],
        "gyro_scale": calibration.gyro_matrix,
        "accel_scale": calibration.accel_matrix,
    }


def _row(name: str, value: str, verdict: str = "learned") -> str:
    return f"{name.replace('_', ' '):<12} {value.strip():<56} {verdict}"


def _numbers(values: Iterable[float], digits: int) -> str:
    return " ".join(f"{value:.{digits}f}" for value in values)
