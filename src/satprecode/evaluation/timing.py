"""Time schemes side by side on one core."""

import time
from collections.abc import Callable, Mapping

import numpy as np
import torch

from satprecode._utils.parallel import torch_threads
from satprecode.api.methods import Method
from satprecode.evaluation.compare import sent_weights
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


def precoding_job(method: Method, csi: CSI) -> Callable[[], object]:
    """All the work from CSI to antenna weights, in the batches that ``precode`` uses."""

    @fused_kernels()
    def job() -> None:
        for _, chunk in csi.chunks(antennas=True):
            sent_weights(chunk, method)

    return job
