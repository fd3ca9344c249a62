"""How the users answer a round's prices. This is all that PriceNet learns of the criterion.

The symbols are those of `satprecode.solvers.general.rounds`. Unlike the solver's steps, these keep
no history and are differentiable, and trained weights depend on them.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from satprecode.criteria import Criterion
from satprecode.criteria.slopes import check_start
from satprecode.nn.fleet.inputs import safe_log
from satprecode.solvers.general.ascent import worth_and_cost
from satprecode.solvers.general.rounds import Round, Rounds

_TINY = 1e-30
# η of `satprecode.solvers.general.ascent`, the longest Δ, and the halvings of the search for Δ.
_REACH = 2.0
_MAX_CHANGE = 3.0
_HALVINGS = 3
# Power control comes from below and never quite arrives, so it aims this share past the demands.
_MARGIN = 2e-4


class Answer(NamedTuple):
    """The arguments of `Rounds.proposal`, and each user's firmness.

    That is 1 for a user who holds to its rate at any price, and 0 for one who values every bit
    alike.
    """

    change: Tensor
    worth: Tensor
    least_power_price: Tensor
    firmness: Tensor


class BestResponse:
    """For any criterion: each user takes the Δ at which its rate's worth pays for its power."""

    def __init__(self, rounds: Rounds, system: Any, criterion: Criterion) -> None:
        self.rounds = rounds
        self.criterion = criterion
        self._slopes = partial(worth_and_cost, rounds, system, criterion)
        self._unit: Tensor | None = None

    def __call__(self, at: Round, progress: float) -> Answer:
        """The criterion's kinks grow sharper as ``progress`` goes from 0 to 1."""
        rounds, widths = self.rounds, self.criterion.widths
        width = widths[0] ** (1 - 0.7 * progress) * widths[-1] ** (0.7 * progress)
        if self._unit is None:  # The criterion's unit is arbitrary, and the prices start near 1.
            worth, power_cost = self._slopes(at, at.rate, width)
            at_stake = rounds.total(worth * at.elasticity) + rounds.total(power_cost * at.load)
            stakes = at_stake[rounds.total(rounds.is_served) > 0]
            check_start(self.criterion, stakes, stakes)
            self._unit = (at_stake / rounds.total(at.spend)).clamp_min(1e-100)
        unit = self._unit

        def excess(change: Tensor) -> tuple[Tensor, Tensor]:
            growth = at.signal_growth(change)
            worth, power_cost = self._slopes(at, at.rate + at.streams * growth.log2(), width)
            gain = safe_log(worth / unit[rounds.user_drop]) - safe_log(at.break_even * growth)
            return gain - change / _REACH, power_cost

        # Bisection comes close, and one step of Newton's method carries the gradient.
        near = torch.zeros_like(at.rate)
        interval = _MAX_CHANGE
        with torch.no_grad():
            for _ in range(_HALVINGS):
                interval /= 2
                near = near + interval * excess(near)[0].sign()
            beside = excess(near + 0.1)[0]
        left, power_cost = excess(near)
        slope = ((left.detach() - beside) / 0.1).clamp_min(1 / _REACH)
        step = (left / slope).clamp(-2 * interval, 2 * interval)
        change = (near + step) * rounds.is_served
        # A user whose step was cut short has not reached the point where its worth is its cost.
        rest = (left - slope * step).clamp(-7, 7)
        worth = at.break_even * (change + change / _REACH + rest).exp()
        firmness = (1 - (1 + 1 / _REACH) / slope).clamp_min(0)
        return Answer(change, worth, power_cost / unit[rounds.drop.power_price], firmness)


class Targets:
    """For max-min and the least power: each user takes the Δ that would bring it its target."""

    def __init__(self, rounds: Rounds, system: Any, criterion: Criterion) -> None:
        self.rounds = rounds
        self.demand = criterion.demand_of(system).flatten() * rounds.is_served
        self._saves_power = criterion.is_cost
        watts = rounds.problem.power_w * rounds.sends
        watt_price = rounds.budget(rounds.first_variables()) / (rounds.total(watts) + _TINY)
        self._power_cost = watts * watt_price[rounds.drop.power_price] * self._saves_power

    def is_short(self, at: Round) -> Tensor:
        """Whether each drop misses a demand."""
        return self.rounds.total(at.rate < self.demand) > 0

    def change(self, at: Round) -> tuple[Tensor, Tensor]:
        """Each user's Δ, and what each drop's power then costs at the satellites' prices.

        For max-min, the targets are the share of the demands that would just spend the budget.
        """
        rounds, problem = self.rounds, self.rounds.problem
        price = at.duals.power_price.maximum(self._power_cost)
        used = problem.per_user(at.variables.power * price[problem.satellite])
        target = self.demand * (1 + _MARGIN)
        if not self._saves_power:
            budget = rounds.total(price * rounds.sends) + _TINY
            spent = rounds.total(used) + _TINY
            by_bit = math.log(2) * used / (at.elasticity + 1e-3)
            room = spent * (budget / spent).log() + rounds.total(by_bit * at.rate)
            share = room / (rounds.total(by_bit * self.demand) + _TINY)
            target = self.demand * share[rounds.user_drop]
        change = at.change_for(target).clamp(-8, 8) * rounds.is_served
        cost = rounds.total(used * change.exp()) + _TINY
        if self._saves_power:
            return change, cost
        return change + (budget / cost).log()[rounds.user_drop], budget

    def __call__(self, at: Round, progress: float) -> Answer:
        """At the optimum the noise costs the users as much as the power, which sets their scale."""
        rounds = self.rounds
        change, cost = self.change(at)
        worth = at.break_even * change.exp()
        scale = cost / (rounds.total(worth * rounds.noise_slope(at)) + _TINY)
        worth = worth * scale[rounds.user_drop]
        return Answer(change, worth, self._power_cost, torch.ones_like(change))
