"""What the power of each zero-forcing beam in a cluster brings and costs.

The terms are those of `satprecode.solvers.pricing`. Powers here are shares of each satellite's
limit, and ``snr`` is that of its whole power.
"""

from typing import NamedTuple

from torch import Tensor

from satprecode._utils.shapes import Pairs, PerLink
from satprecode.criteria.sum_rate import SumRate
from satprecode.kernels.zero_forcing import zero_forcing
from satprecode.rates.receivers.antenna import RateModel
from satprecode.solvers.pricing import coherent_amplitude, combining_gain, power_price_of, prices_at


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


def beam_gains(gram: Pairs, dual_power: PerLink) -> BeamGains:
    beams, power, own, cross = zero_forcing(gram, dual_power)
    norm = power.clamp_min(1e-20)
    return BeamGains(beams, norm, own / norm, cross)


class PricedLinks(NamedTuple):
    """The first-order terms of the utility, [drop, satellite, user] unless noted.

    Attributes:
        benefit: the gain to the link's user, per unit of the link's power.
        cost: the loss to the other users.
        power_price: λ_s, [drop, satellite, 1].
        dual_power: π_k γ_k/λ_s, which gives the beams of a stationary point.
        wanted: the power that the link brings its user.
        leak: the interference that its satellite brings that user.
        signal: S_k, [drop, 1, user].
        interference_plus_noise: I_k, [drop, 1, user].
    """

    benefit: PerLink
    cost: PerLink
    power_price: Tensor
    dual_power: PerLink
    wanted: PerLink
    leak: PerLink
    signal: Tensor
    interference_plus_noise: Tensor


class ClusterProblem(NamedTuple):
    """All that U depends on besides the beams. ``weight`` is [drop, 1, user]."""

    snr: PerLink
    coherence: PerLink
    weight: Tensor
    rate_model: RateModel
    criterion: SumRate


def price_links(problem: ClusterProblem, gains: BeamGains, share: PerLink) -> PricedLinks:
    """The terms in a cluster whose links each have ``share`` of their satellite's power."""
    snr, coherence, weight, rate_model, criterion = problem
    floor = rate_model.floor

    # What each user receives.
    own_snr = snr * gains.own
    wanted = own_snr * share
    leak = ((share / gains.norm)[..., None, :] @ gains.cross.mT)[..., 0, :]
    if floor:
        leak = leak + floor * (share.sum(-1, keepdim=True) - share).clamp_min(0)
    leak = snr * leak
    coherent = coherent_amplitude(wanted, coherence)
    mean = coherent.sum(1, keepdim=True)
    signal = mean.square() + (wanted * (1 - coherence)).sum(1, keepdim=True)
    unwanted = leak.sum(1, keepdim=True) + 1

    # What that is worth to it.
    prices = prices_at(rate_model, criterion, signal, unwanted, weight)
    price = prices.price * snr

    # What each link's power brings and costs.
    benefit = prices.marginal_utility * own_snr * combining_gain(coherence, mean, coherent)
    cost = (price[..., None, :] @ gains.cross)[..., 0, :] / gains.norm
    floor_price: Tensor | float = 0.0
    if floor:
        floor_price = floor * price.sum(-1, keepdim=True)
        cost = cost + (floor_price - floor * price).clamp_min(0)
    power_price = power_price_of((share * benefit).sum(-1, True), (share * cost).sum(-1, True))
    dual_power = price / (power_price + floor_price)
    return PricedLinks(benefit, cost, power_price, dual_power, wanted, leak, signal, unwanted)
