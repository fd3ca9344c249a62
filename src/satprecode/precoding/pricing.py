"""What fixed beams deliver at given powers, and what one more watt on each is worth.

Powers here are shares of each satellite's limit, and ``snr`` is that of its whole power.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.kernels.zero_forcing import zero_forcing

_SMALL = 1e-12


class BeamGains(NamedTuple):
    """Zero-forcing beams of unit power.

    Attributes:
        beams: their coefficients before normalisation, [drop, satellite, user, beam].
        norm: the power of those coefficients, [drop, satellite, beam].
        own: each beam's power gain towards its user, [drop, satellite, beam].
        cross: power gains towards the others, unnormalised, [drop, satellite, user, beam].
    """

    beams: Tensor
    norm: Tensor
    own: Tensor
    cross: Tensor


def beam_gains(gram: Tensor, loading: Tensor) -> BeamGains:
    beams, power, own, cross = zero_forcing(gram, loading)
    norm = power.clamp_min(1e-20)
    return BeamGains(beams, norm, own / norm, cross)


class Prices(NamedTuple):
    """The first-order terms of the utility, per link [drop, satellite, user] unless noted.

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

    benefit: Tensor
    cost: Tensor
    multiplier: Tensor
    loading: Tensor
    wanted: Tensor
    leak: Tensor
    signal: Tensor
    disturbance: Tensor


def prices(
    gains: BeamGains, share: Tensor, snr: Tensor, coherence: Tensor, weight: Tensor, fairness: float
) -> Prices:
    """The prices of the α-fair utility with α = ``fairness``, for ``weight`` [drop, 1, user]."""
    reach = snr * gains.own
    wanted = reach * share
    leak = snr * ((share / gains.norm)[..., None, :] @ gains.cross.mT)[..., 0, :]
    coherent = (wanted * coherence + _SMALL**2).sqrt()
    mean = coherent.sum(1, keepdim=True)
    signal = mean.square() + (wanted * (1 - coherence)).sum(1, keepdim=True)
    disturbance = leak.sum(1, keepdim=True) + 1
    if fairness:
        weight = weight * (torch.log1p(signal / disturbance) / math.log(2) + 1e-2) ** -fairness
    worth = weight / (signal + disturbance)
    benefit = worth * reach * (1 + coherence * (mean / coherent - 1))
    price = worth * signal / disturbance * snr
    cost = (price[..., None, :] @ gains.cross)[..., 0, :] / gains.norm
    income = (share * benefit).sum(-1, keepdim=True)
    multiplier = (
        torch.maximum(income - (share * cost).sum(-1, keepdim=True), 0.01 * income) + _SMALL
    )
    return Prices(benefit, cost, multiplier, price / multiplier, wanted, leak, signal, disturbance)
