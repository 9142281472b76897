"""When to make a seed and compare it. Like the initializer, the watcher reads no clock."""

from dataclasses import replace

from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImuSample, Sample, SecondImageSample
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings
from viinit_ros.streams.synchronizer import JUMP_NS
from viinit_ros.watch.attempts import Attempts
from viinit_ros.watch.judge import DOUBT_CHI_SQUARE, NO_POSES, Judge
from viinit_ros.watch.poses import PoseLog
from viinit_ros.watch.recent_imu import RecentImu
from viinit_ros.watch.verdict import Cause, Comparison, Verdict

_REST_NS = 10**9  # about as long as an attempt, so that half of the images are never looked at
_HOLD_NS = 3 * 10**9  # how long a seed speaks for the estimator: a rest and a slow attempt
_REPEAT_NS = 10**9
_POSE_WAIT_NS = 2 * 10**9
_MAX_STEP_S = 0.25  # while a sensor is silent, so may the estimator be
_AT_REST = Cause(
    "at_rest", "The rig seems to stand, and so do the poses. Without allow_static that is no seed."
)


class Watcher:
    """Give it the sensors' samples, and `poses` the estimator's."""

    UNBEGUN = Comparison(0, Verdict.UNKNOWN, "no_seed", "There is no seed to compare with yet.")

    def __init__(self, calibration: Calibration, settings: Settings) -> None:
        self._calibration, self._settings = calibration, settings
        self.poses = PoseLog()
        self.jump_count = 0  # of the sensors' stamps, back in time
        self._start_over()

    def _start_over(self) -> None:
        self.poses.clear()
        self.imu = RecentImu()
        self.judge = Judge(self.imu, self.poses)
        self.latest = self.UNBEGUN
        self.seed: Seed | None = None  # the newest that an estimator may start from
        self._is_well = True
        self._attempts = Attempts(self._calibration, self._settings, self.imu)
        self._waiting: Seed | None = None  # for the poses to reach it
        self._now_ns: int | None = None
        self._said_ns = self._rest_until_ns = -(2**62)

    def add(self, sample: Sample, may_attempt: bool = True) -> Comparison | None:
        """Returns a verdict when there is a new one. `may_attempt` False only keeps up."""
        is_image = not isinstance(sample, ImuSample | SecondImageSample)
        if isinstance(sample, ImuSample) and sample.stamp_ns:
            if sample.stamp_ns < (self.imu.newest_ns or -(2**62)) - JUMP_NS:
                self.jump_count += 1
                self._start_over()
            self.imu.add(sample)
        if not may_attempt:
            self._attempts.stop()
        may_begin = may_attempt and not (self._waiting or self._is_resting)
        if seed := self._attempts.add(sample, may_begin, is_quick=self._is_well):
            self._waiting = seed
            self.seed = seed if self._attempts.may_offer(seed) else self.seed
        elif not is_image:
            return None
        self._advance()
        if comparison := self._compared() or self._without_seed():
            self.latest, self._said_ns = comparison, self._now_ns or 0
        return comparison

    @property
    def _is_resting(self) -> bool:
        return self._now_ns is not None and self._now_ns < self._rest_until_ns

    def _advance(self) -> None:
        """Time is the IMU's, and passes as images come."""
        before_ns, self._now_ns = self._now_ns, self.imu.newest_ns
        if self._now_ns is None:
            return
        if before_ns is None:
            self._said_ns = self._now_ns
        else:
            self.poses.wait(self._now_ns, min((self._now_ns - before_ns) * 1e-9, _MAX_STEP_S))

    def _compared(self) -> Comparison | None:
        seed, now_ns = self._waiting, self._now_ns
        if seed is None or now_ns is None:
            return None
        may_come = self.poses.newest_ns is not None and not self.judge.failure
        is_early = may_come and now_ns < seed.imu_stamp_ns + _POSE_WAIT_NS
        if is_early and not self.poses.have_reached(seed.imu_stamp_ns):
            return None
        self._waiting, comparison = None, self.judge.compare(seed)
        is_diverged = comparison.verdict is Verdict.DIVERGED
        self._is_well = comparison.chi_square < DOUBT_CHI_SQUARE and not is_diverged
        if self._is_well or comparison.code == NO_POSES.code:
            self._attempts.trust(seed)
            self._rest_until_ns = seed.imu_stamp_ns + _REST_NS
        if comparison.verdict is Verdict.AGREES and seed.is_static and seed is not self.seed:
            return replace(comparison, verdict=Verdict.UNKNOWN, **_AT_REST._asdict())
        return comparison

    def _without_seed(self) -> Comparison | None:
        """A failure is said at once. An agreement lapses, and a divergence stands until one."""
        latest, failure = self.latest, self.judge.failure
        if self._now_ns is None:
            return None
        wait_ns = _HOLD_NS if latest.seed else _REPEAT_NS
        is_news = failure and failure.code != latest.code
        if not is_news and self._now_ns < self._said_ns + wait_ns:
            return None
        stamp_ns = self._now_ns - round(self._calibration.time_offset_s * 1e9)
        if failure:
            self._rest_until_ns, self._is_well = self._now_ns, False
            return Comparison(stamp_ns, Verdict.DIVERGED, *failure)
        if latest.code in ("disagrees", "poses_frozen", "other_frame", "other_clock"):
            return Comparison(stamp_ns, latest.verdict, latest.code, latest.reason)
        cause = self._why_no_seed()
        return Comparison(stamp_ns, Verdict.UNKNOWN, *cause)

    def _why_no_seed(self) -> Cause:
        if self.poses.newest_ns is None:
            return NO_POSES
        message = f"There is no seed to compare with. {self._attempts.reason}"
        return Cause("no_seed", message.strip())
