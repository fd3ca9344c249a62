"""What a scheme costs for one drop: its parameters, FLOPs, time and rounds of messages."""

import statistics
import time
from typing import Any, NamedTuple

import torch

from satprecode._utils.parallel import torch_threads
from satprecode.api.scheme import in_evaluation_mode
from satprecode.benchmark.entrants import Entrant, SchemeEntrant
from satprecode.benchmark.flops import count_flops
from satprecode.benchmark.frozen import FLEET_TRACKS, Case
from satprecode.benchmark.scoring import about_case
from satprecode.kernels.library import PLAIN, on_path

# A cluster is timed in a batch of up to so many drops.
_TIMED_DROPS = 8
# A time is the median of so many runs, or of as many as begin within the budget.
_REPEATS = 7
_BUDGET_S = 1.0


class Costs(NamedTuple):
    """Each is None where it is not known, as for precoder files or a scheme written in NumPy.

    Attributes:
        uncounted: the names of the operations that ``flops`` leaves out, with spaces between them.
    """

    parameters: int | None = None
    flops: float | None = None
    seconds: float | None = None
    rounds: int | None = None
    uncounted: str = ""


@torch.no_grad()
def costs_on(case: Case, entrant: Entrant, name: str, path: str) -> Costs:
    """From CSI to antenna weights on one core. The time is that on the kernels of ``path``."""
    if not isinstance(entrant, SchemeEntrant):
        return Costs(rounds=entrant.rounds if case.track in FLEET_TRACKS else None)
    system: Any = case.load()[:_TIMED_DROPS]
    with about_case(name, case), torch_threads(1), in_evaluation_mode([entrant.scheme]):
        with on_path(PLAIN):
            flops, uncounted = count_flops(lambda: entrant.run_alone(case, system))
        times: list[float] = []
        with on_path(path):
            while len(times) < _REPEATS and sum(times) < _BUDGET_S:
                start = time.perf_counter()
                entrant.precode(case, system)
                times.append(time.perf_counter() - start)
    network = entrant.network
    # With less than one operation for each weight that it sends, the work is done outside PyTorch.
    is_counted = flops >= len(system) * system.num_users * system.num_antennas
    return Costs(
        parameters=None if network is None else sum(p.numel() for p in network.parameters()),
        flops=flops / len(system) if is_counted else None,
        seconds=statistics.median(times) / len(system),
        rounds=entrant.declared_rounds(system) if case.track in FLEET_TRACKS else None,
        uncounted=" ".join(uncounted),
    )
