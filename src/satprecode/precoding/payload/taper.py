"""Zero-forcing beams that load all antennas evenly, in a fixed number of steps.

The multipliers of the antennas' limits act as a taper D, and the best beams are zero-forcing ones
on the tapered array, whose Gram matrix is Aᴴ D⁻¹ A. Each step makes busy antennas dearer.
"""

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.derivatives import safe_sqrt
from satprecode.kernels.zero_forcing import regularised_inverse
from satprecode.precoding.links import safe_divide
from satprecode.precoding.payload.real_form import from_real, paired, real_steering
from satprecode.shapes import PerLink, Weights

# An antenna's load falls with about the square of its price, and less where nulls hold it.
_EXPONENT = 0.9
_STEPS = 5
_MAX_PRICE = 1e3
# Without headroom every antenna is at its limit, and has a price well above the satellite's own.
_FIRST_PRICE_WITHOUT_HEADROOM = 10.0


def repriced(price: Tensor, excess: Tensor, exponent: float = _EXPONENT) -> Tensor:
    """The antennas' next prices, over the satellite's own, from their loads over their limit."""
    return (price * excess.clamp_min(1e-30) ** exponent).clamp(1, _MAX_PRICE)


def first_price(headroom: float) -> float:
    return _FIRST_PRICE_WITHOUT_HEADROOM if headroom <= 1 else 1


def tapered_beams(csi: CSI, loading: PerLink, power: PerLink) -> Weights:
    """Antenna weights within the limits, for each link's ``loading`` and ``power`` in W."""
    steering, headroom = real_steering(csi), csi.hardware.headroom
    limit = headroom * csi.power_w[..., None] / csi.num_antennas
    price = torch.full_like(steering[:, :, 0], first_price(headroom))
    for _ in range(_STEPS):
        taper = price * price.reciprocal().mean(-1, keepdim=True)  # G keeps ones on its diagonal.
        tapered = steering / taper[..., None, :]
        beams = regularised_inverse(tapered @ steering.mT, loading).mT @ tapered
        squares = beams.square()
        scale = safe_divide(power, (squares @ taper[..., None])[..., 0])
        load = paired((scale[..., None, :] @ squares)[..., 0, :])
        level = safe_divide(power.sum(-1, keepdim=True), load.sum(-1, keepdim=True))
        excess = safe_divide(load * level, limit)
        price = repriced(price, excess)
    clip = excess.clamp_min(1).rsqrt()[..., None, :]
    return from_real(csi, beams * safe_sqrt(scale * level)[..., None] * clip)
