"""Why the motion or the scene gives no seed yet, and what would help."""

from dataclasses import replace

from viinit_ros.model.status import Finding, Stage, Status

COLLECTING = Finding("collecting", "Collecting images: the window is still too short.")
TOO_FEW_FEATURES = Finding(
    "too_few_features",
    "Too few corners: the image is blank, dark or blurred. Uncover the lens, add light, or face "
    "a textured scene.",
)
TRACKS_LOST = Finding(
    "tracks_lost",
    "The corners cannot be followed from image to image: the view is too dark, noisy or blurred, "
    "or turns too fast. Add light, or turn more slowly.",
)
STANDING_STILL = Finding(
    "standing_still",
    "The platform stands still, as far as camera and IMU can tell. Move it by a few centimetres, "
    "or set allow_static for a seed at rest.",
)
PURE_ROTATION = Finding(
    "pure_rotation",
    "The camera only rotates, or moves too little for so far a scene, which gives no parallax. "
    "Move it sideways or up and down.",
)
FAR_SCENE = Finding(
    "far_scene",
    "The platform accelerates but there is too little parallax: the scene is too far for this "
    "motion. Face something nearer, or make larger moves.",
)
LOW_PARALLAX = Finding(
    "low_parallax",
    "There is too little parallax: the motion is slow or the scene far. Move sideways, or face "
    "something nearer.",
)
CONSTANT_VELOCITY = Finding(
    "constant_velocity",
    "The velocity is nearly constant, so the IMU cannot give the scale. Speed up, brake or move "
    "up and down.",
)
MOVING_OBJECT = Finding(
    "moving_object",
    "The image moves but the IMU feels no such motion: most likely a large object is moving "
    "before a still camera. Face the fixed scene, and move the camera back and forth.",
)
INCONSISTENT = Finding(
    "inconsistent",
    "Camera and IMU disagree on the motion. If no large object is moving in view, check the "
    "calibration, the time offset, the IMU's axes, and that its biases are within their priors. "
    "Turning the rig about all three axes, live or for `viinit check`, helps to name the fault.",
)
TILT_UNCERTAIN = Finding(
    "tilt_uncertain",
    "The tilt is not yet as certain as max_tilt_error_deg asks. Turn the rig about two axes to "
    "tell tilt from accelerometer bias, or give an accel_bias_prior.",
)
VELOCITY_UNCERTAIN = Finding(
    "velocity_uncertain",
    "The velocity is not yet as certain as max_velocity_error_m_s asks. Change speed or direction "
    "more sharply, or face something nearer.",
)
SETTLING = Finding("settling", "The system's conditioning is still changing. Keep moving.")
DOUBTFUL = Finding(
    "doubtful",
    "The solution could still hide a fault, so more data must confirm it. Keep moving.",
)
TWO_MOTIONS = Finding(
    "two_motions",
    "Much of the view does not move with the rest: a large object is moving, or the tracks are "
    "poor. Face the fixed scene.",
)
PLANAR_SCENE = Finding(
    "planar_scene",
    "The scene is flat, and two different motions explain it equally well. Change direction, or "
    "face a scene with depth.",
)
CALIBRATING = Finding(
    "calibrating",
    "The calibration is in doubt, and its errors are being estimated. Keep moving, and turn the "
    "rig about all three axes.",
)

_DISAGREEMENTS = {cause.code for cause in (INCONSISTENT, DOUBTFUL, CALIBRATING)}
# Faults that, even once they are estimated, leave the same motion telling far less.
_COSTLY = {"wrong_distortion", "wrong_intrinsics", "wrong_translation", "gyro_scale"}


def blamed(status: Status) -> Status:
    """With one of its findings as the reason to wait, if that is the truer cause."""
    for finding in status.findings:
        if finding.blocking:
            return replace(
                status, stage=Stage.WAITING_FOR_DATA, code=finding.code, reason=finding.message
            )
    for finding in status.findings if status.stage is Stage.FULL_TEST else ():
        is_symptom = status.code in _DISAGREEMENTS and finding.code not in (
            "accel_bias",
            "stale_biases",
        )
        if is_symptom or finding.code in _COSTLY:
            return replace(status, code=finding.code, reason=finding.message)
    return status
