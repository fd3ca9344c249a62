"""Run independent batches on all cores.

PyTorch factorises a batch of small matrices one by one on a single core, but releases the GIL
while it does. Threads therefore scale, and unlike processes they cannot outlive a killed run.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")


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


def parallel_map(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> Iterator[Result]:
    """Yield ``work(item)`` in order. The results do not depend on the number of workers."""
    with torch_threads(1):
        pool = ThreadPoolExecutor(
            workers or core_count(), initializer=torch.set_num_threads, initargs=(1,)
        )
        try:
            yield from pool.map(work, items)
        finally:
            pool.shutdown(cancel_futures=True)
