"""Which faults bring others with them, so that a cause can be told before its symptoms."""

from collections.abc import Iterable

from viinit_ros.model.status import Finding

_WRONG_READINGS = (
    *("accel_zero", "accel_stuck", "gravity_removed", "accel_in_g", "accel_scale"),
    *("gyro_zero", "gyro_stuck", "gyro_in_degrees"),
)
_WRONG_IMAGES = ("image_frozen", "image_mirrored", "fixed_pattern", "tracks_not_pixels")
_WRONG_MOTION = ("imu_axes", "accel_axes", "imu_clipped", "imu_held", "clock_rate", "stabilized")
_MISFITS = (
    *("gyro_mismatch", "gyro_scale", "time_offset", "image_uneven", "rolling_shutter"),
    *("wrong_rotation", "wrong_translation", "wrong_intrinsics", "wrong_distortion", "accel_bias"),
    *("imu_filtered", "accel_delay", "focus_hunting", "wrong_baseline", "wrong_disparity"),
    *("stale_biases", "rough_calibration"),
)
# Each symptom's possible causes. No chain of them may lead back to where it began.
CAUSES: dict[str, tuple[str, ...]] = {
    "no_images": ("image_size", "bad_image", "unstamped"),
    "no_imu": ("imu_not_finite", "unstamped"),
    "image_gap": ("bad_image", "image_size", "images_skipped"),
    "imu_gap": ("no_imu", "imu_not_finite"),
    "imu_uneven": ("imu_gap", "imu_bursts", "imu_not_finite"),
    "imu_too_slow": ("imu_gap", "imu_not_finite"),
    **dict.fromkeys(("imu_clipped", "imu_held", "imu_vibration"), _WRONG_READINGS),
    **dict.fromkeys(_MISFITS, (*_WRONG_READINGS, *_WRONG_IMAGES, *_WRONG_MOTION)),
}


def causes_first(findings: Iterable[Finding]) -> list[Finding]:
    """The blocking ones first, except that each comes after whatever may have caused it."""
    ranked = sorted(findings, key=lambda finding: not finding.blocking)
    ordered: list[Finding] = []

    def place(finding: Finding) -> None:
        if finding not in ordered:
            for cause in ranked:
                if cause.code in CAUSES.get(finding.code, ()):
                    place(cause)
            ordered.append(finding)

    for finding in ranked:
        place(finding)
    return ordered
