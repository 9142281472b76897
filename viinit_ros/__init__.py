"""Visual-inertial initialization from one or two cameras and an IMU.

The names in `__all__` are the public Python API. Everything else may change.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# The generated `viinit_ros.msg` lives in the install space, which a source tree would hide.
__path__ = extend_path(__path__, __name__)

__all__ = [  # noqa: F405
    "Calibration",
    "Camera",
    "Finding",
    "ImuNoise",
    "ImuSample",
    "Initializer",
    "InputError",
    "SecondCamera",
    "Seed",
    "Settings",
    "Stage",
    "Status",
    "StoredBiases",
    "load_calibration",
    "open_recording",
    "propagate",
    "read_seed",
    "write_calibration",
    "write_seed",
]

if TYPE_CHECKING:
    from viinit_ros._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        # Loaded on first use, so that a node which only wants our messages does not get OpenCV.
        if name in __all__:
            return getattr(import_module("viinit_ros._api"), name)
        raise AttributeError(f"module 'viinit_ros' has no attribute {name!r}")
