"""A dish: where it points, and how well it hears each satellite from there."""

import math

import torch
from torch import Tensor

from satprecode._utils.segments import top_of_each

_APERTURE_EFFICIENCY = 0.6


def pattern_dbi(peak_dbi: float, angle_deg: Tensor) -> Tensor:
    """The gain at an angle off the axis: ITU-R S.465's envelope around a parabolic main lobe.

    The main lobe is 70°·λ/D wide at half power, for the diameter D that has this peak.
    """
    width_deg = 70 * math.pi * math.sqrt(_APERTURE_EFFICIENCY / 10 ** (peak_dbi / 10))
    side_lobes = (32 - 25 * angle_deg.log10()).clamp(-10, peak_dbi)
    return torch.maximum(peak_dbi - 12 * (angle_deg / width_deg).square(), side_lobes)


def pointed_gains(
    peak_dbi: float, azimuth: Tensor, elevation: Tensor, user: Tensor, users: int, merit: Tensor
) -> Tensor:
    """Each link's gain, linear, if every dish points along its link of the highest ``merit``.

    A user without a link of any merit hears all as from behind. The tensors have one shape.
    """
    ring = elevation.cos()
    towards = torch.stack(
        [ring * azimuth.cos(), ring * azimuth.sin(), elevation.sin()], -1
    ).detach()
    best = top_of_each(merit.flatten(), user.flatten(), users, 1)
    axis = towards.new_zeros(users, 3).index_copy(
        0, user.flatten()[best], towards.reshape(-1, 3)[best]
    )
    angle = (towards * axis[user]).sum(-1).clamp(-1, 1).acos()
    return 10 ** (pattern_dbi(peak_dbi, angle.rad2deg()) / 10)
