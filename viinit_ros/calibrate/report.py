"""What was learned, in words: each value, its change and its sigma, and the missing motion."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from viinit_ros.arrays import Array
from viinit_ros.calibrate.inertial import JITTER
from viinit_ros.calibrate.uncertainty import offset_wander_s, ripple_rad
from viinit_ros.calibrate.unknowns import MATRIX_COLUMNS, MATRIX_ROWS, Part
from viinit_ros.calibrate.whole import Lesson
from viinit_ros.model.calibration import Calibration

_DEGREES = math.degrees(1.0)
_TURNS, _QUICK_TURNS = "turns about all three axes", "quick turns about all three axes"
_PANS, _TIPPING = "wide pans and tilts", "tipping the rig onto its sides and its back"
_NEAR = "things at one to three metres, all over both images"
# Each part's name for the user, the unit of its change and sigma with the factor to it, and the
# motion that shows it.
_WORDS = {
    "focal": ("focal length", "%", 100.0, _PANS),
    "centre": ("principal point", "px", 1.0, _TURNS),
    "radial": ("distortion", "%", 100.0, _PANS),
    "second_focal": ("second focal length", "%", 100.0, _NEAR),
    "second_centre": ("second principal point", "px", 1.0, _NEAR),
    "second_radial": ("second distortion", "%", 100.0, _NEAR),
    "second_rotation": ("second rotation", "deg", _DEGREES, _NEAR),
    "baseline": ("baseline", "mm", 1e3, _NEAR),
    "readout": ("readout", "ms", 1e3, _QUICK_TURNS),
    "time_offset": ("time offset", "ms", 1e3, _QUICK_TURNS),
    "rotation": ("rotation", "deg", _DEGREES, _TURNS),
    "translation": ("translation", "cm", 100.0, _QUICK_TURNS),
    "gyro_scale": ("gyro scale", "%", 100.0, _TURNS),
    "gyro_skew": ("gyro misalignment", "deg", _DEGREES, _TURNS),
    "gyro_bias": ("gyro bias", "rad/s", 1.0, _TURNS),
    "accel_scale": ("accel scale", "%", 100.0, _TIPPING),
    "accel_skew": ("accel misalignment", "deg", _DEGREES, _TIPPING),
    "accel_bias": ("accel bias", "m/s^2", 1.0, _TIPPING),
}
_SKEW_AXES = ["xyz"[r] + "xyz"[c] for r, c in zip(MATRIX_ROWS[3:], MATRIX_COLUMNS[3:], strict=True)]
_NOTABLE_RIPPLE_PX, _NOTABLE_JITTER_S, _NOTABLE_LAG_S = 0.3, 0.0005, 0.003


class Row(NamedTuple):
    name: str
    value: str
    changes: Array  # per axis, from the given value; a bias's are from zero
    sigma: float  # as stored: of the least certain axis
    unit: str
    seen: Array  # per axis
    motion: str  # that shows it

    @property
    def note(self) -> str:
        if self.seen.all():
            return ""
        if not self.seen.any():
            return "not seen"
        axes = np.array(["x", "y", "z"] if len(self.seen) <= 3 else _SKEW_AXES)
        return f"not seen in {' '.join(axes[np.flatnonzero(~self.seen)])}"

    @property
    def largest_change(self) -> float:
        return float(self.changes[abs(self.changes).argmax()])

    @property
    def digits(self) -> int:
        """After the point, for two of the sigma."""
        return max(1 - math.floor(math.log10(max(self.sigma, 1e-9))), 0)


def rows(lesson: Lesson) -> Iterator[Row]:
    unknowns, values = lesson.fit.estimate.unknowns, _values(lesson.calibration)
    for part in (part for part in unknowns.parts if part.name in _WORDS):
        name, unit, factor, motion = _WORDS[part.name]
        changes = unknowns.told(part) @ lesson.changes * unknowns.unit(part) * factor
        sigma = _stored_sigma(lesson.calibration, part) * factor
        seen = lesson.knowledge[part.name].seen
        yield Row(name, values.get(part.name, ""), changes, sigma, unit, seen, motion)


def report_lines(lesson: Lesson) -> Iterator[str]:
    table, check = list(rows(lesson)), lesson.held_out
    name_width, width = max(len(r.name) for r in table), max(len(r.value) for r in table)
    yield f"Used {lesson.used_s:.1f} s of {lesson.recorded_s:.1f} s."
    yield f"{'':{name_width}}  {'value':{width}}  {'change':>8}    sigma"
    missing: dict[str, list[str]] = {}
    for row in table:
        change = f"{row.largest_change:+.{row.digits}f}" * ("bias" not in row.name)
        sigma = f"{row.sigma:.{row.digits}f} {row.unit}"
        line = f"{row.name:{name_width}}  {row.value:{width}}  {change:>8} +- {sigma:12} {row.note}"
        yield line.rstrip()
        if row.note:
            missing.setdefault(row.motion, []).append(row.name)
    yield (
        f"Median track error on {check.duration_s:.1f} s left out of a trial fit: "
        f"{_pixels(check.before.median_px)} before, {_pixels(check.after.median_px)} after."
    )
    if lesson.fit.estimate.second_optics:
        yield (
            f"In the second camera: {_pixels(check.before.second_px)} before, "
            f"{_pixels(check.after.second_px)} after."
        )
    yield from _remarks(lesson)
    for motion, names in missing.items():
        yield f"Missing: {motion}, for the {', '.join(names)}."


def _remarks(lesson: Lesson) -> Iterator[str]:
    """What the rig does that no calibration file holds."""
    fit, camera = lesson.fit, lesson.calibration.camera
    if (ripple_px := ripple_rad(fit) * camera.px_per_rad) > _NOTABLE_RIPPLE_PX:
        yield f"The {camera.model} model follows this lens only to {ripple_px:.1f} px RMS."
    if lesson.knowledge["time_offset"].is_seen:
        if (jitter_s := fit.noise[JITTER]) > _NOTABLE_JITTER_S:
            yield f"The images' stamps jitter by {jitter_s * 1e3:.1f} ms."
        if (range_s := np.ptp(offset_wander_s(fit))) > _NOTABLE_LAG_S:
            yield (
                f"The time offset moves by {range_s * 1e3:.0f} ms within the recording, and its "
                "mean is stored. Let your estimator refine it, or mend the stamps."
            )
    delay_s, sigma_s = fit.estimate["accel_delay"][0], lesson.knowledge["accel_delay"].sigmas[0]
    if abs(delay_s) > _NOTABLE_LAG_S + 3.0 * sigma_s:
        yield (
            f"The accelerometer is {abs(delay_s) * 1e3:.0f} ms "
            f"{'behind' if delay_s > 0.0 else 'ahead of'} the gyro, which the file cannot hold. "
            "Give both the same filter, or shift the stamps."
        )


def _stored_sigma(calibration: Calibration, part: Part) -> float:
    if part.sigma_name:
        return calibration.sigmas[part.sigma_name]
    return float(getattr(calibration.biases, part.name.replace("bias", "sigma")).max())


def _values(rig: Calibration) -> dict[str, str]:
    assert rig.biases is not None
    values = {
        "time_offset": _numbers(rig.time_offset_s * 1e3, 2, "ms"),
        "readout": _numbers(rig.readout_s * 1e3, 2, "ms"),
        "translation": _numbers(rig.p_imu_cam * 100.0, 1, "cm"),
        "gyro_bias": _numbers(rig.biases.gyro, 4),
        "accel_bias": _numbers(rig.biases.accel, 3),
    }
    for name, matrix in (("gyro", rig.gyro_matrix), ("accel", rig.accel_matrix)):
        values[f"{name}_scale"] = _numbers(matrix.diagonal(), 4)
        skew_deg = abs(matrix[MATRIX_ROWS[3:], MATRIX_COLUMNS[3:]]).max() * _DEGREES
        values[f"{name}_skew"] = f"up to {skew_deg:.2f} deg"
    cameras = {"": rig.camera}
    if second := rig.second:
        cameras["second_"] = second.camera
        values["baseline"] = _numbers(
            (second.p_imu_cam - rig.p_imu_cam) @ rig.R_imu_cam * 1e3, 1, "mm"
        )
    for prefix, camera in cameras.items():
        values[f"{prefix}focal"] = _numbers((camera.fx, camera.fy), 1, "px")
        values[f"{prefix}centre"] = _numbers((camera.cx, camera.cy), 1, "px")
        values[f"{prefix}radial"] = _numbers(camera.distortion, 4)
    return values


def _numbers(values: ArrayLike, digits: int, unit: str = "") -> str:
    return " ".join([*(f"{value:.{digits}f}" for value in np.ravel(values)), unit]).strip()


def _pixels(error_px: float) -> str:
    return f"{error_px:.2f} px" if math.isfinite(error_px) else "no fit"
