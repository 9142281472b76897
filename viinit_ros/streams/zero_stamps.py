"""Samples whose driver did not fill in the stamp."""

from viinit_ros.model.status import Finding
from viinit_ros.streams.findings import Findings

_ALL_AFTER = 5  # in a row


class ZeroStamps:
    def __init__(self, samples: str, findings: Findings) -> None:
        self._findings = findings
        self._in_a_row = 0
        self._is_first = True
        fix = "Set header.stamp in the driver, to the time of measurement."
        self._some = Finding(
            "unstamped", f"Some {samples} are stamped zero, and were dropped. {fix}"
        )
        self._all = Finding("unstamped", f"The {samples} are stamped zero. {fix}", blocking=True)

    @property
    def stall(self) -> Finding | None:
        return self._all if self._in_a_row >= _ALL_AFTER else None

    def rejects(self, stamp_ns: int) -> bool:
        """Not the very first sample: a simulator's clock starts at zero."""
        is_first, self._is_first = self._is_first, False
        self._in_a_row = 0 if stamp_ns else self._in_a_row + 1
        if stamp_ns or is_first:
            return False
        self._findings.report(self.stall or self._some)
        return True
