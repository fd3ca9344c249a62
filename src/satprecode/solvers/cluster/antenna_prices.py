"""Zero-forcing beams that load all antennas evenly, in a fixed number of steps.

The multipliers of the antennas' limits form a diagonal D, and the best beams are zero-forcing ones
for the Gram matrix Vᴴ D⁻¹ V. Each step makes the busy antennas dearer.
"""

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide, safe_sqrt
from satprecode._utils.shapes import PerLink, Weights
from satprecode.kernels.zero_forcing import regularised_inverse
from satprecode.system.csi import CSI
from satprecode.system.real_form import from_real, paired, real_steering_of

# An antenna's load falls with about the square of its price, and less where nulls hold it.
_EXPONENT = 0.9
_STEPS = 5
_MAX_PRICE = 1e3
# Without headroom every antenna is at its limit, and has a price well above the satellite's own.
_FIRST_PRICE_WITHOUT_HEADROOM = 10.0


def next_antenna_price(price: Tensor, excess: Tensor, exponent: float = _EXPONENT) -> Tensor:
    """The antennas' next prices, over the satellite's own, from their loads over their limit."""
    return (price * excess.clamp_min(1e-30) ** exponent).clamp(1, _MAX_PRICE)


def first_antenna_price(headroom: float) -> float:
    return _FIRST_PRICE_WITHOUT_HEADROOM if headroom <= 1 else 1


def evenly_loaded_beams(csi: CSI, dual_power: PerLink, power: PerLink) -> Weights:
    """Antenna weights within the limits, for each link's ``dual_power`` and ``power`` in W."""
    steering = real_steering_of(csi)
    headroom = csi.hardware.headroom
    limit = headroom * csi.power_w[..., None] / csi.num_antennas
    price = torch.full_like(steering[:, :, 0], first_antenna_price(headroom))
    for _ in range(_STEPS):
        # This scale keeps ones on the diagonal of G.
        diagonal = price * price.reciprocal().mean(-1, keepdim=True)
        scaled = steering / diagonal[..., None, :]
        beams = regularised_inverse(scaled @ steering.mT, dual_power).mT @ scaled
        squares = beams.square()
        scale = safe_divide(power, (squares @ diagonal[..., None])[..., 0])
        load = paired((scale[..., None, :] @ squares)[..., 0, :])
        level = safe_divide(power.sum(-1, keepdim=True), load.sum(-1, keepdim=True))
        excess = safe_divide(load * level, limit)
        price = next_antenna_price(price, excess)
    clip = excess.clamp_min(1).rsqrt()[..., None, :]
    return from_real(csi, beams * safe_sqrt(scale * level)[..., None] * clip)
