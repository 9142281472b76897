"""The calibration's estimated faults, in words, with the values to keep."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.parts import BY_NAME
from viinit_ros.diagnosis.axes import axes_text, nearest_axes
from viinit_ros.diagnosis.gyro_findings import gyro_scale_finding, is_unusable_gain
from viinit_ros.diagnosis.verdicts import Fault
from viinit_ros.geometry import rotations
from viinit_ros.model.rig import Rig
from viinit_ros.model.status import Finding
from viinit_ros.window.observed import Correction, camera_pose, lens_warp

# What to call a part, and the motion that tells it from the others.
PART_WORDS = {
    "time_offset": ("the time offset", "quick turns back and forth"),
    "stamp_noise": ("jitter in the images' stamps", "quick turns back and forth"),
    "readout": ("a rolling shutter", "quick pans back and forth"),
    "rotation": ("the camera-IMU rotation", "turning about all three axes"),
    "translation": ("the camera-IMU translation", "quick turns about all three axes"),
    "focal": ("the focal length", "rolling the camera about its optical axis"),
    "centre": ("the principal point", "wide pans and tilts"),
    "radial": ("the lens's distortion", "wide pans and tilts"),
    "gyro_scale": ("the gyro's scale", "rolling the camera about its optical axis"),
    "gyro_filter": ("a low-pass filter on the gyro", "turns both slow and quick"),
    "accel_scale": ("the accelerometer's scale", "tipping the rig over"),
    "accel_delay": ("a delay between accelerometer and gyro", "quick moves back and forth"),
    "zoom": ("the autofocus", "moving before near and far things"),
    "stabilization": ("video stabilization", "pans both slow and quick"),
    "baseline": ("the stereo baseline", "moving back and forth"),
    "disparity": ("the rotation between the two cameras", "moving before near and far things"),
}
STABILIZED = Finding(
    "stabilized",
    "The images pan and tilt less than the gyro, and catch up slowly: the video is stabilized. "
    "Turn off electronic and optical stabilization, and join camera and IMU rigidly, with no "
    "gimbal between them.",
    blocking=True,
)
ROUGH = Finding(
    "rough_calibration",
    "The calibration is a little off in many parts. Seeds allow for that, so they come later and "
    "are less exact. Record half a minute of waving the rig about, and run `viinit calibrate`.",
)


class _Writer:
    def __init__(self, rig: Rig, faults: Mapping[str, Fault], estimated: Correction) -> None:
        self._rig, self._faults = rig, faults
        self._errors = {**estimated, **{name: fault.error.mean for name, fault in faults.items()}}

    def _value(self, name: str) -> float:
        return float(self._errors[name][0])

    def _sigma(self, name: str) -> float:
        return float(np.linalg.eigvalsh(self._faults[name].error.covariance)[-1] ** 0.5)

    def _keep(self, values: str, *names: str) -> str:
        """Values are given only once what they leave is no longer notable."""
        for name in (name for name in names if name in self._faults):
            if self._faults[name].rival or self._sigma(name) > 0.5 * BY_NAME[name].notable:
                return f"To measure it well, record {PART_WORDS[name][1]} for `viinit calibrate`."
        return values

    def time_offset(self) -> Finding:
        error_s = self._value("time_offset")
        message = (
            f"The camera's and the IMU's clocks differ by {error_s * 1e3:+.1f} ms more than the "
            f"calibration's time offset says, to within {self._sigma('time_offset') * 1e3:.1f} ms. "
        )
        values = (
            "With t_imu = t_cam + offset (td in VINS): "
            f"timeshift_cam_imu: {self._rig.time_offset_s + error_s:.4f}"
        )
        return Finding("time_offset", message + self._keep(values, "time_offset"))

    def stamp_noise(self) -> Finding:
        message = (
            "The images' stamps jitter, while the images come at a steady rate, so the stamps are "
            "smoothed. Stamp them at exposure, not on arrival."
        )
        return Finding("image_uneven", message)

    def readout(self) -> Finding:
        total_s = self._rig.readout_s + self._value("readout")
        message = (
            f"The camera has a rolling shutter that takes {total_s * 1e3:.0f} ms from the top row "
            f"to the bottom one, where the calibration says {self._rig.readout_s * 1e3:.0f}. "
        )
        return Finding(
            "rolling_shutter", message + self._keep(f"readout_s: {total_s:.4f}", "readout")
        )

    def rotation(self) -> Finding:
        rig, sigma_rad = self._rig, self._sigma("rotation")
        correction = rotations.exp(self._errors["rotation"])
        R_imu_cam, p_imu_cam = camera_pose(rig, self._errors)
        p_imu_cam = p_imu_cam if "translation" in self._faults else rig.p_imu_cam
        error_rad, tolerance_rad = (
            rotations.angle_rad(correction),
            math.radians(3.0) + 5.0 * sigma_rad,
        )
        code = "wrong_rotation"
        causes: list[str] = []
        message = f"The camera-IMU rotation is wrong by {math.degrees(error_rad):.1f} deg."
        if rig.lacks_rotation:
            message = "The camera-IMU rotation was not given, and has been estimated."
        elif rotations.angle_rad(rig.R_imu_cam) < 1e-6:
            message += " The calibration holds the identity, perhaps in place of a measured one."
        elif error_rad > 2.0 * tolerance_rad:
            # Of the slips that explain it, the closest is the likeliest.
            slips = [s for s in _slips(rig, R_imu_cam, correction) if s[0] < tolerance_rad]
            for _, slip_code, cause, translation in sorted(slips, key=lambda slip: -slip[0]):
                code, causes = slip_code, [cause, *causes]
                if "translation" not in self._faults:
                    p_imu_cam = translation
        if causes:
            message += f" It seems that {', or '.join(causes)}."
        message += f" It is estimated to {math.degrees(sigma_rad):.1f} deg. "
        return Finding(code, message + self._keep(_transform(R_imu_cam, p_imu_cam), "rotation"))

    def translation(self) -> Finding:
        error_m = np.linalg.norm(self._errors["translation"])
        message = (
            f"The camera-IMU translation is wrong by {error_m:.2f} m. Check its unit, and in which "
            "frame it is given. "
        )
        values = _transform(*camera_pose(self._rig, self._errors))
        return Finding("wrong_translation", message + self._keep(values, "translation", "rotation"))

    def _lens_values(self, *names: str) -> str:
        camera = lens_warp(self._rig, self._errors).fitted_camera()
        values = f"intrinsics: {_list((camera.fx, camera.fy, camera.cx, camera.cy), 2)}"
        if "radial" in self._faults and camera.model in ("radtan", "equidistant"):
            values += f" distortion_coeffs: {_list(camera.distortion, 5)}"
        return self._keep(values, *names)

    def radial(self) -> Finding:
        message = (
            "The calibration's distortion does not fit the images. Check whether the topic is "
            "rectified or raw, as the calibration assumes, and that the distortion model is the "
            "one that its coefficients belong to. "
        )
        return Finding("wrong_distortion", message + self._lens_values("radial", "focal", "centre"))

    def intrinsics(self) -> Finding:
        errors = []
        if "focal" in self._faults:
            zoom = math.exp(self._value("focal"))
            errors.append(f"the focal length is {zoom:.2f} times the given one")
        if "centre" in self._faults:
            shift_px = np.linalg.norm(self._errors["centre"]) * self._rig.px_per_rad
            errors.append(f"the principal point is {shift_px:.0f} px from the given one")
        message = (
            f"The intrinsics do not fit the images: {', and '.join(errors)}. They may be of "
            "another mode, crop or lens. "
        )
        return Finding("wrong_intrinsics", message + self._lens_values("radial", "focal", "centre"))

    def gyro_scale(self) -> Finding:
        gain = max(1.0 - self._value("gyro_scale"), 1e-3)
        fix = self._keep(f"Multiply it by {1.0 / gain:.3f}.", "gyro_scale")
        return gyro_scale_finding(gain, fix)

    def gyro_filter(self) -> Finding:
        message = (
            "The gyro shows quick turns less than the camera does: it is low-pass filtered, over "
            f"about {math.sqrt(2.0 * abs(self._value('gyro_filter'))) * 1e3:.0f} ms. Widen the "
            "filter's bandwidth, or use the raw readings."
        )
        return Finding("imu_filtered", message)

    def accel_scale(self) -> Finding:
        factor = 1.0 + self._value("accel_scale")
        message = f"The accelerometer reads {1.0 / factor:.2f} times the true force. "
        fix = self._keep(f"Multiply it by {factor:.3f}.", "accel_scale")
        return Finding("accel_scale", message + fix, is_unusable_gain(factor))

    def accel_delay(self) -> Finding:
        delay_ms = 1e3 * self._value("accel_delay")
        message = (
            f"The accelerometer's readings come {abs(delay_ms):.0f} ms "
            f"{'later' if delay_ms > 0 else 'earlier'} than the gyro's. Seeds allow for that, but "
            "an estimator will not. Give both sensors the same filter, and their own stamps."
        )
        return Finding("accel_delay", message)

    def zoom(self) -> Finding:
        message = (
            "The focal length keeps changing: the autofocus hunts, or the zoom moves. Seeds allow "
            "for that, but an estimator will not. Lock the focus."
        )
        return Finding("focus_hunting", message)

    def stabilization(self) -> Finding:
        return STABILIZED

    def baseline(self) -> Finding:
        assert self._rig.p_cam_second is not None
        given_m = float(np.linalg.norm(self._rig.p_cam_second))
        true_m = given_m * math.exp(self._value("baseline"))
        message = (
            f"The stereo baseline is given as {given_m:.3f} m, but by the IMU it is about "
            f"{true_m:.2f} m, which is used. Check its unit, and calibrate the pair again."
        )
        return Finding("wrong_baseline", message)

    def disparity(self) -> Finding:
        message = (
            f"Every disparity is off by {self._value('disparity') * self._rig.px_per_rad:+.1f} px: "
            "the two cameras have turned against each other. Calibrate the pair again."
        )
        return Finding("wrong_disparity", message)


_WRITERS: dict[str, Callable[[_Writer], Finding]] = {
    "stabilization": _Writer.stabilization,
    "radial": _Writer.radial,
    "focal": _Writer.intrinsics,
    "centre": _Writer.intrinsics,
    "rotation": _Writer.rotation,
    "gyro_scale": _Writer.gyro_scale,
    "time_offset": _Writer.time_offset,
    "gyro_filter": _Writer.gyro_filter,
    "readout": _Writer.readout,
    "stamp_noise": _Writer.stamp_noise,
    "translation": _Writer.translation,
    "accel_scale": _Writer.accel_scale,
    "accel_delay": _Writer.accel_delay,
    "zoom": _Writer.zoom,
    "baseline": _Writer.baseline,
    "disparity": _Writer.disparity,
}


def rig_findings(rig: Rig, faults: Mapping[str, Fault], estimated: Correction) -> list[Finding]:
    """The gravest first. The values to keep go with all that is `estimated`."""
    names = [name for name in _WRITERS if name in faults]
    if "radial" in names:
        names = [name for name in names if name not in ("focal", "centre")]
    writer, findings = _Writer(rig, faults, estimated), {}
    for name in names:
        finding = _WRITERS[name](writer)
        if rival := faults[name].rival:
            (first, motion), second = PART_WORDS[name], PART_WORDS[rival][0]
            doubt = f"Either {first} or {second} is at fault; {motion} would decide. If the first: "
            finding = replace(finding, message=doubt + finding.message)
        findings[finding.code] = finding
    # The model of so grave a fault is rough, and other parts take up what that leaves.
    return [f for f in findings.values() if f.blocking][:1] or list(findings.values())


def _slips(rig: Rig, R_imu_cam: Array, correction: Array) -> list[tuple[float, str, str, Array]]:
    """Usual ways to a wrong rotation: how far each misses, its code, its words, its translation."""
    upright = R_imu_cam @ np.diag([-1.0, -1.0, 1.0]) @ rig.R_imu_cam.T
    slips = [
        (
            rotations.angle_rad(R_imu_cam @ rig.R_imu_cam),
            "inverted_rotation",
            "the calibration holds the inverse transform",
            -rig.R_imu_cam.T @ rig.p_imu_cam,
        ),
        (
            rotations.angle_rad(upright),
            "image_upside_down",
            "the image is turned over",
            rig.p_imu_cam,
        ),
    ]
    if (axes := nearest_axes(correction, 0.7)) is not None:
        words = f"the IMU's axes are swapped or flipped and should be {axes_text(axes.T)}"
        slips.append(
            (rotations.angle_rad(axes.T @ correction), "imu_axes", words, axes @ rig.p_imu_cam)
        )
    return slips


def _transform(R_imu_cam: Array, p_imu_cam: Array) -> str:
    return (
        f"For a Kalibr file: T_cam_imu: {_matrix(R_imu_cam.T, -R_imu_cam.T @ p_imu_cam)}"
        f" or camera to IMU (T_BS, body_T_cam0): T_imu_cam: {_matrix(R_imu_cam, p_imu_cam)}"
    )


def _list(values: Array | tuple[float, ...], digits: int) -> str:
    return "[" + ", ".join(f"{x:.{digits}f}" for x in values) + "]"


def _matrix(R: Array, p: Array) -> str:
    rows = np.vstack([np.column_stack([R, p]), [0.0, 0.0, 0.0, 1.0]])
    return "[" + ", ".join(_list(row, 6) for row in rows) + "]"
