"""Any differentiable criterion: each user's best response to the prices.

A gradient step overshoots where the utility bends sharply, as at a demand. So each user takes the
implicit step: the Δ at which its rate's worth *after* the step pays for its power,

    U′(R(Δ))·R′(Δ) = Σ_j p_j C_j·e^(Δ + Δ/η).

The last term keeps the step short, as in a proximal method. A user at its demand thus settles on
the price that holds it there.
"""

import functools
import math
from typing import Any

import torch
from torch import Tensor

from satprecode.criteria import Criterion
from satprecode.criteria.slopes import check_start, checked_value, slopes_of
from satprecode.solvers.general.goals import Goal
from satprecode.solvers.general.rounds import TINY, Round, Rounds, Variables

# η, the longest Δ, and the halvings of the search for Δ.
_REACH = 2.0
_MAX_CHANGE = 2.0
_HALVINGS = 6
_SPLIT_STEP = 1.5
_PRICE_STEP = 0.6
# The SNR rises from this share to all of it over the first rounds. At a low SNR, users can still be
# switched on and off.
_FIRST_SNR_SCALE = 0.05
_ANNEALING_ROUNDS = 10
_ROUNDS_A_WIDTH = 12
# For so many rounds, the best of several users in one place is preferred.
_TIE_ROUNDS = 20
# A drop has finished once so many rounds have gained less than the tolerance, with a mean Δ below
# the second number. The gain counts against what is at stake, or a share of what was at first.
_PATIENCE = 15
_RESTLESS = 0.5
_LEAST_STAKE = 0.05
# No power falls below this share of its satellite's, and no price below this share of the budget,
# so that a user can come back.
_LEAST_POWER = 1e-9
_LEAST_PRICE = 1e-14
# At a kink all prices can fall for ever. They start near 1, and stop here.
_FREE = 1e-40


def worth_and_cost(
    rounds: Rounds, system: Any, criterion: Criterion, at: Round, rate: Tensor, width: float
) -> tuple[Tensor, Tensor]:
    """What a nat of each rate is worth, and what each satellite's whole power costs."""
    limit_w = rounds.problem.power_w
    rates = (rate.clamp_min(0) * rounds.is_served).view(rounds.drops, -1)
    watts = (at.load * limit_w).view(rounds.drops, -1)
    by_rate, by_watt = slopes_of(criterion, rates, watts, system, width)
    worth = by_rate.flatten() * rounds.is_served / math.log(2)
    return worth.clamp_min(0), (-by_watt.flatten() * limit_w).clamp_min(0)


class Ascent(Goal):
    """Climbs `Criterion.smoothed`, whose kinks it sharpens in stages."""

    tolerance = 2e-5
    _unit: Tensor | None = None

    @functools.cached_property
    def _tie_breaks(self) -> Tensor:
        return self.rounds.problem.tie_breaks()

    def step(self, variables: Variables, number: int) -> Variables:
        rounds, widths = self.rounds, self.criterion.widths
        stage = (number - _ANNEALING_ROUNDS) // _ROUNDS_A_WIDTH
        width = widths[min(max(stage, 0), len(widths) - 1)]
        at = rounds.at(variables, _FIRST_SNR_SCALE ** max(1 - number / _ANNEALING_ROUNDS, 0))
        factor = rounds.within_limits(at, torch.ones_like(at.load))
        rates, watts = rounds.outcome(at, factor)
        self.offer(at, factor, checked_value(self.criterion, rates, watts, self.system))

        worth, power_cost = worth_and_cost(rounds, self.system, self.criterion, at, at.rate, width)
        at_stake = rounds.total(worth * at.elasticity) + rounds.total(power_cost * at.load)
        merit = self.criterion.smoothed(rates.clone(), watts.clone(), self.system, width)
        if self._unit is None:  # The criterion's unit is arbitrary, and the prices start near 1.
            check_start(self.criterion, merit[self.is_running], at_stake[self.is_running])
            self._least_stake = _LEAST_STAKE * at_stake
            self._unit = (at_stake / rounds.total(at.spend)).clamp_min(1e-100)

        unit = self._unit[rounds.user_drop]
        if number < _TIE_ROUNDS:
            unit = unit / self._tie_breaks
        change, worth = self._best_response(at, worth, width, unit)
        if stage >= len(widths) - 1:
            enough = self.tolerance * at_stake.maximum(self._least_stake)
            # At a kink the value stands still, while the users still take long steps.
            swing = rounds.total(at.spend * change.abs()) / rounds.total(at.spend)
            self.is_running &= (self.gain_of(merit, _PATIENCE) > enough) | (swing > _RESTLESS)
        least_price = (power_cost / self._unit[rounds.drop.power_price]).clamp_min(_FREE)
        new = rounds.proposal(at, change, worth, least_price, _SPLIT_STEP)
        least = _LEAST_POWER * at.load[rounds.problem.satellite]
        return self._damped(at, new._replace(power=new.power.maximum(least)))

    def _best_response(
        self, at: Round, worth: Tensor, width: float, unit: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Each user's Δ, by bisection for all at once, and the factor on its prices."""
        break_even = at.break_even * unit
        explicit = _REACH * ((worth + TINY) / break_even).log()
        interval = explicit.clamp(-_MAX_CHANGE, _MAX_CHANGE)
        change = torch.zeros_like(interval)
        is_capped = explicit != interval
        for _ in range(_HALVINGS):
            interval = interval / 2
            trial = change + interval
            growth = at.signal_growth(trial)
            rate = at.rate + at.streams * growth.log2()
            worth = worth_and_cost(self.rounds, self.system, self.criterion, at, rate, width)[0]
            excess = ((worth + TINY) / (break_even * growth)).log() - trial / _REACH
            goes_further = excess * interval > 0
            change = torch.where(goes_further, trial, change)
            is_capped &= goes_further
        change = (change + interval / 2) * self.rounds.is_served
        settled = at.break_even * (change / _REACH).exp()
        # A user whose step was cut short has not reached the point where its worth is its cost.
        worth = torch.where(is_capped, worth / (unit * growth), settled)
        return change, worth.maximum(1e-3 * settled) * change.exp()

    def _damped(self, at: Round, new: Variables) -> Variables:
        """Part of the way to the proposal, and less in a drop whose steps swing to and fro."""
        rounds = self.rounds
        is_served = rounds.is_served[rounds.users.price_user]
        least = _LEAST_PRICE * rounds.budget(new)[rounds.drop.price] * is_served
        price = at.variables.price.maximum(least)
        point = at.variables._replace(price=price).flat_log()
        new = new._replace(
            price=price ** (1 - _PRICE_STEP) * new.price.maximum(least) ** _PRICE_STEP
        )
        step = (new.flat_log() - point) * self.is_running[self._drop]
        importance = rounds.importance(at, at.spend / rounds.total(at.spend)[rounds.user_drop])
        return new.with_log(point + self._damping.shortened(step, importance))
