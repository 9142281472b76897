"""Which fault in the input, if any, is a truer reason to wait than the estimator's."""

from dataclasses import replace

from viinit_ros.diagnosis.imu_checks import GraveFinding
from viinit_ros.model.status import Finding, Stage, Status

# For a plain reason to wait, the findings that say more, and so replace it.
_EXPLANATIONS = {
    "no_images": ("image_size", "bad_image"),
    "no_imu": ("imu_not_finite",),
    "collecting": ("imu_gap", "image_gap"),
    "inconsistent": ("imu_clipped", "imu_held", "imu_vibration"),
}
# Those that make the same motion tell less. More motion still helps, so its advice comes first.
_DELAYS = ("imu_gap", "imu_too_slow", "imu_held", "imu_vibration", "imu_uneven", "image_uneven")


def with_input_faults(
    status: Status, findings: tuple[Finding, ...], stall: Finding | None
) -> Status:
    """`stall` is why no image is reaching the estimator, if that is so."""
    explanations = _EXPLANATIONS.get(stall.code if stall else status.code, ())
    faults = (f for f in findings if f.code in explanations or (f.blocking and not stall))
    cause = next(faults, stall)
    rests_on_imu = status.stage is Stage.FULL_TEST or status.code == "far_scene"
    if rests_on_imu and status.code != "collecting":
        cause = cause or next((f for f in findings if isinstance(f, GraveFinding)), None)
    if cause:
        stage = Stage.WAITING_FOR_DATA if stall or cause.blocking else status.stage
        return replace(status, stage=stage, code=cause.code, reason=cause.message)
    delays = [f.message for f in (*findings, *status.findings) if f.code in _DELAYS]
    if delays and rests_on_imu:
        return replace(status, reason=" ".join(dict.fromkeys([status.reason, *delays])))
    return status
