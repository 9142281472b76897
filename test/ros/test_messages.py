import struct
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Image

from viinit_ros.errors import InputError
from viinit_ros.io.tones import Tones
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.seed import Seed
from viinit_ros.model.status import Finding, Stage, Status
from viinit_ros.ros import messages
from viinit_ros.ros.sensor_messages import imu_message, read_image, read_imu
from viinit_ros.ros.terminal import describe_seed, roll_pitch_deg

GREY = np.arange(0, 256, 4, dtype=np.uint8).repeat(48).reshape(48, 64)


def over_the_wire(message):
    return deserialize_message(serialize_message(message), type(message))


def test_every_field_of_a_seed_survives_the_message(room):
    changes = {"points": np.eye(3), "warnings": ("é",), "is_static": True, "time_offset_s": -0.1}
    changes |= {"R_imu_cam": np.arange(9).reshape(3, 3) / 7, "p_imu_cam": np.arange(3) / 7}
    changes |= {"gyro_matrix": np.eye(3) / 3, "accel_matrix": None, "is_stereo": True}
    seed = replace(room.seed, **changes, estimated=("rotation", "readout"), tilt_from_prior=False)
    back = messages.seed_from_message(over_the_wire(messages.seed_message(seed, "imu")))
    for field in fields(Seed):
        np.testing.assert_equal(getattr(back, field.name), getattr(seed, field.name))


def test_extras_are_plain_text_and_a_message_without_them_is_read(room):
    seed = replace(room.seed, R_imu_cam=np.arange(9).reshape(3, 3), is_stereo=True)
    message = messages.seed_message(seed, "imu")
    extras = {pair.key: pair.value for pair in message.extras}
    assert extras["R_imu_cam"].split()[:2] == ["0.0", "1.0"] and extras["is_stereo"] == "true"
    message.extras = []
    back = messages.seed_from_message(message)
    assert back.R_imu_cam is None and back.estimated == () and not back.is_stereo
    assert extras["camera_model"] == seed.camera.model and back.camera is None


@pytest.mark.parametrize("pitch_deg", [0.0, 55.0, -86.0, 90.0])
def test_no_printed_angle_looks_far_less_certain_than_the_tilt(room, pitch_deg):
    pitch = np.radians(pitch_deg)
    gravity = 9.81 * np.array([np.sin(pitch), 0.0, -np.cos(pitch)]).round(12)
    seed = replace(room.seed, gravity=gravity, covariance=np.eye(12) * np.radians(9.81) ** 2)
    (line,) = (line for line in describe_seed(seed, "", []).splitlines() if "pitch" in line)
    sigmas_deg = [float(word) for word in line.split("+-")[1].split("deg")[0].split()]
    assert f"{pitch_deg:.2f}" in line and all(0.99 < sigma < 2.0 for sigma in sigmas_deg)


def test_roll_and_pitch_and_their_spread_agree_with_sampling(room):
    rng = np.random.default_rng(0)
    root = 0.05 * rng.normal(size=(12, 12))
    seed = replace(room.seed, gravity=np.array([-7.0, 3.0, 6.2]), covariance=root @ root.T)
    drawn = [
        replace(seed, gravity=seed.gravity + step)
        for step in rng.normal(size=(1000, 12)) @ root[:3].T
    ]
    euler = Rotation.from_quat([s.orientation_xyzw for s in drawn]).as_euler("xyz", degrees=True)
    angles, sigmas = roll_pitch_deg(seed)
    np.testing.assert_allclose(angles, euler.mean(axis=0)[:2], atol=0.2)
    np.testing.assert_allclose(sigmas, euler.std(axis=0)[:2], rtol=0.08)


def test_a_blocking_finding_is_an_error_in_the_diagnostics():
    fault = Finding("units", "Use m/s^2.", blocking=True)
    status = Status(stage=Stage.ROTATION, code="units", reason="Wrong units.", findings=(fault,))
    message = over_the_wire(messages.status_message(status, False, {"images": 3}, "imu"))
    assert message.stage == "rotation_and_gyro_bias" and np.isnan(message.delta_rho)
    assert message.findings[0].blocking and message.extras[0].value == "3"
    diagnostic = messages.diagnostic_message(status, False, "viinit")
    assert diagnostic.level == diagnostic.ERROR
    assert ("units", "Use m/s^2.") in [(pair.key, pair.value) for pair in diagnostic.values]


@given(
    st.integers(-(10**18), 2 * 10**18),
    st.lists(st.floats(), min_size=6, max_size=6),
    st.text("imu_é/0", max_size=20),
)
def test_the_fast_imu_reader_agrees_with_rclpy(stamp_ns, numbers, frame):
    sample = ImuSample(stamp_ns, np.array(numbers[:3]), np.array(numbers[3:]))
    np.testing.assert_equal(
        read_imu(serialize_message(imu_message(sample, frame))), (sample, frame)
    )


def test_the_fast_imu_reader_takes_big_endian_data():
    serialized = bytes(4) + struct.pack(">iII4s37d", 5, 6, 4, b"imu", *range(37))
    np.testing.assert_equal(
        read_imu(serialized), ((5_000_000_006, [13, 14, 15], [25, 26, 27]), "imu")
    )


@pytest.mark.parametrize("padding", [0, 6])
@pytest.mark.parametrize(
    ("encoding", "pixels"),
    [
        ("mono8", GREY),
        ("8UC1", GREY),
        ("mono16", GREY.astype("<u2") << 4),
        ("mono16", (GREY.astype("<u2") << 2).astype(">u2")),
        ("16UC1", GREY.astype("<u2") << 8),
        ("rgb8", np.dstack([GREY] * 3)),
        ("bgra8", np.dstack([GREY] * 4)),
        ("yuv422", np.dstack([np.full_like(GREY, 128), GREY])),
        ("bayer_rggb8", np.full_like(GREY, 90)),
    ],
)
def test_images_of_every_layout_become_grey(encoding, pixels, padding):
    rows = np.pad(np.frombuffer(pixels.tobytes(), np.uint8).reshape(48, -1), ((0, 0), (0, padding)))
    message = Image(height=48, width=64, encoding=encoding, step=rows.shape[1], data=rows.tobytes())
    message.is_bigendian = int(pixels.dtype.byteorder == ">")
    expected = pixels if encoding.startswith("bayer") else GREY
    np.testing.assert_array_equal(read_image(message, Tones()), expected)


@pytest.mark.parametrize(
    "message",
    [
        Image(),
        Image(height=48, width=64, encoding="mono8", step=64, data=bytes(100)),
        Image(height=48, width=64, encoding="32FC1", step=256, data=bytes(48 * 256)),
    ],
)
def test_a_broken_image_is_refused(message):
    with pytest.raises(InputError):
        read_image(message, Tones())
