"""Run independent batches on all cores.

The kernels and PyTorch release the GIL while they work on a batch.
Threads therefore scale, and unlike processes they cannot outlive a killed run.
"""

import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import torch

from satprecode._utils.limits import control_groups

Item = TypeVar("Item")
Output = TypeVar("Output")

_ITEMS_AHEAD = 4


def _quotas(root: Path) -> Iterator[float]:
    """The cores' worth of time that this process's control groups allow."""
    for folder in control_groups("cpu", root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # No limit reads "max" or -1.
                quota, period = (int(w) for n in names for w in (folder / n).read_text().split())
                yield quota / period if quota > 0 else math.inf


def core_count(root: Path = Path("/")) -> int:
    """The least of the process's cores, its container's quota and ``OMP_NUM_THREADS``."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    threads = (int(asked) if asked.isdecimal() else 0) or math.inf
    return math.ceil(min(own or 1, threads, *_cached_quotas(root)))


@functools.cache
def _cached_quotas(root: Path) -> list[float]:
    return list(_quotas(root))


@contextmanager
def torch_threads(count: int | None) -> Iterator[None]:
    """Let each PyTorch operation use this many cores; None leaves it as it is."""
    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def workers_on(device: torch.device, workers: int | None) -> int | None:
    """One worker off the CPU: CUDA's first factorisation fails if several threads start it."""
    return workers if device.type == "cpu" else 1


def thread_pool(workers: int) -> ThreadPoolExecutor:
    """Threads in which every PyTorch operation keeps to one core."""
    return ThreadPoolExecutor(workers, initializer=torch.set_num_threads, initargs=(1,))


def on_threads(
    work: Callable[[Item], Output], items: Iterable[Item], threads: int
) -> Iterator[Output]:
    """`parallel_map`, or with one thread a plain loop, in which PyTorch may use all its cores."""
    return parallel_map(work, items, threads) if threads > 1 else map(work, items)


def parallel_map(
    work: Callable[[Item], Output], items: Iterable[Item], workers: int | None = None
) -> Iterator[Output]:
    """Yield ``work(item)`` in order. The results do not depend on the number of workers.

    The workers run only a few items ahead of the caller, so that results do not pile up.
    """
    count = workers or core_count()
    pending: deque[Future[Output]] = deque()
    with torch_threads(1):
        pool = thread_pool(count)
        try:
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > _ITEMS_AHEAD * count:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
