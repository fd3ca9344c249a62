"""RZF: regularised zero-forcing by every satellite on its own."""

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide
from satprecode.kernels.zero_forcing import zero_forcing
from satprecode.rates.signal_model import receive
from satprecode.system.beams import Beams
from satprecode.system.csi import CSI
from satprecode.system.links import Links

# Multiples of Kσ²/(Pγ), for the satellite's mean γ. Equal power a beam favours small ones.
_REGULARISATIONS = tuple(2 ** (0.75 * step - 7) for step in range(11))


def rzf(csi: CSI) -> Beams:
    """W ∝ Hᴴ(HHᴴ + αI)⁻¹ with equal power a beam, and phases aligned at the users.

    H holds the steering vectors, which does better than the channels with their gains. The search
    for α first gives all satellites the same multiple, and then lets each in turn choose its own,
    by the weighted sum of R_AP1.
    """
    links = Links.of(csi)
    alive = links.snr > 0
    count = alive.sum(-1, keepdim=True).clamp_min(1)
    share = links.power[..., None] * alive / count
    dual_power = (links.snr * share).sum(-1, keepdim=True) * alive / count
    factors = dual_power.new_tensor(_REGULARISATIONS)

    def own_and_leak(factor: Tensor) -> Tensor:
        _, power, own, cross = zero_forcing(links.gram, dual_power / factor)
        scale = safe_divide(share, power)
        return torch.stack([(own * scale).sqrt(), (cross @ scale[..., None])[..., 0]])

    # [own or leak, α, drop, satellite, user]
    responses = torch.stack([own_and_leak(factor) for factor in factors], 1)

    def best(choices: Tensor) -> Tensor:
        """Of ``choices`` of α [candidate, drop, satellite], the best one for each drop."""
        own, leak = responses.take_along_dim(choices[None, ..., None], 1).permute(0, 2, 3, 1, 4)
        rates = receive(links.snr[:, :, None], links.coherence[:, :, None], own, leak).rate
        winner = (rates * links.weight[:, None]).sum(-1).argmax(1)
        return choices.take_along_dim(winner[None, :, None], 0)

    numbers = torch.arange(len(factors), device=csi.device)
    every = numbers[:, None, None].expand(responses.shape[1:4])
    chosen = best(every)
    for turn in torch.eye(csi.num_satellites, dtype=torch.bool, device=csi.device):
        chosen = best(torch.where(turn, every, chosen))
    beams, power, *_ = zero_forcing(links.gram, dual_power / factors[chosen[0], None])
    return Beams(beams * safe_divide(share, power).sqrt()[..., None, :], None, csi)
