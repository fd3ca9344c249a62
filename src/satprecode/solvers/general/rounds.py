"""The part of a round that is the same under every criterion.

The symbols are those of `satprecode.solvers.fleet.problem`. A round forms the beams at the present
prices. A link's power then costs C_j: its interference at the victims' prices, plus its part of the
satellite's limits at theirs. Each user moves its power to the links that bring most for that cost,
and scales it by a factor e^Δ. Only Δ, and the worth that the user then puts on its rate, depend on
the criterion. Last, each limit's price is multiplied by a power of its load.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode._utils.segments import segment_sum
from satprecode.criteria.sum_rate import SumRate
from satprecode.solvers.fleet.problem import FleetProblem
from satprecode.solvers.fleet.users import Users
from satprecode.solvers.fleet.variables import Beamformers, Duals, ReceivedPowers
from satprecode.system.protection import back_off

TINY = 1e-200
# The exponents of a load, by which the price of a satellite, an antenna and a point changes.
_POWER_STEP = 0.5
_ANTENNA_STEP = 0.5
_POINT_STEP = 0.7
# No price or power falls below this share of its peers, so that it can come back.
_LEAST_SHARE = 1e-10


class Variables(NamedTuple):
    """What changes from round to round. All of it is positive.

    Attributes:
        power: p_j, [serving link].
        price: of each unwanted power at the users, as `Users` lists them.
        power_price: of each satellite's total power, [satellite].
        antenna_price: of each antenna's power, with that of the total in it,
            [satellite × antenna]. It is empty without antenna limits.
        point_price: [point].
    """

    power: Tensor
    price: Tensor
    power_price: Tensor
    antenna_price: Tensor
    point_price: Tensor

    def flat_log(self) -> Tensor:
        return (torch.cat(self) + TINY).log()

    def with_log(self, flat: Tensor) -> "Variables":
        """The inverse of `flat_log`."""
        return Variables(*flat.exp().split([len(field) for field in self]))


class Round(NamedTuple):
    """What some variables bring about.

    Attributes:
        cost: C_j, [serving link].
        slope: ∂R_k/∂p_j in nats, [serving link].
        unit_price: what `Variables.price` would be if a nat of each user's rate were worth 1.
        rate: R_k in bit/s/Hz, [user].
        elasticity: the nats that each user gains as all its powers grow, ∂R_k/∂Δ.
        spend: Σ_j p_j C_j, [user].
        load: each satellite's power over its limit.
        antenna_load: each antenna's, [satellite, antenna or 0].
    """

    variables: Variables
    duals: Duals
    beams: Beamformers
    received: ReceivedPowers
    cost: Tensor
    slope: Tensor
    unit_price: Tensor
    rate: Tensor
    elasticity: Tensor
    spend: Tensor
    load: Tensor
    antenna_load: Tensor

    @property
    def streams(self) -> Tensor:
        """n of the model R(Δ) = R + n·log₂(1 + (e^Δ − 1)·elasticity/n).

        With n = 1 it is exact for one stream. For more it has the right value and slope.
        """
        return self.elasticity.clamp_min(1)

    @property
    def break_even(self) -> Tensor:
        """The worth of a nat at which each user's powers earn just what they cost."""
        return self.spend / self.elasticity

    def signal_growth(self, change: Tensor) -> Tensor:
        """The factor on 2^(R/n) if each user's powers grow by e^change."""
        return 1 + self.elasticity / self.streams * change.expm1()

    def change_for(self, rate: Tensor) -> Tensor:
        """The Δ with which each user would get this rate, if no other user moved."""
        growth = ((rate - self.rate) * math.log(2) / self.streams).clamp_max(60).expm1()
        return (growth * self.streams / self.elasticity).clamp(1e-9 - 1, 1e100).log1p()


