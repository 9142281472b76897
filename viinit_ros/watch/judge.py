"""From seeds and poses to verdicts.

One seed may be wrong, and one stretch of poses may hold a correction. So an estimator has diverged
only when two seeds that share no image contradict two stretches of its poses.
"""

import math
from typing import NamedTuple

import numpy as np

from viinit_ros.model.seed import Seed
from viinit_ros.watch.difference import Difference, difference
from viinit_ros.watch.poses import PoseLog
from viinit_ros.watch.recent_imu import RecentImu
from viinit_ros.watch.verdict import Cause, Comparison, Verdict

# With 5 degrees of freedom, a sound estimator exceeds these once in 7000 and once in 100.
MAX_CHI_SQUARE, DOUBT_CHI_SQUARE = 25.0, 15.1
_DOUBT_SIGMAS = 2.6  # the same 1 in 100, along one axis
_EARLIER_NS = 500_000_000  # the poses this long before are another stretch
_MAX_CARRY_NS = 5 * 10**9
_OTHER_FRAME_DEG = 20.0  # no estimator that feels gravity begins so far off

NO_POSES = Cause("no_poses", "The estimator has given no pose yet.")
_STOPPED = Cause("poses_stopped", "Its poses have stopped, while the sensors go on.")
_NAN = Cause("poses_nan", "Its poses have turned to NaN.")
_FROZEN = Cause("poses_frozen", "Its pose stays the same, while the rig moves.")
_FEW_POSES = Cause("too_few_poses", "It takes four poses within 3 s to compare a seed with.")
_WHICH_POSES = "check that they are the IMU's, in a world with z up"


class Check(NamedTuple):
    seed: Seed
    difference: Difference


class Judge:
    def __init__(self, imu: RecentImu, poses: PoseLog) -> None:
        self._imu, self._poses = imu, poses
        self._previous: Check | None = None
        self.agreed: Check | None = None  # the last

    @property
    def failure(self) -> Cause | None:
        """What needs no seed to be seen."""
        return (_NAN if self._poses.is_nan else _STOPPED) if self._poses.have_failed else None

    def forget(self) -> None:
        """What was held against a run says nothing of the next."""
        self._previous = None

    def compare(self, seed: Seed) -> Comparison:
        """Each seed must be of later images than the one before."""
        if failure := self.failure:
            return Comparison(seed.stamp_ns, Verdict.DIVERGED, *failure, seed)
        found = difference(seed, self._imu, self._poses, seed.imu_stamp_ns)
        if found is None:
            lack = self._lack(seed)
            return Comparison(seed.stamp_ns, Verdict.UNKNOWN, *lack, seed)
        verdict, cause = self._weigh(seed, found)
        self._previous = Check(seed, found)
        if verdict is Verdict.AGREES:
            self.agreed = self._previous
        figures = math.hypot(*found.velocity), found.tilt_deg, found.chi_square
        return Comparison(
            seed.stamp_ns,
            verdict,
            *cause,
            seed,
            *figures,
            found.estimator_speed_m_s,
        )

    def _lack(self, seed: Seed) -> Cause:
        if self._poses.newest_ns is None:
            return NO_POSES
        lead_s = (self._poses.newest_ns - (self._imu.newest_ns or seed.imu_stamp_ns)) * 1e-9
        if self._poses.have_reached(seed.imu_stamp_ns) and lead_s < 10.0:
            return _FEW_POSES
        return Cause(
            "other_clock",
            f"The newest pose is stamped {abs(lead_s):.1f} s {'after' if lead_s > 0 else 'before'} "
            "the newest IMU sample. The estimator lags, or does not use the sensors' time.",
        )

    def _weigh(self, seed: Seed, found: Difference) -> tuple[Verdict, Cause]:
        apart = f"{math.hypot(*found.velocity):.2f} m/s and {found.tilt_deg:.1f} deg"
        cause = Cause("agrees", f"It is {apart} from the seed.")
        if found.is_frozen:
            return Verdict.DIVERGED, _FROZEN
        if found.chi_square <= MAX_CHI_SQUARE:
            return Verdict.AGREES, cause
        if not (self.agreed or found.turns_with_gyro) and found.tilt_deg > _OTHER_FRAME_DEG:
            message = f"The poses are tilted by {found.tilt_deg:.0f} deg from the first"
            return Verdict.UNKNOWN, Cause("other_frame", f"{message}: {_WHICH_POSES}.")
        if not self._is_confirmed(seed, found):
            message = f"{cause.reason} A second seed must confirm that."
            return Verdict.UNKNOWN, Cause("unconfirmed", message)
        hint = "" if self.agreed else f" Its poses have never agreed: {_WHICH_POSES}."
        return Verdict.DIVERGED, Cause("disagrees", cause.reason + hint)

    def _is_confirmed(self, seed: Seed, found: Difference) -> bool:
        """By the seed before: at its own instant, or carried by the IMU to just before this one."""
        if self._previous is None:
            return False
        if self._previous.difference.chi_square > DOUBT_CHI_SQUARE:
            return True
        if seed.stamp_ns - self._previous.seed.stamp_ns > _MAX_CARRY_NS:
            return False
        earlier_ns = seed.imu_stamp_ns - _EARLIER_NS
        carried = difference(self._previous.seed, self._imu, self._poses, earlier_ns)
        if carried is None:
            return False
        axis = found.velocity / (np.linalg.norm(found.velocity) + 1e-300)
        sigma = math.sqrt(axis @ carried.velocity_covariance @ axis)
        return bool(axis @ carried.velocity > _DOUBT_SIGMAS * sigma)
