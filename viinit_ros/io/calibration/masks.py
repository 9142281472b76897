"""Masks: images that say where features may lie."""

import base64
import binascii
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.files import check_file, naming, user_path
from viinit_ros.io.images import MAX_FILE_BYTES, decode_file
from viinit_ros.model.calibration import checked_mask

_LINE_CHARACTERS = 88
_ALIKE = 1 / 16  # of the range from black to white: what JPEG and a brush's grain leave
_MAX_PHOTO_SHARE = 0.01
_ADVICE = "save it as a plain black and white image"


def load_mask(path: str | Path, camera: Camera, inverted: bool = False) -> Array:
    """True where the image is white, or with `inverted` where it is black."""
    path = user_path(path)
    with naming(path):
        if not path.exists():
            raise InputError("there is no such mask image")
        check_file(path, MAX_FILE_BYTES)
        return checked_mask(_is_white(path.read_bytes()) != inverted, camera)


def optional_mask(load: Callable[[], Array], warnings: list[str]) -> Array | None:
    """For a mask that a calibration file names: the rest of the file is of use without it."""
    try:
        return load()
    except InputError as error:
        warnings.append(f"the mask is not used: {error}")
        return None


def encode_mask(mask: Array) -> list[str]:
    """A PNG, as lines of base64."""
    options = [cv2.IMWRITE_PNG_BILEVEL, 1, cv2.IMWRITE_PNG_COMPRESSION, 9]
    png = cv2.imencode(".png", mask.astype(np.uint8) * 255, options)[1]
    text = base64.b64encode(png.tobytes()).decode()
    return [text[at : at + _LINE_CHARACTERS] for at in range(0, len(text), _LINE_CHARACTERS)]


def decode_mask(lines: list[str], camera: Camera) -> Array:
    try:
        png = base64.b64decode("".join(lines))
    except (binascii.Error, ValueError):
        raise InputError("`mask_png` is not base64") from None
    return checked_mask(_is_white(png), camera)


def _is_white(content: bytes) -> Array:
    image = decode_file(content, cv2.IMREAD_UNCHANGED)
    full = np.iinfo(image.dtype).max if image.dtype.kind == "u" else 1.0
    channels = np.atleast_3d(image).astype(np.float32) / full
    grey = channels[..., :3].mean(2)
    if channels.shape[2] == 4 and not (is_opaque := channels[..., 3] > 0.5).all():
        # Beside white, transparent can only stand for black. Anything else could be meant
        # either way, and the colours under it are whatever the editor left there.
        if (grey[is_opaque] > 0.5).all():
            return is_opaque
        raise InputError(
            "the mask has transparent parts (an alpha channel), which could mean used or left "
            f"out: {_ADVICE}"
        )
    darkest, lightest = float(grey.min()), float(grey.max())
    if darkest > (1 - _ALIKE) * lightest:  # it is blank; and one of ones was saved from booleans
        return (grey > 0.5) | (image.max() == 1)
    grey = (grey - darkest) / (lightest - darkest or 1.0)
    if _photo_share(grey) > _MAX_PHOTO_SHARE:
        raise InputError(
            "the mask seems painted over a photograph, whose dark and light parts would be taken "
            f"for paint: {_ADVICE}"
        )
    return grey > 0.5


def _photo_share(grey: Array) -> float:
    """Of the pixels that lie amid greys and are rough. A brush's soft edge is thin or smooth."""
    is_grey = (abs(grey - 0.5) < 0.5 - _ALIKE).astype(np.uint8)
    is_rough = abs(grey - cv2.blur(grey, (5, 5))) > _ALIKE / 8
    return float(np.mean(is_rough & (cv2.erode(is_grey, np.ones((7, 7), np.uint8)) > 0)))