class Rounds:
    """The steps of a round, for several drops at once.

    Attributes:
        drop: for each entry of the variables, its drop.
        user_drop: each user's drop.
        is_served: whether each user has a serving link.
        sends: whether each satellite has one.
    """

    def __init__(self, problem: FleetProblem, users: Users) -> None:
        self.problem = problem
        self.users = users
        fleet = problem.fleet
        drops = torch.arange(len(fleet), device=fleet.device)
        self.drops = len(drops)
        self.user_drop = drops.repeat_interleave(fleet.num_users)
        satellite_drop = drops.repeat_interleave(fleet.num_satellites)
        self._antennas = fleet.num_antennas if problem.limits.has_antenna_limit else 0
        self.drop = Variables(
            satellite_drop[problem.satellite],
            self.user_drop[users.price_user],
            satellite_drop,
            satellite_drop.repeat_interleave(self._antennas),
            drops.new_zeros(problem.num_points),  # Only one drop at a time has zones.
        )
        self.is_served = problem.per_user(problem.snr) > 0
        self.sends = problem.load > 0
        self._ones = torch.ones_like(problem.weight)

    def total(self, values: Tensor) -> Tensor:
        """The sum in each drop of a value for each user, or for each satellite."""
        return values.view(self.drops, -1).sum(1)

    def first_variables(self) -> Variables:
        """Regularised zero-forcing, with all power shared by the links' gains."""
        problem = self.problem
        duals = problem.first_duals()
        return Variables(
            problem.normalised(problem.snr),
            duals.user_price[self.users.price_user],
            duals.power_price,
            duals.power_price.repeat_interleave(self._antennas),
            duals.point_price,
        )

    def _antenna_price(self, variables: Variables) -> Tensor:
        """[satellite, antenna or 0], and never under the price of the total."""
        by_satellite = variables.antenna_price.view(len(self.sends), self._antennas)
        return torch.maximum(by_satellite, variables.power_price[:, None])

    def _mean_price(self, variables: Variables) -> Tensor:
        """λ_s."""
        return self._antenna_price(variables).mean(1) if self._antennas else variables.power_price

    def budget(self, variables: Variables) -> Tensor:
        """B [drop]: the sum of all limits, each at its price."""
        own = variables.power_price
        if self._antennas:
            extra = self._antenna_price(variables) - own[:, None]
            own = own + self.problem.limits.antenna_limit * extra.sum(1)
        return self.total(own * self.sends) + variables.point_price.sum()

    def _resolved(self, variables: Variables) -> Variables:
        """With λ raised wherever it is too far under its victims' prices for the beams' solve."""
        victims = self.problem.victims
        weight = self.users.link_price(variables.price, variables.point_price) * victims.snr
        power_price = variables.power_price.scatter_reduce(
            0, victims.satellite, weight / self.problem.space.max_dual_power, "amax"
        )
        return variables._replace(power_price=power_price)

    def duals(self, variables: Variables) -> Duals:
        antenna_price = self._antenna_price(variables) / variables.power_price[:, None]
        link_price = self.users.link_price(variables.price, variables.point_price)
        prices = (self._ones, variables.point_price, self._mean_price(variables), antenna_price)
        return Duals(*prices, link_price=link_price)

    def at(
        self, variables: Variables, snr_scale: float = 1.0, beams: Beamformers | None = None
    ) -> Round:
        """What these beams, or new ones, bring and cost, with all SNRs times ``snr_scale``."""
        problem = self.problem
        variables = self._resolved(variables)
        duals = self.duals(variables)
        power = variables.power
        beams = beams or problem.form_beams(duals)
        received = problem.received_powers(beams, power, snr_scale)
        # Each user later scales the prices of the plain sum rate by what its rate is worth.
        answer = self.users.prices(received, SumRate(), self._ones, snr_scale)
        slope = answer.marginal_utility * (snr_scale * problem.snr * beams.gain) + TINY
        own_cost = duals.power_price[problem.satellite] * problem.limits.unit_cost(beams, duals)
        cost = problem.interference_cost(beams, duals) + own_cost
        antenna_load = duals.antenna_price
        if self._antennas:
            antenna_load = problem.limits.overload(beams, power)
        return Round(
            variables,
            duals,
            beams,
            received,
            cost,
            slope,
            unit_price=snr_scale * answer.price,
            rate=answer.rate,
            elasticity=problem.per_user(power * slope) + TINY,
            spend=problem.per_user(power * cost) + TINY,
            load=problem.per_satellite(power),
            antenna_load=antenna_load,
        )

    def noise_slope(self, at: Round) -> Tensor:
        """−∂R_k/∂(noise) in nats. A rate stays as it is if all powers and the noise grow alike."""
        charged = at.unit_price * self.users.interference(at.received)
        by_interference = segment_sum(charged, self.users.price_user, len(at.rate))
        return (at.elasticity - by_interference).clamp_min(0) * self.is_served

    def overload(self, at: Round) -> Tensor:
        """For each satellite, the highest load of its total and its antennas."""
        return torch.cat([at.load[:, None], at.antenna_load], 1).amax(1)

    def within_limits(self, at: Round, factor: Tensor) -> Tensor:
        """The factors on the satellites' powers nearest to these that keep all limits."""
        problem = self.problem
        factor = torch.minimum(factor, 1 / (self.overload(at) + TINY))
        if not problem.num_points:
            return factor
        victims = problem.victims
        to_points = victims.victim >= problem.num_users
        satellite = victims.satellite[to_points]
        flux = at.received.by_victim_link[to_points] * factor[satellite]
        point = victims.victim[to_points] - problem.num_users
        return factor * back_off(flux, satellite, point, len(factor), problem.num_points)

    def outcome(self, at: Round, factor: Tensor) -> tuple[Tensor, Tensor]:
        """The rates [drop, user] and watts [drop, satellite], at these factors on the powers."""
        problem = self.problem
        power = at.variables.power * factor[problem.satellite]
        arriving = at.received.by_victim_link * factor[problem.victims.satellite]
        rate = self.users.rate(problem.summed(at.beams, power, arriving)) * self.is_served
        watts = at.load * factor * problem.power_w
        return rate.clamp_min(0).view(self.drops, -1), watts.view(self.drops, -1)

    def proposal(
        self,
        at: Round,
        change: Tensor,
        worth: Tensor,
        least_power_price: Tensor,
        split_step: float,
        margin: Tensor | float = 0.0,
    ) -> Variables:
        """The next variables.

        Args:
            change: each user's Δ.
            worth: the factor on each user's `Round.unit_price`.
            least_power_price: what the criterion itself charges for a satellite's power.
            split_step: the exponent of a link's benefit over its cost, by which its share of its
                user's power changes. With 2 it is a step of the power method.
            margin: the share by which to stay under each satellite's limits, [satellite].
        """
        problem = self.problem
        old = at.variables
        ratio = at.slope * at.break_even[problem.user] / at.cost
        power = old.power * ratio.clamp(0.02, 50) ** split_step
        scale = at.spend * change.exp() / (problem.per_user(power * at.cost) + TINY)
        power = power * scale[problem.user]
        power = torch.maximum(power, _LEAST_SHARE * problem.per_user(power)[problem.user])

        load = problem.per_satellite(power) * (1 + margin)
        least = _LEAST_SHARE * self.budget(old)
        power_price = old.power_price * load.clamp(0.05, 20) ** _POWER_STEP
        power_price = power_price.maximum(least_power_price).maximum(least[self.drop.power_price])
        antenna_load = at.antenna_load * (load / (at.load + TINY))[:, None]
        antenna_price = self._antenna_price(old) * antenna_load.clamp(0.05, 20) ** _ANTENNA_STEP
        flux = at.received.flux * (load.sum() / (at.load.sum() + TINY))
        new = Variables(
            power,
            at.unit_price * (worth * self.is_served)[self.users.price_user],
            power_price,
            antenna_price.maximum(power_price[:, None]).flatten(),
            (old.point_price * flux.clamp(0.3, 30) ** _POINT_STEP).maximum(least[0]),
        )
        new = self._resolved(new)
        # A satellite whose power has become dearer will be asked for less of it.
        rise = (self._mean_price(new) - at.duals.power_price)[problem.satellite]
        dearer = (1 + rise / at.cost).clamp_min(0.1)
        return new._replace(power=power / dearer)

    def importance(self, at: Round, user_share: Tensor) -> Tensor:
        """How much a step of each variable matters, given each user's share of that."""
        problem = self.problem
        variables = at.variables
        owner = self.users.price_user
        charged = variables.price * (self.users.interference(at.received) + 1e-9)
        budget = self.budget(variables)
        antenna_limit = problem.limits.antenna_limit if self._antennas else 0
        return torch.cat(
            [
                variables.power * at.cost * (user_share / at.spend)[problem.user],
                charged * (user_share / (segment_sum(charged, owner, len(at.rate)) + TINY))[owner],
                variables.power_price * self.sends / (budget + TINY)[self.drop.power_price],
                variables.antenna_price * antenna_limit / (budget + TINY)[self.drop.antenna_price],
                variables.point_price / budget[0],
            ]
        )
