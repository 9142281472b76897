"""Images of every usual encoding, to 8-bit grey. Needs no ROS."""

import struct
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import check_image_size
from viinit_ros.io.files import check_file, naming
from viinit_ros.io.tones import Tones

MAX_FILE_BYTES = 512 * 1024**2

# OpenCV names a Bayer pattern by the second and third pixels of its second row.
_BAYER = {
    "rggb": cv2.COLOR_BayerBG2GRAY,
    "bggr": cv2.COLOR_BayerRG2GRAY,
    "gbrg": cv2.COLOR_BayerGR2GRAY,
    "grbg": cv2.COLOR_BayerGB2GRAY,
}
_COLOURS = {
    "rgb": (3, cv2.COLOR_RGB2GRAY),
    "bgr": (3, cv2.COLOR_BGR2GRAY),
    "rgba": (4, cv2.COLOR_RGBA2GRAY),
    "bgra": (4, cv2.COLOR_BGRA2GRAY),
}
_LAYOUTS: dict[str, tuple[int, int | None]] = {
    "mono{}": (1, None),
    "{}uc1": (1, None),
    "{}uc3": _COLOURS["bgr"],
    "{}uc4": _COLOURS["bgra"],
    **{name + "{}": layout for name, layout in _COLOURS.items()},
    **{f"bayer_{pattern}{{}}": (1, code) for pattern, code in _BAYER.items()},
}
# Encoding: bits, channels, and OpenCV's conversion to grey.
_ENCODINGS: dict[str, tuple[int, int, int | None]] = {
    **{name.format(bits): (bits, *rest) for name, rest in _LAYOUTS.items() for bits in (8, 16)},
    **dict.fromkeys(("yuv422", "uyvy"), (8, 2, cv2.COLOR_YUV2GRAY_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), (8, 2, cv2.COLOR_YUV2GRAY_YUY2)),
    **dict.fromkeys(("nv12", "nv21", "nv24"), (8, 1, None)),  # these begin with a plane of luma
}


def to_grey(array: Array, encoding: str, tones: Tones | None = None) -> Array:
    """An (H, W[, channels]) array in a `sensor_msgs/Image` encoding, to (H, W) of uint8."""
    bits, channels, conversion = _layout(encoding)
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[..., 0]
    shape_fits = array.ndim >= 2 and array.shape[2:] == (() if channels == 1 else (channels,))
    if not shape_fits or array.dtype.kind != "u" or array.itemsize * 8 != bits:
        raise InputError(f"an array of {array.dtype}, shape {array.shape}, is no {encoding} image")
    check_image_size(array.shape[1], array.shape[0])
    grey = np.ascontiguousarray(array, dtype=f"uint{bits}")  # in this machine's byte order
    if conversion is not None:
        try:
            grey = cv2.cvtColor(grey, conversion)
        except cv2.error as error:
            raise InputError(f"a {encoding} image cannot have the shape {array.shape}") from error
    return grey if bits == 8 else (tones or Tones()).to_8_bits(grey)


def decode_raw(
    data: Any,
    width: int,
    height: int,
    step: int,
    encoding: str,
    is_bigendian: bool | int = False,
    tones: Tones | None = None,
) -> Array:
    """The fields of a `sensor_msgs/Image` to grey. `data` is any buffer, and may be shared."""
    bits, channels, _ = _layout(encoding)
    check_image_size(width, height)
    buffer = np.frombuffer(data, np.uint8)
    row_bytes = width * channels * bits // 8
    if step < row_bytes or len(buffer) < step * height:
        raise InputError(
            f"a {width}x{height} {encoding} image needs {height} rows of at least {row_bytes} "
            f"bytes, but its step is {step} and it has {len(buffer)} bytes: check the camera driver"
        )
    rows = np.ascontiguousarray(buffer[: step * height].reshape(height, step)[:, :row_bytes])
    pixels = rows.view(f"{'>' if is_bigendian else '<'}u{bits // 8}")
    return to_grey(pixels.reshape(height, width, channels), encoding, tones)


def decode_compressed(data: Any, format: str = "", tones: Tones | None = None) -> Array:
    """The fields of a `sensor_msgs/CompressedImage`, or an image file's bytes, to grey."""
    source_encoding = format.partition(";")[0].strip().lower()
    if "compresseddepth" in format.lower():
        raise InputError("this is a depth image: choose the camera's intensity topic")
    # The calibration is of the pixels as stored, so an EXIF orientation must not turn them.
    image = decode_file(bytes(data), cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION, format)
    bits = 8 * image.itemsize
    # After "compressed" stands what the source was converted to, if it was.
    stored_encoding = format.lower().partition("compressed")[2].strip() or source_encoding
    is_mosaic = source_encoding.startswith("bayer_") and stored_encoding.startswith("bayer_")
    return to_grey(image, f"{source_encoding[:10] if is_mosaic else 'mono'}{bits}", tones)


def decode_file(content: bytes, flags: int, format: str = "") -> Array:
    """`flags` are those of `cv2.imdecode`."""
    _check_header(content)
    try:
        image = cv2.imdecode(np.frombuffer(content, np.uint8), flags)
    except cv2.error:
        image = None
    if image is None:
        kind = f"{format[:40]!r} image" if format else "image"
        raise InputError(f"the {kind} is corrupt, or not in a format such as PNG or JPEG")
    return image


def read_image(path: Path, tones: Tones | None = None) -> Array:
    with naming(path):
        if not path.exists():
            raise InputError("the image is missing: restore it, or remove its row from data.csv")
        check_file(path, MAX_FILE_BYTES)
        return decode_compressed(path.read_bytes(), tones=tones)


def _layout(encoding: str) -> tuple[int, int, int | None]:
    if encoding.lower() not in _ENCODINGS:
        raise InputError(
            f"the image encoding {encoding[:40]!r} is not supported: "
            "publish mono8, mono16, 8UC1, 16UC1, RGB, BGR, Bayer or YUV"
        )
    return _ENCODINGS[encoding.lower()]


def _check_header(content: bytes) -> None:
    """Refuses a huge image before it is decoded, and a cut JPEG, which OpenCV would fill in."""
    if content.startswith(b"\x89PNG") and len(content) >= 24:
        check_image_size(*struct.unpack_from(">II", content, 16))
    elif content.startswith(b"\xff\xd8"):
        at = 2
        while at + 9 <= len(content) and content[at] == 0xFF and content[at + 1] != 0xDA:
            marker, length, _, height, width = struct.unpack_from(">BHBHH", content, at + 1)
            if marker in (0xC0, 0xC1, 0xC2):
                check_image_size(width, height)
            at += 1 if marker == 0xFF else 2 + length
        if content.find(b"\xff\xd9", at) < 0:
            raise InputError("the JPEG image is corrupt: it is cut short")
