"""PriceNet's layer: the solver's step, with learned corrections.

The symbols are those of `satprecode.solvers.general.rounds`. The scales bring typical values to
about ±1. Trained weights depend on them and on their order.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from satprecode.nn.features import Features, Scale
from satprecode.nn.fleet.inputs import safe_log
from satprecode.nn.fleet.layers import corrections, head, satellite_mean
from satprecode.nn.fleet.neighbours import Neighbours
from satprecode.nn.prices.answers import Answer
from satprecode.solvers.fleet.variables import geometric_step
from satprecode.solvers.general.rounds import Round, Rounds, Variables

_SPLIT_STEP = 1.5
_LEAST_SHARE = 1e-9
_STEP = Scale(0, 0.5, -4, 4)
# The steps in logarithms, from which a layer's corrections are mixed.
_LINK_STEPS = ("split", "change", "change_of_cost", "change_of_load", "dearer")
_USER_STEPS = ("change", "change_of_price")
_SATELLITE_STEPS = ("change_of_load", "profit")
_INPUTS = {
    **dict.fromkeys((*_LINK_STEPS, "change_of_price", "profit", "log_load"), _STEP),
    "firmness": Scale(0.5, 0.5),
    "log_rate": Scale(1, 1, -5, 4),
    "rate": Scale(4, 4),
    "elasticity": Scale(1, 0.7),
    "noise_share": Scale(0.5, 0.3, 0, 1),
    "log_share": Scale(0, 2, -10, 6),
    "part_of_signal": Scale(0.2, 0.25),
    "log_gain": Scale(-1, 1.5, -10, 0),
    "log_wanted": Scale(1, 3, -10, 14),
    "log_leak": Scale(0.5, 1),
    "log_dual_power": Scale(2, 3, -8, 14),
    "power_share_of_cost": Scale(0.6, 0.3, 0, 1),
    "floor_share_of_price": Scale(0.3, 0.5, 0, 2),
    "log_price_over_mean": Scale(0, 1, -6, 4),
    "log_spend_over_mean": Scale(0, 1, -6, 4),
}


class PriceState(NamedTuple):
    """What the satellites hold between two layers. All but the variables is [serving link].

    Attributes:
        hidden: each link's features.
        null_depth: that of `Duals`, for the next beams.
        keep: the exponent of its loss of gain, by which a link's power grows with the next beams.
    """

    hidden: Tensor
    variables: Variables
    null_depth: Tensor
    keep: Tensor


def with_power(rounds: Rounds, variables: Variables, power: Tensor) -> Variables:
    """With these powers, scaled down on any satellite that they overload."""
    problem = rounds.problem
    load = problem.per_satellite(power)[problem.satellite]
    return variables._replace(power=(power + _LEAST_SHARE * load) / load.clamp_min(1))


def with_prices_times(rounds: Rounds, variables: Variables, factor: Tensor) -> Variables:
    """With the prices of each satellite's limits times its factor."""
    antenna_price = variables.antenna_price.view(len(factor), -1) * factor[:, None]
    return variables._replace(
        power_price=variables.power_price * factor, antenna_price=antenna_price.flatten()
    )


def _drop_mean(rounds: Rounds, values: Tensor, counts: Tensor) -> Tensor:
    """The mean in each drop of the users' or satellites' ``values`` that count."""
    return rounds.total(values * counts) / rounds.total(counts).clamp_min(1)


def _link_values(rounds: Rounds, at: Round, answer: Answer, new: Variables) -> dict[str, Tensor]:
    """`_INPUTS` of each serving link: how it fares, and how the solver would move it."""
    problem = rounds.problem
    user, satellite, drop = problem.user, problem.satellite, rounds.drop.power
    power, price = at.variables.power, at.duals.power_price
    part = power * at.slope / at.elasticity[user]
    step = safe_log(new.power) - safe_log(power)
    mean_step = safe_log(problem.per_user(part * step.exp()))
    new_cost = problem.interference_cost(at.beams, rounds.duals(new))
    growth = at.signal_growth(answer.change)
    benefit = at.slope * (answer.worth / (growth * answer.change.exp()))[user]
    profit = problem.per_satellite(new.power * (benefit - new_cost))
    load = problem.per_satellite(new.power)
    mean_price = _drop_mean(rounds, price, rounds.sends)
    mean_spend = _drop_mean(rounds, at.spend, rounds.is_served)
    of_users = {
        "change": answer.change,
        "dearer": mean_step - answer.change,
        "change_of_price": safe_log(answer.worth / (at.break_even * growth)),
        "firmness": answer.firmness,
        "log_rate": safe_log(at.rate.clamp_min(0)),
        "rate": at.rate,
        "elasticity": at.elasticity,
        "noise_share": rounds.noise_slope(at) / at.elasticity,
        "log_spend_over_mean": safe_log(at.spend / mean_spend[rounds.user_drop].clamp_min(1e-30)),
    }
    of_satellites = {
        "change_of_load": safe_log(load) - safe_log(at.load),
        "profit": (profit / (price * load + 1e-30)).clamp_min(0.02).log(),
        "log_load": safe_log(load),
        "floor_share_of_price": answer.least_power_price / price,
    }
    return {
        **dict(zip(of_users, torch.stack([*of_users.values()])[:, user], strict=True)),
        **{name: value[satellite] for name, value in of_satellites.items()},
        "split": step - mean_step[user],
        "change_of_cost": ((new_cost + new.power_price[satellite]) / at.cost).log(),
        "log_share": safe_log(problem.normalised(power, problem.load)),
        "part_of_signal": part,
        "log_gain": safe_log(at.beams.gain),
        "log_wanted": safe_log(at.received.wanted),
        "log_leak": at.received.leak.log1p(),
        "log_dual_power": safe_log(
            problem.link_prices(at.duals)[problem.victims.own] * problem.snr / price[satellite]
        ),
        "power_share_of_cost": price[satellite] / at.cost,
        "log_price_over_mean": safe_log(price[satellite] / mean_price[drop]),
    }


