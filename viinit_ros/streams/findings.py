"""The faults seen in the input lately."""

from viinit_ros.model.precedence import causes_first
from viinit_ros.model.status import Finding

_LIFETIME_S = 3.0
# Rival explanations of one symptom, of which only the latest stands.
_RIVALS = (
    {"accel_in_g", "accel_scale", "accel_zero", "gravity_removed"},
    {"gyro_mismatch", "imu_axes", "inverted_rotation", "wrong_rotation"},
    {"gyro_mismatch", "gyro_in_degrees", "gyro_scale"},
    {"gyro_mismatch", "time_offset", "clock_mismatch"},
    {
        "stereo_swapped",
        "stereo_baseline_sign",
        "stereo_mismatch",
        "stereo_unsynchronized",
        "stereo_no_matches",
    },
    {"fixed_features", "fixed_pattern"},
    {"gyro_stuck", "gyro_in_degrees"},
    {"imu_clipped", "imu_vibration"},
)


class Findings:
    """One finding per code. Each lasts some seconds of data after it was last reported."""

    def __init__(self) -> None:
        self._remaining_s: dict[str, float] = {}
        self._findings: dict[str, Finding] = {}
        self.ever: dict[str, Finding] = {}

    def report(self, finding: Finding, lifetime_s: float = _LIFETIME_S) -> None:
        for rivals in _RIVALS:
            if finding.code in rivals:
                self.ever = {code: f for code, f in self.ever.items() if code not in rivals}
                self._findings = {
                    code: f
                    for code, f in self._findings.items()
                    if f.blocking or code not in rivals
                }
        self.ever[finding.code] = self._findings[finding.code] = finding
        self._remaining_s[finding.code] = lifetime_s

    def advance(self, elapsed_s: float) -> None:
        """Age by elapsed data, not by stamps, which may jump."""
        for code in list(self._findings):
            self._remaining_s[code] -= elapsed_s
            if self._remaining_s[code] <= 0.0:
                del self._findings[code], self._remaining_s[code]

    @property
    def is_blocked(self) -> bool:
        return any(finding.blocking for finding in self._findings.values())

    def current(self) -> tuple[Finding, ...]:
        return tuple(causes_first(self._findings.values()))
