"""The predicted errors that a seed may have."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.model import causes
from viinit_ros.model.seed import GRAVITY, VELOCITY, predicted_errors
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding

# What the broadest accelerometer prior leaves of the tilt, with no rotation at all.
_MAX_PRIOR_TILT_DEG = 7.0


class Bounds(NamedTuple):
    velocity_m_s: float
    velocity_share: float  # of the speed; the looser of the two counts
    tilt_deg: float

    @staticmethod
    def of(settings: Settings, is_out_of_patience: bool = False) -> "Bounds":
        """A bound that the user set always holds. The default on the tilt yields in the end."""
        velocity_m_s, share = settings.max_velocity_error_m_s, settings.max_velocity_error_share
        yields = is_out_of_patience and not settings.is_set("max_tilt_error_deg")
        has_share = settings.is_set("max_velocity_error_share") or not settings.is_set(
            "max_velocity_error_m_s"
        )
        return Bounds(
            velocity_m_s,
            share if has_share else 0.0,
            _MAX_PRIOR_TILT_DEG if yields else settings.max_tilt_error_deg,
        )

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
