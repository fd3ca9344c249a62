"""Steered: one plain beam a user, from its best satellite. There is no cooperation."""

import torch

from satprecode.csi import CSI
from satprecode.precoding.beams import Beams
from satprecode.precoding.links import Links


def steered(csi: CSI) -> Beams:
    """w ∝ v* from the satellite that reaches the user best, which shares its power equally."""
    links = Links.of(csi)
    best = (links.snr * links.power[..., None]).argmax(1, keepdim=True)
    serves = (torch.arange(csi.num_satellites, device=csi.device)[:, None] == best) & (
        links.snr > 0
    )
    power = links.power[..., None] * serves / serves.sum(-1, keepdim=True).clamp_min(1)
    return Beams(torch.diag_embed(power.sqrt()))
