"""What the state machine asks of a method."""

from typing import Protocol

from viinit_ros.solve.bounds import Bounds
from viinit_ros.solve.estimate import Estimate
from viinit_ros.window.window import Window


class Method(Protocol):
    """One way from a window to an estimate, with all that it remembers between images."""

    warnings: tuple[str, ...]  # for each of its seeds

    def restart(self) -> None:
        """A new window begins."""

    def limit(self, window: Window) -> bool:
        """Hold the window to its length. False if it is spent."""

    def is_due(self, window: Window) -> bool:
        """Whether this image is worth testing."""

    def parallax_rad(self, window: Window) -> float:
        """Stage 1's figure."""

    def idle(self, window: Window) -> None:
        """Nothing moves."""

    def estimate(self, window: Window, bounds: Bounds, may_be_seed: bool) -> Estimate:
        """Solve a window that passed stage 1."""

    def learn(self, window: Window, estimate: Estimate, may_be_seed: bool) -> None:
        """Prepare for the next image, once the estimate has been judged."""
