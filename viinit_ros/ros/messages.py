"""Seeds and statuses as ROS messages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point, Quaternion, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from numpy.typing import ArrayLike

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.handoff.conventions import odometry_covariances
from viinit_ros.model.seed import Seed
from viinit_ros.model.status import Status
from viinit_ros.msg import Finding as FindingMessage
from viinit_ros.msg import Seed as SeedMessage
from viinit_ros.msg import Status as StatusMessage
from viinit_ros.ros.sensor_messages import to_header, to_ns, to_time, to_vector
from viinit_ros.watch.verdict import Comparison, Verdict

_VECTORS = ("gravity", "velocity", "gyro_bias", "accel_bias", "translation")
_SEED_FIGURES = ("parallax_px", "delta_rho", "residual_px")
_STATUS_FIGURES = ("window_s", "parallax_px", "delta_rho", "velocity_error_m_s", "tilt_error_deg")
# The fields of a seed that travel in `extras`.
_EXTRA_ARRAYS = {
    "R_imu_cam": (3, 3),
    "p_imu_cam": (3,),
    "gyro_matrix": (3, 3),
    "accel_matrix": (3, 3),
}
_EXTRA_FLAGS = ("tilt_from_prior", "is_stereo")


def seed_message(seed: Seed, imu_frame: str, more: Mapping[str, str] = {}) -> SeedMessage:
    return SeedMessage(
        header=to_header(seed.stamp_ns, imu_frame),
        window_start=to_time(seed.window_start_ns),
        time_offset=float(seed.time_offset_s),
        method=seed.method,
        is_static=bool(seed.is_static),
        orientation=_orientation(seed),
        covariance=seed.covariance.ravel(),
        image_count=int(seed.image_count),
        feature_count=int(seed.feature_count),
        points=[] if seed.points is None else [to_vector(point, Point) for point in seed.points],
        warnings=list(seed.warnings),
        extras=_key_values({**_to_extras(seed), **more}),
        **{name: to_vector(getattr(seed, name)) for name in _VECTORS},
        **{name: float(getattr(seed, name)) for name in _SEED_FIGURES},
    )


def seed_from_message(message: SeedMessage) -> Seed:
    """For subscribers that want to carry a seed forward, convert it or save it."""
    vectors: dict[str, Any] = {name: _array(getattr(message, name)) for name in _VECTORS}
    return Seed(
        stamp_ns=to_ns(message.header.stamp),
        window_start_ns=to_ns(message.window_start),
        time_offset_s=message.time_offset,
        method=message.method,
        is_static=message.is_static,
        covariance=np.array(message.covariance).reshape(12, 12),
        image_count=message.image_count,
        feature_count=message.feature_count,
        points=np.array([_array(point) for point in message.points]) if message.points else None,
        warnings=tuple(message.warnings),
        **vectors,
        **_from_extras({pair.key: pair.value for pair in message.extras}),
        **{name: getattr(message, name) for name in _SEED_FIGURES},
    )


def _to_extras(seed: Seed) -> dict[str, str]:
    extras = {name: "true" if getattr(seed, name) else "false" for name in _EXTRA_FLAGS}
    for name in _EXTRA_ARRAYS:
        if (values := getattr(seed, name)) is not None:
            extras[name] = numbers_text(values)
    if camera := seed.camera:
        extras["camera_model"] = camera.model
        extras["camera_size"] = f"{camera.width} {camera.height}"
        extras["camera_intrinsics"] = numbers_text([camera.fx, camera.fy, camera.cx, camera.cy])
        extras["camera_distortion"] = numbers_text(camera.distortion)
    return {**extras, "estimated": " ".join(seed.estimated)}


def numbers_text(values: ArrayLike) -> str:
    """Row by row, with every digit."""
    return " ".join(repr(float(value)) for value in np.ravel(values))


def _camera_from(extras: dict[str, str]) -> Camera:
    try:
        width, height = map(int, extras["camera_size"].split())
        fx, fy, cx, cy = map(float, extras["camera_intrinsics"].split())
        distortion = tuple(map(float, extras["camera_distortion"].split()))
    except (KeyError, ValueError):
        raise InputError(
            "camera_model needs two numbers in camera_size, four in camera_intrinsics, and the "
            "model's own in camera_distortion"
        ) from None
    return Camera(extras["camera_model"], width, height, fx, fy, cx, cy, distortion)


def _from_extras(extras: dict[str, str]) -> dict[str, Any]:
    values: dict[str, Any] = {name: extras.get(name) == "true" for name in _EXTRA_FLAGS}
    for name, shape in _EXTRA_ARRAYS.items():
        try:
            if name in extras:
                values[name] = np.array(extras[name].split(), float).reshape(shape)
        except ValueError:
            count = np.prod(shape)
            raise InputError(f"{name} must be {count} numbers, not {extras[name]!r}") from None
    if "camera_model" in extras:
        values["camera"] = _camera_from(extras)
    return {**values, "estimated": tuple(extras.get("estimated", "").split())}


def transform_message(seed: Seed, world_frame: str, seed_frame: str) -> TransformStamped:
    message = TransformStamped(
        header=to_header(seed.stamp_ns, world_frame), child_frame_id=seed_frame
    )
    message.transform.rotation = _orientation(seed)
    return message


def odometry_message(seed: Seed, world_frame: str, imu_frame: str) -> Odometry:
    message = Odometry(header=to_header(seed.stamp_ns, world_frame), child_frame_id=imu_frame)
    pose_covariance, twist_covariance = odometry_covariances(seed)
    message.pose.pose.orientation = _orientation(seed)
    message.pose.covariance = pose_covariance.ravel()
    message.twist.twist.linear = to_vector(seed.velocity)
    message.twist.covariance = twist_covariance.ravel()
    return message


def status_message(
    status: Status, has_seed: bool, extras: Mapping[str, object], imu_frame: str
) -> StatusMessage:
    return StatusMessage(
        header=to_header(status.stamp_ns, imu_frame),
        stage=status.stage.value,
        has_seed=has_seed,
        code=status.code,
        reason=status.reason,
        feature_count=int(status.feature_count),
        findings=[
            FindingMessage(code=found.code, message=found.message, blocking=bool(found.blocking))
            for found in status.findings
        ],
        extras=_key_values(extras),
        **{name: float(getattr(status, name)) for name in _STATUS_FIGURES},
    )


def diagnostic_message(status: Status, has_seed: bool, node_name: str) -> DiagnosticStatus:
    if any(finding.blocking for finding in status.findings):
        level = DiagnosticStatus.ERROR
    else:
        level = DiagnosticStatus.OK if has_seed and not status.findings else DiagnosticStatus.WARN
    values = {"stage": status.stage.value, "code": status.code}
    values |= {finding.code: finding.message for finding in status.findings}
    return DiagnosticStatus(
        level=level,
        name=f"{node_name}: initialization",
        message=status.reason,
        hardware_id="none",
        values=_key_values(values),
    )


def verdict_extras(comparison: Comparison) -> dict[str, str]:
    return {
        "verdict": comparison.verdict.value,
        "verdict_code": comparison.code,
        "verdict_reason": comparison.reason,
    }


def estimator_diagnostic(comparison: Comparison, node_name: str) -> DiagnosticStatus:
    levels = {Verdict.AGREES: DiagnosticStatus.OK, Verdict.DIVERGED: DiagnosticStatus.ERROR}
    return DiagnosticStatus(
        level=levels.get(comparison.verdict, DiagnosticStatus.WARN),
        name=f"{node_name}: estimator",
        message=f"{comparison.verdict.value}: {comparison.reason}",
        hardware_id="none",
        values=_key_values(verdict_extras(comparison)),
    )


def _key_values(values: Mapping[str, object]) -> list[KeyValue]:
    return [KeyValue(key=key, value=str(value)) for key, value in values.items()]


def _orientation(seed: Seed) -> Quaternion:
    x, y, z, w = map(float, seed.orientation_xyzw)
    return Quaternion(x=x, y=y, z=z, w=w)


def _array(vector: Vector3 | Point) -> Array:
    return np.array([vector.x, vector.y, vector.z])
