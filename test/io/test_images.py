import struct

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from viinit_ros.errors import InputError
from viinit_ros.io.images import decode_compressed, decode_raw, to_grey
from viinit_ros.io.tones import Tones

GREY = np.random.default_rng(0).integers(0, 256, (12, 16), dtype=np.uint8)
WIDE = GREY.astype(np.uint16)
NEUTRAL = np.full_like(GREY, 128)
RGB, RGB_AS_GREY = {"r": 250, "g": 120, "b": 10, "a": 255}, 146
RAW = [
    ("mono8", GREY),
    ("8UC1", GREY),
    ("mono16", WIDE << 2),
    ("mono16", WIDE << 4),
    ("mono16", WIDE << 8),
    ("16UC1", WIDE << 4),
    ("8UC3", np.dstack([GREY] * 3)),
    ("rgb16", np.dstack([WIDE << 8] * 3)),
    ("yuv422", np.dstack([NEUTRAL, GREY])),
    ("yuv422_yuy2", np.dstack([GREY, NEUTRAL])),
]


def encoded(suffix, image):
    return cv2.imencode(suffix, image)[1].tobytes()


@pytest.mark.parametrize("encoding, pixels", RAW, ids=[name for name, _ in RAW])
@pytest.mark.parametrize("padding, big_endian", [(0, False), (3, False), (4, True)])
def test_raw_encodings_give_the_same_grey(encoding, pixels, padding, big_endian):
    ordered = pixels.astype(pixels.dtype.newbyteorder(">" if big_endian else "<"))
    rows = np.pad(
        ordered.reshape(12, -1).view(np.uint8), ((0, 0), (0, padding)), constant_values=255
    )
    grey = decode_raw(rows.tobytes(), 16, 12, rows.shape[1], encoding, big_endian)
    assert grey.dtype == np.uint8 and grey.flags.c_contiguous
    np.testing.assert_array_equal(grey, GREY)


def test_planar_yuv_gives_its_luma():
    data = GREY.tobytes() + NEUTRAL[:6].tobytes()
    np.testing.assert_array_equal(decode_raw(data, 16, 12, 16, "nv21"), GREY)


@pytest.mark.parametrize("order", ["rgb", "bgr", "rgba", "bgra"])
def test_channel_order(order):
    pixels = np.tile(np.uint8([RGB[channel] for channel in order]), (4, 4, 1))
    assert (to_grey(pixels, f"{order}8") == RGB_AS_GREY).all()


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
def test_bayer_patterns_raw_and_compressed(pattern):
    mosaic = np.tile(np.uint8([RGB[channel] for channel in pattern]).reshape(2, 2), (6, 8))
    for grey in (
        to_grey(mosaic, f"bayer_{pattern}8"),
        to_grey(mosaic.astype(np.uint16) << 4, f"bayer_{pattern}16"),
        decode_compressed(encoded(".png", mosaic), f"bayer_{pattern}8; png compressed "),
    ):
        np.testing.assert_allclose(grey, RGB_AS_GREY, atol=1)


def test_a_dark_image_keeps_the_scale_of_its_stream():
    tones = Tones()
    frames = [np.uint16([[800, peak]]) for peak in (4095, 1000, 2047, 2048, 900)]
    assert [to_grey(frame, "mono16", tones)[0, 0] for frame in frames] == [50] * 5


def test_compressed_images():
    np.testing.assert_array_equal(decode_compressed(encoded(".png", WIDE << 4), "png"), GREY)
    orange = np.tile(np.uint8([RGB[channel] for channel in "bgr"]), (16, 16, 1))
    grey = decode_compressed(encoded(".jpg", orange), "rgb8; jpeg compressed bgr8")
    np.testing.assert_allclose(grey, np.full((16, 16), RGB_AS_GREY), atol=1)


PNG, JPEG = encoded(".png", GREY), encoded(".jpg", GREY)
JPEG_SIZE_AT = JPEG.index(b"\xff\xc0") + 5


@pytest.mark.parametrize(
    "data, format, message",
    [
        (b"", "", "corrupt"),
        (PNG[:100], "png", "corrupt"),
        (JPEG[:-40], "jpeg", "cut short"),
        (b"\0\0\0\1 video", "h264", "'h264' image"),
        (PNG, "16UC1; compressedDepth png", "depth image"),
        (PNG[:16] + struct.pack(">II", 30_000, 30_000) + PNG[24:], "png", "outside the limits"),
        (
            JPEG[:JPEG_SIZE_AT] + b"\x70\0\x70\0" + JPEG[JPEG_SIZE_AT + 4 :],
            "",
            "outside the limits",
        ),
    ],
    ids=range(7),
)
def test_bad_compressed_images_are_refused(data, format, message):
    with pytest.raises(InputError, match=message):
        decode_compressed(data, format)


def test_bad_raw_images_are_refused():
    with pytest.raises(InputError, match="'32FC1' is not supported"):
        decode_raw(bytes(64), 4, 4, 16, "32FC1")
    with pytest.raises(InputError, match="it has 15 bytes"):
        decode_raw(bytes(15), 4, 4, 4, "mono8")
    with pytest.raises(InputError, match="is no bgr8 image"):
        to_grey(GREY, "bgr8")


@given(
    width=st.integers(0, 5),
    height=st.integers(0, 5),
    step=st.integers(0, 40),
    encoding=st.sampled_from([name for name, _ in RAW] + ["bayer_rggb8", "nv21", ""]),
)
def test_any_raw_layout_is_decoded_or_refused(width, height, step, encoding):
    try:
        assert decode_raw(bytes(150), width, height, step, encoding).shape == (height, width)
    except InputError as error:
        assert "image" in str(error)


def test_a_mosaic_that_was_made_grey_before_compression_is_left_alone():
    grey = np.random.default_rng(0).integers(0, 256, (8, 8), dtype=np.uint8)
    decoded = decode_compressed(encoded(".png", grey), "bayer_rggb8; png compressed mono8")
    np.testing.assert_array_equal(decoded, grey)
