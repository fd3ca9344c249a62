"""How crowded a drop's users are, and which few of them to serve if they are."""

import math

import torch

from satprecode._utils.arithmetic import safe_divide
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.shapes import PerDrop, UserSet
from satprecode.kernels.selection import select_users
from satprecode.rates.receivers.antenna import RateModel
from satprecode.system.links import Links

# Above this crowding, it pays to search for the users to serve. The paper's system has about 1.2.
CROWDED = 1.9
_RIDGE_RANGE = (1e-6, 1e3)


def crowding(links: Links) -> PerDrop:
    """How many others share a user's beam.

    It is Σ G² over the other served users, averaged over a user's links by their SNR, and then over
    the users.
    """
    served = (links.weight > 0).double()
    snr = links.snr * links.power[..., None]
    gram = links.gram * served[:, None, None] if is_known_anywhere(served == 0) else links.gram
    others = torch.linalg.vector_norm(gram, dim=-1).square() - 1
    each = safe_divide((others.clamp_min(0) * snr).sum(1), snr.sum(1))
    return safe_divide(each.sum(1), served.sum(1))


def choose_users(links: Links, rate_model: RateModel, tolerated: float = 2.0) -> UserSet:
    """A set of users that zero-forcing serves well together.

    ``tolerated`` is the SINR that a satellite is credited with for users whom it cannot tell apart.
    The smaller it is, the fewer users are chosen, and the further apart.
    """
    snr = links.snr * links.power[..., None]
    coherent = (snr * links.coherence).sqrt().sum(1).square()
    combining = safe_divide(coherent + (snr * (1 - links.coherence)).sum(1), snr.sum(1))
    interference_plus_noise = 1 + rate_model.floor * snr.sum(1)
    effective_snr = snr * (combining / (rate_model.gap * interference_plus_noise))[:, None]
    served = (links.weight > 0).sum(1) / (1 + crowding(links))
    ridge = (tolerated * served[:, None, None] / effective_snr.clamp_min(1e-30)).clamp(
        *_RIDGE_RANGE
    )
    return select_users(
        links.gram, ridge, effective_snr, links.weight, rate_model.cap * math.log(2)
    )
