"""The faults seen in the input lately."""

from viinit_ros.core.status import Finding

_LIFETIME_S = 3.0


class Findings:
    """One finding per code. Each lasts some seconds of data after it was last reported."""

    def __init__(self) -> None:
        self._remaining_s: dict[str, float] = {}
        self._findings: dict[str, Finding] = {}

    def report(self, finding: Finding, lifetime_s: float = _LIFETIME_S) -> None:
        self._findings[finding.code] = finding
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
        """The blocking ones first."""
        return tuple(sorted(self._findings.values(), key=lambda finding: not finding.blocking))