class PriceLayer(nn.Module):
    """Takes `Rounds.proposal`, and adds δ + Σ_i a_i·step_i to each log p, log π and log λ.

    A head puts out a and δ. It reads a link's features, with their means over its user's links, its
    satellite's, its drop's and its neighbours. It starts at 0, which leaves the solver's step.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.features = Features(_INPUTS)
        self.read = nn.Linear(len(_INPUTS), width)
        self.own = head(width, width, width)
        self.norm = nn.LayerNorm(width)
        self.from_user = nn.Linear(width, width)
        self.from_satellite = nn.Linear(2 * width, width)
        self.mix = head(2 * width, width, width)
        outputs = len(_LINK_STEPS + _USER_STEPS + _SATELLITE_STEPS) + 6
        self.advice = head(width, width, outputs)
        self.firm_advice = head(width, width, outputs)

    def forward(
        self, rounds: Rounds, neighbours: Neighbours, hidden: Tensor, at: Round, answer: Answer
    ) -> PriceState:
        problem = rounds.problem
        new = rounds.proposal(at, *answer[:3], _SPLIT_STEP)
        values = _link_values(rounds, at, answer, new)
        part = values["part_of_signal"]
        hidden = hidden + self.read(self.features(values))
        hidden = hidden + self.own(hidden)
        hidden = hidden + self._from_others(rounds, neighbours, self.norm(hidden), part)
        # The weakest user's rate suffers from small errors, so firm users get finer corrections.
        firmness = values["firmness"][:, None].to(hidden.dtype)
        mixed = (1 - firmness) * self.advice(hidden) / 2 + firmness * self.firm_advice(hidden) / 5
        advice = iter(corrections(mixed))

        def correction(*steps: str) -> Tensor:
            return sum((next(advice) * values[name].clamp(-3, 3) for name in steps), next(advice))

        power = new.power * correction(*_LINK_STEPS).clamp(-20, 20).exp()
        of_user = problem.per_user(part * correction(*_USER_STEPS)).clamp(-20, 20)
        reach = 0.7 + 0.3 * answer.firmness + problem.per_user(part * next(advice)).tanh() / 2
        owner = rounds.users.price_user
        price = geometric_step(at.variables.price, new.price, reach[owner]) * of_user.exp()[owner]
        of_satellite = satellite_mean(problem, correction(*_SATELLITE_STEPS)).clamp(-20, 20)
        new = with_prices_times(rounds, new._replace(price=price), of_satellite.exp())
        null_depth = next(advice).exp()
        return PriceState(hidden, with_power(rounds, new, power), null_depth, next(advice).tanh())

    def _from_others(
        self, rounds: Rounds, neighbours: Neighbours, seen: Tensor, part: Tensor
    ) -> Tensor:
        problem = rounds.problem
        of_user = self.from_user(problem.per_user(seen * part[:, None].to(seen.dtype)))
        means = satellite_mean(problem, seen).view(rounds.drops, -1, seen.shape[1])
        senders = rounds.total(rounds.sends).clamp_min(1)[:, None, None]
        of_drop = (means.sum(1, keepdim=True) / senders).expand_as(means)
        of_satellite = self.from_satellite(torch.cat([means, of_drop], -1).flatten(0, 1))
        around = seen + of_user.index_select(0, problem.user)
        around = around + of_satellite.index_select(0, problem.satellite)
        mixed: Tensor = self.mix(torch.cat([around, neighbours.mean(seen)], -1))
        return mixed
