"""Run independent batches on all cores.

The kernels and PyTorch release the GIL while they work on a batch.
Threads therefore scale, and unlike processes they cannot outlive a killed run.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")

_ITEMS_AHEAD = 4


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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


def parallel_map(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> Iterator[Result]:
    """Yield ``work(item)`` in order. The results do not depend on the number of workers.

    The workers run only a few items ahead of the caller, so that results do not pile up.
    """
    count = workers or core_count()
    pending: deque[Future[Result]] = deque()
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
