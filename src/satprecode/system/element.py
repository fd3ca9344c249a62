"""The gain pattern of one antenna element."""

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide, safe_sqrt

# 3GPP TR 38.901, table 7.3-1.
_PEAK_DBI = 8.0
_BEAMWIDTH_DEG = 65.0
_FLOOR_DB = 30.0


def element_factor(element: str, flat_gain_dbi: float, y: Tensor, x: Tensor) -> Tensor | float:
    """An element's power gain over a flat one's, towards the direction cosines ``y`` and ``x``."""
    if element == "flat":
        return 1.0
    z = safe_sqrt((1 - y.square() - x.square()).clamp_min(0))
    if element == "cosine":
        return z
    elevation = y.clamp(-1, 1).asin().rad2deg()
    azimuth = torch.atan2(x, z).rad2deg()
    loss_db = 12 * (elevation.square() + azimuth.square()) / _BEAMWIDTH_DEG**2
    return 10 ** ((_PEAK_DBI - flat_gain_dbi - loss_db.clamp_max(_FLOOR_DB)) / 10)


def element_change(
    element: str, planned: tuple[Tensor, Tensor], true: tuple[Tensor, Tensor]
) -> Tensor:
    """The element's gain towards the ``true`` direction cosines (y, x), over the ``planned``."""
    before, after = (
        torch.as_tensor(element_factor(element, 0, *direction), device=true[0].device)
        for direction in (planned, true)
    )
    return safe_divide(after, before)
