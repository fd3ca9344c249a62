"""Max-min and least power: a fixed point on targets for the rates.

Each user takes the Δ that would just bring it its target, and values its rate at what that costs.
For one antenna this is π_k ← Γ_k/μ_k, the power control of the dual uplink (Yu and Lan, 2007).
"""

import math
from typing import Any

import torch
from torch import Tensor

from satprecode._utils.segments import segment_sum
from satprecode.solvers.general.bounds import Certificate
from satprecode.solvers.general.goals import Goal
from satprecode.solvers.general.rounds import TINY, Round, Rounds, Variables
from satprecode.solvers.general.steps import Anderson

# The exponent by which a user's links share its power, for one antenna and for other terminals.
_SPLIT_STEPS = (2.0, 1.0)
# The acceleration starts afresh in the first rounds, and where a step has grown by this factor.
_PLAIN_ROUNDS = 2
_SETBACK = 2.0
# Without a certificate, the distance to the optimum is taken to be so many times a step's size,
# or what so many rounds have gained.
_STEPS_LEFT = 5
_PATIENCE = 40
# Steps this far under the tolerance will not close a gap that the resolution of the nulls leaves.
_STANDSTILL = 1e-5
# Where the limits cost this many times the power itself, the demands are out of reach.
_HOPELESS = 1e5
# No user starts with a higher π·g, summed over its links.
_FIRST_DUAL_POWER = 100


class _Targets(Goal):
    """What the two have in common.

    Args:
        is_convex: whether the bounds of `Certificate` hold.
        flux_slack: the share by which the protected points' true limits exceed those given.
    """

    tolerance = 1e-3

    def __init__(self, rounds: Rounds, *others: Any, is_convex: bool, flux_slack: float) -> None:
        super().__init__(rounds, *others)
        self._demand = self.criterion.demand_of(self.system).flatten() * rounds.is_served
        self._flux_slack = flux_slack
        self._is_plain = self.system.terminal.is_plain
        self._split_step = _SPLIT_STEPS[0 if self._is_plain else 1]
        self._anderson = Anderson(self._drop, rounds.drops)
        self._step_size = torch.full_like(self.score, math.inf)
        # The bound on the score at the limits as given, which the rounds can close in on.
        self._ceiling = torch.full_like(self.score, math.inf)
        if is_convex:
            self.bound = torch.full_like(self.score, 0 if self.criterion.is_cost else math.inf)

    def _bound_of(self, certificate: Certificate, slack: Tensor) -> Tensor:
        raise NotImplementedError

    def _distance(self, at: Round) -> Tensor:
        """Tighten the bound, and return how far each drop may still be from its optimum."""
        if self.bound is None:
            gain = self.gain_of(self.score, _PATIENCE) / self.score.abs()
            distance = gain.fmin(_STEPS_LEFT * self._step_size)
            return distance.where(self.score.isfinite(), math.inf)
        certificate = Certificate(self.rounds, at)
        sign = -1 if self.criterion.is_cost else 1
        slack = self._flux_slack * at.variables.point_price.sum()
        true = sign * self._bound_of(certificate, slack)
        given = sign * self._bound_of(certificate, 0 * slack) if slack else true
        self.bound = torch.where(self.is_running, sign * true.fmin(sign * self.bound), self.bound)
        self._ceiling = self._ceiling.fmin(given)
        gap = (self._ceiling - self.score) / self.score.abs().minimum(self._ceiling.abs())
        # Half of the tolerance is left for the slack.
        return gap.nan_to_num(math.inf) * (2 if slack else 1)

    def _followed(self, at: Round, proposal: Variables, number: int) -> Variables:
        rounds = self.rounds
        user_share = (
            rounds.is_served / rounds.total(rounds.is_served).clamp_min(1)[rounds.user_drop]
        )
        importance = rounds.importance(at, user_share)
        point = at.variables.flat_log()
        step = (proposal.flat_log() - point) * self.is_running[self._drop]
        size = segment_sum(importance * step.square(), self._drop, rounds.drops).sqrt()
        forget = (size > _SETBACK * self._step_size) | (number < _PLAIN_ROUNDS) | ~self.is_running
        self._step_size = size
        self.is_running &= size > _STANDSTILL * self.tolerance
        if not self._is_plain:
            return proposal.with_log(point + self._damping.shortened(step, importance))
        correction = self._anderson.correction(point, step, importance, forget)
        return proposal.with_log(point + step + correction)


