"""Which test was the last to pass: the one that still objected an image before the seed."""

from viinit_ros.initializer import Initializer
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Stage, Status

TESTS = WINDOW, STAGE_1, DELTA_RHO, VELOCITY, TILT = (
    "minimum window",
    "stage 1",
    "delta rho",
    "velocity bound",
    "tilt bound",
)
_BY_CODE = {"velocity_uncertain": VELOCITY, "tilt_uncertain": TILT}


def objecting_test(status: Status, settings: Settings) -> str:
    """One of `TESTS`, or else the status code."""
    if status.code in _BY_CODE:
        return _BY_CODE[status.code]
    if status.stage is Stage.TRANSLATION_TEST:
        return STAGE_1
    # `settling` also stands for a refinement that has not converged.
    if status.code == "settling" and not status.delta_rho < settings.max_delta_rho:
        return DELTA_RHO
    return WINDOW if status.code == "collecting" else status.code


class LastTest:
    """Call `observe` after each processed image."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.name = WINDOW

    def observe(self, initializer: Initializer) -> None:
        if initializer.seed is None:
            self.name = objecting_test(initializer.status, self._settings)
