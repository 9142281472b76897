"""The frames that reach the estimator, for those who solve them in another way."""

from collections.abc import Callable

from viinit_ros.core.machine import StateMachine
from viinit_ros.initializer import Initializer
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings
from viinit_ros.window.frames import Frame


class Tap(Initializer):
    """Keeps every frame. The estimator gets one only while `wants_more` says so."""

    def __init__(
        self, calibration: Calibration, settings: Settings, wants_more: Callable[[], bool] = bool
    ) -> None:
        self.frames: list[Frame] = []
        self._wants_more = wants_more
        super().__init__(calibration, settings)

    @property
    def machine(self) -> StateMachine:
        return self._machine

    def _estimate(self, frame: Frame) -> Seed | None:
        self.frames.append(frame)
        return super()._estimate(frame) if self._wants_more() else None
