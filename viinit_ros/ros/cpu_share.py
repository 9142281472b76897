"""Measures a child process's CPU time, and holds it to a share of one core. Linux only."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_STEP_S = 0.002
_SAVED_S = 0.004  # a slow core cannot save up its idle time


def cpu_s(pid: int) -> float:
    """Of all its threads. The clock's id is the one that clock_getcpuclockid gives."""
    return time.clock_gettime((~pid << 3) | 2)


@contextmanager
def held_to(pid: int, share: float) -> Iterator[None]:
    """Stops the process whenever it is ahead of its share, which needs no privilege."""
    is_over = threading.Event()

    def hold() -> None:
        credit_s, then_s, used_s = 0.0, time.monotonic(), cpu_s(pid)
        while not is_over.wait(_STEP_S):
            now_s, total_s = time.monotonic(), cpu_s(pid)
            credit_s = min(credit_s + share * (now_s - then_s) - (total_s - used_s), _SAVED_S)
            then_s, used_s = now_s, total_s
            if credit_s < 0.0:
                os.kill(pid, signal.SIGSTOP)
                is_over.wait(-credit_s / share)
                os.kill(pid, signal.SIGCONT)

    thread = threading.Thread(target=hold, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
