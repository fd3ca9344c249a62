"""Random criteria, demands and terminals, to train one network for all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from satprecode._utils.checks import check_list, check_number, store
from satprecode.criteria import Criterion, MaxMin, MinPower, SumRate
from satprecode.criteria.names import NAMED, as_criterion
from satprecode.scenario.random_areas import Task, aimed_at
from satprecode.solvers.general.solver import run_rounds
from satprecode.system.terminal import RECEIVERS, Terminal

_ARRAYS = ((1, 2), (2, 2), (2, 2), (3, 3), (4, 4))
# So many rounds of the solver tell well enough what all users can get at once.
_ROUNDS = 8


@dataclass(frozen=True)
class RandomProblems:
    """Gives each area a criterion, and any demands and terminal that its scenario leaves open.

    Attributes:
        criteria: equally likely ones, or their names.
        terminal_share: the share of the areas whose users get a random array and receiver.
    """

    criteria: Sequence[Any] = tuple(NAMED)
    terminal_share: float = 0.3

    def __post_init__(self) -> None:
        store(self, criteria=tuple(map(as_criterion, check_list("criteria", self.criteria))))
        check_number("terminal_share", self.terminal_share, 0, 1)

    def posed(self, task: Task, rng: np.random.Generator) -> Task:
        criterion = self.criteria[int(rng.integers(len(self.criteria)))]
        fleet = task.fleet
        if criterion == SumRate():
            criterion = SumRate(task.fairness)
        if rng.random() < self.terminal_share and fleet.terminal == Terminal():
            terminal = Terminal(_ARRAYS[rng.integers(len(_ARRAYS))], str(rng.choice(RECEIVERS)))
            fleet = fleet.replace(terminal=terminal)
        task = aimed_at(task._replace(fleet=fleet), criterion)
        is_wanted = criterion.name not in ("sum_rate", "energy_efficiency")
        return _with_demands(task, criterion, rng) if is_wanted and fleet.demand is None else task


def _with_demands(task: Task, criterion: Criterion, rng: np.random.Generator) -> Task:
    """Equal or unequal ones, which can all be met only for the least power."""
    spread = max(rng.uniform(-0.7, 1.4), 0)
    demand = torch.from_numpy(np.exp(spread * rng.uniform(-1, 1, task.fleet.noise_w.shape)))
    is_seen = task.fleet.user[task.fleet.may_serve].bincount(minlength=demand.numel()) > 0
    fleet = task.fleet.replace(demand=demand * is_seen.view_as(demand))
    if criterion != MaxMin():
        found = run_rounds(fleet, MaxMin(), task.serving_satellites, None, _ROUNDS, task.protection)
        share = MaxMin().of_rates(found.rates, fleet.power_w, fleet).nan_to_num(posinf=0)[:, None]
        level = rng.uniform(0.7, 1) if criterion == MinPower() else rng.uniform(1.1, 3)
        fleet = fleet.replace(demand=(fleet.demand * share * level).clamp_max(60))
    return task._replace(fleet=fleet)
