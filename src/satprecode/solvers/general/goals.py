"""What the solver keeps of its rounds: each drop's best precoder, and whether it has finished."""

import math
from typing import Any

import torch
from torch import Tensor

from satprecode.criteria.base import Criterion
from satprecode.solvers.general.rounds import Round, Rounds, Variables
from satprecode.solvers.general.steps import Damping


class Goal:
    """One way to pursue a criterion. A subclass gives `step`.

    A round's precoder replaces a drop's best one only if its value is no worse, so more rounds
    never lose. A drop that has finished is left alone, whatever the rest of its batch does.

    Attributes:
        best: the variables of each drop's best precoder, with its powers within all limits.
        score: its value under the solver's model, negated for a cost, [drop].
        bound: the proven limit of the value, or None.
        iterations: the rounds that each drop has taken.
        is_running: the drops that have not finished.
    """

    tolerance: float
    bound: Tensor | None = None

    def __init__(
        self, rounds: Rounds, system: Any, criterion: Criterion, tolerance: float | None
    ) -> None:
        self.rounds = rounds
        self.system = system
        self.criterion = criterion
        self.tolerance = tolerance or self.tolerance
        self.best = rounds.first_variables()
        self.score = system.power_w.new_full((len(system),), -math.inf)
        self.iterations = torch.zeros_like(self.score, dtype=torch.int64)
        self.is_running = rounds.total(rounds.is_served) > 0
        self._drop = torch.cat(rounds.drop)
        self._damping = Damping(self._drop, rounds.drops)
        self._merits: list[Tensor] = []

    def gain_of(self, merit: Tensor, patience: int) -> Tensor:
        """How far the highest merit has risen in so many rounds. Before those, it is ∞."""
        self._merits.append(merit.maximum(self._merits[-1]) if self._merits else merit)
        if len(self._merits) <= patience:
            return torch.full_like(merit, math.inf)
        return (self._merits[-1] - self._merits.pop(0)).nan_to_num(math.inf)

    def first_variables(self) -> Variables:
        return self.best

    def step(self, variables: Variables, number: int) -> Variables:
        """Take the round of this number, from 0, and return the next one's variables."""
        raise NotImplementedError

    def offer(self, at: Round, factor: Tensor, value: Tensor) -> None:
        """Keep the round's beams, with each satellite's power scaled, where they are no worse."""
        score = -value if self.criterion.is_cost else value
        is_better = self.is_running & (score >= self.score)
        self.score = torch.where(is_better, score, self.score)
        power = at.variables.power * factor[self.rounds.problem.satellite]
        fields = zip(at.variables._replace(power=power), self.best, self.rounds.drop, strict=True)
        self.best = Variables(*(new.where(is_better[drop], old) for new, old, drop in fields))