class HighestShare(_Targets):
    """Max-min: the targets are the highest common share of the demands that the budget allows."""

    _share: Tensor | None = None

    def _bound_of(self, certificate: Certificate, slack: Tensor) -> Tensor:
        return certificate.highest_share(self._demand, slack)

    def step(self, variables: Variables, number: int) -> Variables:
        rounds = self.rounds
        at = rounds.at(variables)
        overload = rounds.overload(at).view(rounds.drops, -1).amax(1)
        if len(at.received.flux):
            overload = overload.maximum(at.received.flux.max())
        factor = 1 / (overload + TINY)[rounds.drop.power_price]
        rates = rounds.outcome(at, factor)[0].flatten()
        shares = torch.where(rounds.is_served, rates / self._demand, math.inf)
        self.offer(at, factor, shares.view(rounds.drops, -1).amin(1))
        self.is_running &= self._distance(at) > self.tolerance

        change = at.change_for(self._targets(at)).clamp(-20, 20) * rounds.is_served
        free = torch.zeros_like(at.load)
        worth = at.break_even * change.exp()
        new = rounds.proposal(at, change, worth, free, self._split_step)
        return self._followed(at, self._balanced(new, worth * rounds.noise_slope(at)), number)

    def _targets(self, at: Round) -> Tensor:
        """The rates at which the users' new powers would just spend the budget, by Newton."""
        rounds, problem = self.rounds, self.rounds.problem
        unit_cost = problem.limits.unit_cost(at.beams, at.duals)
        used = problem.per_user(
            at.variables.power * unit_cost * at.duals.power_price[problem.satellite]
        )
        at_points = (at.variables.point_price * at.received.flux).sum()
        scale = (1 + at_points / (rounds.total(used) + TINY)) / (rounds.budget(at.variables) + TINY)
        used = used * scale[rounds.user_drop]
        share = self._share
        if share is None:
            share = rounds.total(at.rate * rounds.is_served) / (rounds.total(self._demand) + TINY)
        for _ in range(4 if self._share is None else 2):
            target = share[rounds.user_drop] * self._demand
            growth = at.change_for(target).exp()
            slope = ((growth - 1) / at.streams + 1 / at.elasticity) * target * math.log(2)
            total = rounds.total(used * growth) + TINY
            step = -total.log() * total / (rounds.total(used * slope) + TINY)
            share = share.clamp_min(1e-30) * step.clamp(-2, 1).exp()
        self._share = share
        return share[rounds.user_drop] * self._demand

    def _balanced(self, new: Variables, noise_price: Tensor) -> Variables:
        """Only the prices' ratios matter. At the optimum, the noise costs as much as the budget."""
        rounds = self.rounds
        of_users = 1 / (rounds.total(noise_price) + TINY)
        of_limits = 1 / (rounds.budget(new) + TINY)
        limits = (
            field * of_limits[drop] for field, drop in zip(new[2:], rounds.drop[2:], strict=True)
        )
        return Variables(new.power, new.price * of_users[rounds.drop.price], *limits)


class LeastPower(_Targets):
    """The targets are the demands, and each watt costs at least 1.

    The rounds come from below and never quite arrive. So they aim past the demands, and short of
    the limits, by a margin that costs a small part of the distance that is left.
    """

    def first_variables(self) -> Variables:
        rounds = self.rounds
        watts = rounds.problem.power_w * rounds.sends
        self._unit_w = rounds.total(watts) / rounds.total(rounds.sends).clamp_min(1) + TINY
        self._power_cost = watts / self._unit_w[rounds.drop.power_price]
        first = self.best
        mean_price = rounds.budget(first) / rounds.total(rounds.sends).clamp_min(1) + TINY
        price = first.price / mean_price[rounds.drop.price]
        snr = rounds.problem.per_user(rounds.problem.snr)[rounds.users.price_user]
        return Variables(
            power=0.01 * first.power,
            price=price.minimum(_FIRST_DUAL_POWER / (snr + TINY)),
            power_price=self._power_cost + TINY,
            antenna_price=torch.zeros_like(first.antenna_price),
            point_price=first.point_price / mean_price[0],
        )

    def _bound_of(self, certificate: Certificate, slack: Tensor) -> Tensor:
        return certificate.least_cost(self._demand, self._power_cost, slack) * self._unit_w

    def step(self, variables: Variables, number: int) -> Variables:
        rounds = self.rounds
        power_price = variables.power_price.maximum(self._power_cost)
        at = rounds.at(variables._replace(power_price=power_price))
        change = at.change_for(self._demand).clamp(-20, 20) * rounds.is_served
        factor = rounds.within_limits(at, self._common_factor(at, change)[rounds.drop.power_price])
        rates, watts = rounds.outcome(at, factor)
        is_met = (rates >= self._demand.view_as(rates)).all(1)
        self.offer(at, factor, watts.sum(1).where(is_met, math.inf))

        distance = self._distance(at)
        all_power = rounds.total(self._power_cost)
        is_hopeless = rounds.budget(at.variables) > _HOPELESS * all_power
        is_hopeless |= -self._ceiling > all_power * self._unit_w
        self.is_running &= (distance > self.tolerance) & ~is_hopeless

        leverage = rounds.total(at.spend) / (rounds.total(at.load * self._power_cost) + TINY)
        affordable = 0.2 * (distance.clamp_max(0.1) / 10).clamp_min(self.tolerance)
        margin = affordable / leverage.clamp_min(1)
        own_margin = margin[rounds.user_drop]
        worth = at.break_even * (change - own_margin).exp()
        limit_margin = margin[rounds.drop.power_price]
        new = rounds.proposal(
            at, change + own_margin, worth, self._power_cost, self._split_step, limit_margin
        )
        return self._followed(at, new, number)

    def _common_factor(self, at: Round, change: Tensor) -> Tensor:
        """The one factor on all powers of a drop with which its neediest user is just content."""
        rounds = self.rounds
        noise_share = rounds.noise_slope(at) / at.elasticity
        room = (-change).expm1() + noise_share
        factor = torch.where(room > 0, noise_share / room, 1) * rounds.is_served
        return factor.view(rounds.drops, -1).amax(1) * (1 + 0.01 * self.tolerance)
