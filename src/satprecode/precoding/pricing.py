"""What fixed beams deliver at given powers, and what one more watt on each is worth.

Powers here are shares of each satellite's limit, and ``snr`` is that of its whole power.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.kernels.zero_forcing import zero_forcing
from satprecode.precoding.utility import Objective, utility
from satprecode.shapes import Pairs, PerLink

_SMALL = 1e-12
# In bit/s/Hz. It bounds what a fair utility would pay for a user who has nothing.
_MIN_RATE = 1e-2
# Power keeps a price of this share of what it earns, even where it costs others more than that.
_MIN_PROFIT = 0.01


class BeamGains(NamedTuple):
    """Zero-forcing beams of unit power.

    Attributes:
        beams: their coefficients before normalisation.
        norm: the power of those coefficients.
        own: each beam's power gain towards its user.
        cross: power gains towards the others, unnormalised.
    """

    beams: Pairs
    norm: PerLink
    own: PerLink
    cross: Pairs


def beam_gains(gram: Pairs, loading: PerLink) -> BeamGains:
    beams, power, own, cross = zero_forcing(gram, loading)
    norm = power.clamp_min(1e-20)
    return BeamGains(beams, norm, own / norm, cross)


class Prices(NamedTuple):
    """The first-order terms of the utility, per link unless noted.

    At a stationary point ``benefit = cost + multiplier`` on every link with power, and the beams
    are those of ``loading``.

    Attributes:
        benefit: the gain to the link's user, per unit of the link's power.
        cost: the loss to the other users.
        multiplier: λ_s, what the satellite's power is worth, [drop, satellite, 1].
        loading: c_k γ_k / λ_s, for what interference costs user k.
        wanted: the power that the link brings its user.
        leak: the interference that its satellite brings that user.
        signal: [drop, 1, user].
        disturbance: interference plus noise, [drop, 1, user].
    """

    benefit: PerLink
    cost: PerLink
    multiplier: Tensor
    loading: PerLink
    wanted: PerLink
    leak: PerLink
    signal: Tensor
    disturbance: Tensor


class Demand(NamedTuple):
    """What beams are priced for: the α-fair utility, with α = ``fairness``, of the goal's rates.

    ``weight`` is [drop, 1, user].
    """

    snr: PerLink
    coherence: PerLink
    weight: Tensor
    goal: Objective
    fairness: float


def coherent_amplitude(wanted: Tensor, coherence: Tensor) -> Tensor:
    """What a link of this received power adds to its user's mean signal."""
    return (wanted * coherence + _SMALL**2).sqrt()


def combining_gain(coherence: Tensor, mean: Tensor, coherent: Tensor) -> Tensor:
    """By how much the signal grows with one link's power, as it adds in phase to the others."""
    return 1 + coherence * (mean / coherent - 1)


def urgency(rate: Tensor, fairness: float) -> Tensor | float:
    """The slope of the α-fair utility by a user's rate."""
    return (rate.clamp_min(0) + _MIN_RATE) ** -fairness if fairness else 1.0


def power_price(income: Tensor, spent: Tensor) -> Tensor:
    """λ: what a satellite's power earns its users, less what it costs the others."""
    return torch.maximum(income - spent, _MIN_PROFIT * income) + _SMALL


def prices(demand: Demand, gains: BeamGains, share: PerLink) -> Prices:
    """The prices when each link has ``share`` of its satellite's power."""
    snr, coherence, weight, goal, fairness = demand
    reach = snr * gains.own
    wanted = reach * share
    leak = ((share / gains.norm)[..., None, :] @ gains.cross.mT)[..., 0, :]
    if goal.floor:
        leak = leak + goal.floor * (share.sum(-1, keepdim=True) - share).clamp_min(0)
    leak = snr * leak
    coherent = coherent_amplitude(wanted, coherence)
    mean = coherent.sum(1, keepdim=True)
    signal = mean.square() + (wanted * (1 - coherence)).sum(1, keepdim=True)
    disturbance = leak.sum(1, keepdim=True) + 1
    rate, slope = utility(goal, signal, disturbance)
    worth = weight * slope * urgency(rate, fairness)
    benefit = worth * reach * combining_gain(coherence, mean, coherent)
    price = worth * signal / disturbance * snr
    cost = (price[..., None, :] @ gains.cross)[..., 0, :] / gains.norm
    floor_price: Tensor | float = 0.0
    if goal.floor:
        floor_price = goal.floor * price.sum(-1, keepdim=True)
        cost = cost + (floor_price - goal.floor * price).clamp_min(0)
    income = (share * benefit).sum(-1, keepdim=True)
    multiplier = power_price(income, (share * cost).sum(-1, keepdim=True))
    loading = price / (multiplier + floor_price)
    return Prices(benefit, cost, multiplier, loading, wanted, leak, signal, disturbance)
