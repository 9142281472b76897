"""Which fault in the input, if any, is a truer reason to wait than the estimator's."""

from dataclasses import replace

from viinit_ros.model.status import Finding, Stage, Status

_POOR_IMU = ("imu_clipped", "imu_held", "imu_vibration")
# For a plain reason to wait, the findings that say more, and so replace it.
_EXPLANATIONS = {
    "no_images": ("image_size", "bad_image"),
    "no_imu": ("imu_not_finite",),
    "collecting": ("imu_gap", "image_gap"),
    "far_scene": _POOR_IMU,
    "moving_object": _POOR_IMU,
    "constant_velocity": _POOR_IMU,
    "velocity_uncertain": _POOR_IMU,
    "tilt_uncertain": _POOR_IMU,
    "inconsistent": _POOR_IMU,
    "doubtful": _POOR_IMU,
    "calibrating": _POOR_IMU,
}
# Those that make the same motion tell less, so that the motion alone is not to blame.
_DELAYS = ("imu_too_slow", "imu_uneven", "image_uneven")


def with_input_faults(
    status: Status, findings: tuple[Finding, ...], stall: Finding | None
) -> Status:
    """`stall` is why no image is reaching the estimator, if that is so."""
    explanations = _EXPLANATIONS.get(stall.code if stall else status.code, ())
    faults = (f for f in findings if f.code in explanations or (f.blocking and not stall))
    if cause := next(faults, stall):
        is_slowing = cause.code in _POOR_IMU and not cause.blocking
        stage = status.stage if is_slowing else Stage.WAITING_FOR_DATA
        return replace(status, stage=stage, code=cause.code, reason=cause.message)
    delays = [f.message for f in (*findings, *status.findings) if f.code in _DELAYS]
    if delays and status.stage is Stage.FULL_TEST:
        return replace(status, reason=" ".join(dict.fromkeys([status.reason, *delays])))
    return status
