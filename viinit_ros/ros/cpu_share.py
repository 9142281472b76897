"""Measures a child process's CPU time, and holds it to a share of one core. Linux only."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from select import select

_STEP_S = 0.002
_SAVED_S = 0.004  # a slow core cannot save up its idle time


def cpu_s(pid: int) -> float:
    """Of all its threads. The clock's id is the one that clock_getcpuclockid gives."""
    return time.clock_gettime((~pid << 3) | 2)


@contextmanager
def held_to(pid: int, share: float) -> Iterator[None]:
    """Stops the process whenever it is ahead of its share, which needs no privilege.

    A thread could not do it: a publisher may hold the GIL while it waits for the stopped process.
    """
    command = [sys.executable, "-m", __name__, str(pid), str(share)]
    # In a session of its own, so that Ctrl-C cannot leave the process stopped.
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True):
        yield


def _hold(pid: int, share: float) -> None:
    """Until the standard input is closed."""
    start_s, start_cpu_s, forfeit_s, most_s = time.monotonic(), cpu_s(pid), 0.0, _SAVED_S

    def credit_s() -> float:
        return share * (time.monotonic() - start_s) - (cpu_s(pid) - start_cpu_s) - forfeit_s

    while not select([sys.stdin], [], [], _STEP_S)[0]:
        forfeit_s += max(credit_s() - most_s, 0.0)
        if (debt_s := -credit_s()) > 0.0:
            os.kill(pid, signal.SIGSTOP)
            time.sleep(debt_s / share)
            os.kill(pid, signal.SIGCONT)
            most_s = credit_s()  # waking it late must not cost it its share
        most_s = max(min(most_s, credit_s()), _SAVED_S)


if __name__ == "__main__":
    _hold(int(sys.argv[1]), float(sys.argv[2]))
