"""How crowded a drop's users are, and which few of them to serve if they are."""

import math

import torch

from satprecode.kernels.selection import select_users
from satprecode.precoding.links import Links, safe_divide
from satprecode.precoding.utility import Objective
from satprecode.shapes import PerDrop, UserSet

# Above this crowding, it pays to search for the users to serve. The paper's system has about 1.2.
CROWDED = 1.9
_MIN_RIDGE, _MAX_RIDGE = 1e-6, 1e3


def crowding(links: Links) -> PerDrop:
    """How many others share a user's beam.

    It is Σ G² over the other served users, averaged over a user's links by their SNR, and then over
    the users.
    """
    served, snr = (links.weight > 0).double(), links.snr * links.power[..., None]
    gram = links.gram if served.all() else links.gram * served[:, None, None]
    others = torch.linalg.vector_norm(gram, dim=-1).square() - 1
    each = safe_divide((others.clamp_min(0) * snr).sum(1), snr.sum(1))
    return safe_divide(each.sum(1), served.sum(1))


def choose_users(links: Links, goal: Objective, tolerated: float = 2.0) -> UserSet:
    """A set of users that zero-forcing serves well together.

    ``tolerated`` is the SINR that a satellite is credited with for users whom it cannot tell apart.
    The smaller it is, the fewer users are chosen, and the further apart.
    """
    snr = links.snr * links.power[..., None]
    coherent = (snr * links.coherence).sqrt().sum(1).square()
    combining = safe_divide(coherent + (snr * (1 - links.coherence)).sum(1), snr.sum(1))
    disturbance = 1 + goal.floor * snr.sum(1)
    reach = snr * (combining / (goal.gap * disturbance))[:, None]
    served = (links.weight > 0).sum(1) / (1 + crowding(links))
    ridge = (tolerated * served[:, None, None] / reach.clamp_min(1e-30)).clamp(
        _MIN_RIDGE, _MAX_RIDGE
    )
    return select_users(links.gram, ridge, reach, links.weight, goal.cap * math.log(2))
