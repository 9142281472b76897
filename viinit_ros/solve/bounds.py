"""The predicted errors that a seed may have."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.model import causes
from viinit_ros.model.seed import GRAVITY, VELOCITY, predicted_errors
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding

# Only turning tells tilt from the accelerometer's bias, and a filter learns that as well as we do.
# So from a window of this length on, the default bound grows with it, up to what the broadest prior
# leaves with no turn at all.
_TILT_PATIENCE_S, _MAX_PRIOR_TILT_DEG = 0.7, 7.0
# A motion that has not met the default bounds on the velocity by then may not for long. They grow
# until 2.5 times the error is what still starts a filter well: 0.3 m/s.
_VELOCITY_PATIENCE_S, _MAX_VELOCITY_GROWTH = 2.5, 4.0 / 3.0


class Bounds(NamedTuple):
    velocity_m_s: float
    velocity_share: float  # of the speed; the looser of the two counts
    tilt_deg: float

    @staticmethod
    def of(settings: Settings, window_s: float = 0.0) -> "Bounds":
        """A bound that the user set always holds. The defaults yield with time."""
        velocity_m_s, share = settings.max_velocity_error_m_s, settings.max_velocity_error_share
        tilt_deg = settings.max_tilt_error_deg
        if not settings.is_set("max_tilt_error_deg"):
            tilt_deg = min(tilt_deg * max(window_s / _TILT_PATIENCE_S, 1.0), _MAX_PRIOR_TILT_DEG)
        if not settings.is_set("max_velocity_error_share"):
            if settings.is_set("max_velocity_error_m_s"):
                return Bounds(velocity_m_s, 0.0, tilt_deg)
            growth = min(max(window_s / _VELOCITY_PATIENCE_S, 1.0), _MAX_VELOCITY_GROWTH)
            velocity_m_s, share = growth * velocity_m_s, growth * share
        return Bounds(velocity_m_s, share, tilt_deg)

    def shortfalls(self, state: Array, covariance: Array) -> tuple[float, float]:
        """The predicted errors of velocity and tilt, over the allowed ones."""
        velocity_error, tilt_error = predicted_errors(state[GRAVITY], covariance)
        speed = float(np.sqrt(state[VELOCITY] @ state[VELOCITY]))
        allowed = max(self.velocity_m_s, self.velocity_share * speed)
        return velocity_error / allowed, tilt_error / self.tilt_deg

    def excess(self, state: Array, covariance: Array) -> Finding | None:
        """Which bound the predicted errors break."""
        velocity, tilt = self.shortfalls(state, covariance)
        if velocity > 1.0:
            return causes.VELOCITY_UNCERTAIN
        return causes.TILT_UNCERTAIN if tilt > 1.0 else None
