"""Run long jobs of much Python on all cores, in forks of this process.

A fork starts at once, and has all that this process has, patches included. So a job may be any
function, and only its result is pickled.
"""

import contextlib
import ctypes
import io
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any

from tqdm import tqdm

from satprecode._utils.parallel import torch_threads

Job = Callable[[], Any]
_inherited: list[Job] = []
# glibc's M_MMAP_MAX and M_TRIM_THRESHOLD. A worker keeps what it frees, which spares page faults.
_MALLOC_OPTIONS = {-4: 0, -1: 2**30}


def can_fork() -> bool:
    """Only Linux's libraries are safe in a fork, and a daemon may have no children."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def _start_worker(jobs: Sequence[Job], watched: int, held: int) -> None:
    """The worker ends as soon as its parent closes the pipe, or dies."""

    def watch() -> None:
        os.read(watched, 1)
        os._exit(0)

    _inherited[:] = jobs
    os.close(held)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
    sys.stderr = io.StringIO()  # The parent shows the progress.
    tqdm.set_lock(threading.RLock())  # Another thread may have held the parent's.
    with contextlib.suppress(AttributeError):
        for option in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(*option)


def _work(number: int) -> tuple[Any, list[Any]]:
    with warnings.catch_warnings(record=True) as caught:
        return _inherited[number](), [one.message for one in caught]


def _result(future: Future[Any], job: Job) -> Any:
    """A job that failed, as when its worker was killed, runs again here, and raises here."""
    if future.exception():
        return job()
    result, notes = future.result()
    for note in notes:
        warnings.warn(note, stacklevel=1)
    return result


@contextlib.contextmanager
def in_forks(jobs: Sequence[Job], workers: int) -> Iterator[Iterator[Any]]:
    """Start the jobs, and give their results in order. No worker outlives the block.

    With one worker or job, or where no fork is possible, they run in this process. PyTorch keeps
    to one thread, since a fork has none of OpenMP's, and would wait for them.
    """
    with torch_threads(1), contextlib.ExitStack() as stack:
        workers = min(workers, len(jobs))
        if workers < 2 or not can_fork():
            yield (job() for job in jobs)
            return
        pipe = os.pipe()
        for end in pipe:
            stack.callback(os.close, end)
        context = multiprocessing.get_context("fork")
        pool = ProcessPoolExecutor(workers, context, _start_worker, (jobs, *pipe))
        yield map(_result, [pool.submit(_work, number) for number in range(len(jobs))], jobs)
        pool.shutdown()
