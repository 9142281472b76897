"""Masks as image editors save them."""

import cv2
import numpy as np
import pytest
from support.calibrations import CAMERA

from viinit_ros import InputError
from viinit_ros.io.calibration.masks import load_mask

PLAIN = cv2.circle(np.zeros((480, 640), np.uint8), (320, 200), 220, 255, -1)
WHITE, BLACK = np.full_like(PLAIN, 255), np.zeros_like(PLAIN)
PHOTO = cv2.GaussianBlur(np.random.default_rng(0).normal(size=PLAIN.shape), (0, 0), 2)
PHOTO = np.clip(120 + 300 * PHOTO, 0, 255).astype(np.uint8)

READ = {
    "opaque.png": np.dstack([PLAIN] * 3 + [WHITE]),
    "white in alpha.png": np.dstack([WHITE] * 3 + [PLAIN]),
    "white on a layer.png": np.dstack([PLAIN] * 4),
    "grey.png": PLAIN // 3,
    "red on white.png": np.dstack([PLAIN, PLAIN, WHITE]),
    "yellow on white.png": np.dstack([PLAIN, WHITE, WHITE]),
    "grey on white.png": PLAIN | 200,
    "soft.png": cv2.GaussianBlur(PLAIN, (0, 0), 10),
    "deep.png": PLAIN.astype(np.uint16) * 257,
    "lossy.jpg": PLAIN,
}
REFUSED = {
    "black in alpha": (np.dstack([BLACK] * 3 + [PLAIN]), "alpha channel"),
    "erased": (np.dstack([PHOTO] * 3 + [PLAIN]), "alpha channel"),
    "black paint": (PHOTO & PLAIN, "photograph"),
    "white paint": (PHOTO | PLAIN, "photograph"),
    "dim, white paint": (PHOTO // 4 | PLAIN, "photograph"),
    "light, black paint": ((PHOTO // 3 + 150) & PLAIN, "photograph"),
}


@pytest.mark.parametrize("name", READ)
def test_gives_the_plain_mask(tmp_path, name):
    cv2.imwrite(str(tmp_path / name), READ[name])
    assert np.mean(load_mask(tmp_path / name, CAMERA) != (PLAIN > 0)) < 0.002


@pytest.mark.parametrize("name", REFUSED)
def test_one_that_could_be_misread_is_refused(tmp_path, name):
    image, cause = REFUSED[name]
    cv2.imwrite(str(tmp_path / "m.png"), image)
    with pytest.raises(InputError, match=f"m.png: .*{cause}.*black and white"):
        load_mask(tmp_path / "m.png", CAMERA)
