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
from viinit_ros.io.files import naming, user_path
from viinit_ros.io.images import decode_compressed, read_image
from viinit_ros.model.calibration import checked_mask

_LINE_CHARACTERS = 88


def load_mask(path: str | Path, camera: Camera, inverted: bool = False) -> Array:
    """True where the image is white, or with `inverted` where it is black."""
    path = user_path(path)
    with naming(path):
        if not path.exists():
            raise InputError("there is no such mask image")
        return checked_mask(_is_white(read_image(path)) != inverted, camera)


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
    return checked_mask(_is_white(decode_compressed(png)), camera)


def _is_white(grey: Array) -> Array:
    """An image of only 0 and 1 was saved from booleans."""
    return grey > (0 if grey.max() == 1 else 127)
