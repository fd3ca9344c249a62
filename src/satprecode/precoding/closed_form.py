"""The paper's closed form, through S real K×K decompositions instead of K solves of S·N_T."""

from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.derivatives import safe_sqrt
from satprecode.kernels.shifted import solve_shifted
from satprecode.precoding.beams import Beams, limit_scale
from satprecode.precoding.links import Links, safe_divide
from satprecode.shapes import PerUser

# A user's price relative to the drop's highest. Below this its beam would drown in rounding.
_MIN_PRICE = 1e-10


class Receiver(NamedTuple):
    """The variables that determine the closed form, with noise scaled to 1.

    Attributes:
        vector: ā_k, [drop, user, 1 + satellite], real or complex. Its scale is free, per user.
        weight: ū_k·σ_k². Its scale is free, per drop.
    """

    vector: Tensor
    weight: PerUser


def closed_form(links: Links, receiver: Receiver, limited: bool = False) -> Beams:
    """w_k ∝ (Ξ_k + μ_k I)⁻¹ Q_kᴴ ā_k with ‖w_k‖² = P_k.

    With ``limited``, every satellite that exceeds its power limit is then scaled down.
    """
    price = links.weight * receiver.weight
    price = safe_divide(price, price.amax(1, keepdim=True)).clamp_min(_MIN_PRICE)[:, None]
    shift = price / torch.where(links.user_power > 0, links.user_power, 1)[:, None]  # μ_k
    root = safe_sqrt(price * links.snr)
    beams, own, norm = solve_shifted(links.gram, root, shift.expand_as(root))
    rest = (own * shift).clamp_max(1)  # 1 − c·γ·g, without the cancellation
    gain = 1 - rest

    # The rank-one term of Ξ_k that couples the satellites, in units of √γ for each link.
    alive = links.snr > 0
    coherent = links.coherence.sqrt() * alive
    vector = receiver.vector.mT
    target = coherent * vector[:, :1] + safe_sqrt(1 - links.coherence) * alive * vector[:, 1:]
    silent = ~(target.abs().amax(1, keepdim=True) > 1e-100)
    target = torch.where(silent, coherent.to(target.dtype), target)
    target = safe_divide(target, target.abs().amax(1, keepdim=True))
    diagonal = (1 - links.coherence) + links.coherence * rest  # d_s
    lever = coherent * gain / diagonal
    pull = (lever * target).sum(1, keepdim=True) / (1 + (lever * coherent).sum(1, keepdim=True))
    amplitude = (target - coherent * pull) / diagonal

    size = amplitude.abs() if amplitude.is_complex() else amplitude
    total = (size.square() * norm).sum(1, keepdim=True)
    size = size * safe_sqrt(safe_divide(links.user_power[:, None], total))
    if limited:
        size = size * limit_scale((size.square() * norm).sum(-1), links.power)[..., None]
    return Beams(beams * size[..., None, :], amplitude.angle() if amplitude.is_complex() else None)


def within_limits(links: Links, beams: Beams) -> Beams:
    """Scale down every satellite that exceeds its power limit."""
    used = ((links.gram @ beams.coefficients) * beams.coefficients).sum((-2, -1))
    scale = limit_scale(used, links.power)[..., None, None]
    return Beams(beams.coefficients * scale, beams.phase)
