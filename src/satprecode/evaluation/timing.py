"""Time schemes side by side on one core."""

import time
from collections.abc import Callable, Mapping

import numpy as np
import torch

from satprecode._utils.parallel import torch_threads
from satprecode.api.methods import Method, scheme_of
from satprecode.api.plan import Plan
from satprecode.evaluation.entries import Entry
from satprecode.fused import fused_kernels
from satprecode.system.csi import CSI


def time_in_turns(jobs: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, np.ndarray]:
    """Seconds for each repeat. The jobs take turns, so a drift in the machine's speed hits all."""
    seconds = {name: np.zeros(repeats) for name in jobs}
    with torch_threads(1), torch.no_grad():
        for repeat in range(repeats):
            for name, job in jobs.items():
                start = time.perf_counter()
                job()
                seconds[name][repeat] = time.perf_counter() - start
    return seconds


def entry_job(entry: Entry, csi: CSI) -> Callable[[], object]:
    """All the work from CSI to antenna weights, in the batches that ``precode`` uses."""

    @fused_kernels()
    def job() -> None:
        for _, chunk in csi.chunks(antennas=True):
            entry.on_cluster(chunk).precoder.dense()

    return job


def precoding_job(method: Method, csi: CSI) -> Callable[[], object]:
    """That work for a method without options."""
    return entry_job(Entry(Plan(scheme_of(method))), csi)
