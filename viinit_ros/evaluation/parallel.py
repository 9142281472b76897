"""Independent jobs on several cores, with a progress bar on standard error."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from multiprocessing.synchronize import Event
from typing import TypeVar

from tqdm import tqdm

Result = TypeVar("Result")

# Libraries read these when they load, which is why workers are spawned and not forked.
_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OPENCV_FOR_THREADS_NUM",
)
_BATCH = 12  # a job's function carries a whole flight, so send it once for several items
_stop: Event  # in a worker


def map_attempts(
    jobs: Sequence[tuple[Callable[[int], Result], Sequence[int]]], workers: int | None = None
) -> list[list[Result]]:
    """For each job (a picklable function and its starts), the results in order."""
    if not workers and hasattr(os, "sched_getaffinity"):
        workers = len(os.sched_getaffinity(0))
    context = multiprocessing.get_context("spawn")
    stop = context.Event()
    pool = ProcessPoolExecutor(workers, context, _start_worker, (stop,))
    try:
        with _one_thread_each():
            batches = [
                [
                    pool.submit(_run_batch, function, starts[i : i + _BATCH])
                    for i in range(0, len(starts), _BATCH)
                ]
                for function, starts in jobs
            ]
        total = sum(len(starts) for _, starts in jobs)
        with tqdm(total=total, unit="attempt", mininterval=1.0, leave=False) as bar:
            for batch in as_completed([batch for job in batches for batch in job]):
                bar.update(len(batch.result()))
        return [[result for batch in job for result in batch.result()] for job in batches]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _start_worker(stop: Event) -> None:
    """Ctrl-C is the parent's to handle: it sets `stop`, which ends the batches under way."""
    global _stop
    _stop = stop
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_batch(function: Callable[[int], Result], starts: Sequence[int]) -> list[Result]:
    return [function(start) for start in starts if not _stop.is_set()]


@contextmanager
def _one_thread_each() -> Iterator[None]:
    saved = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    try:
        yield
    finally:
        for name in _THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(saved)
