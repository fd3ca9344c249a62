"""Bringing any precoder within the limits of the antennas' amplifiers."""

from torch import Tensor

from satprecode.csi import CSI
from satprecode.precoding.beams import Precoder, check_weights, power_of, to_antennas
from satprecode.precoding.links import safe_divide
from satprecode.precoding.payload.model import best_of
from satprecode.shapes import PerAntenna, Weights

# Rounding may leave an antenna this far over its limit.
_TOLERANCE = 1 + 1e-12


def antenna_loads(csi: CSI, weights: Weights) -> PerAntenna:
    """Each antenna's power over an equal share, P_s/N_T."""
    power = power_of(weights).sum(-1)
    return safe_divide(power * csi.num_antennas, csi.power_w[..., None])


def transmit(csi: CSI, precoder: Precoder) -> Tensor:
    """The antenna weights that the hardware sends, [drop, satellite, antenna, user].

    A drop that is over a limit gets the better of two remedies. Turning its satellites down keeps
    the nulls but loses power, and clipping its busiest antennas does the opposite.
    """
    weights = to_antennas(csi, precoder)
    if csi.hardware.antenna_headroom_db is None:
        return weights
    weights = check_weights(csi, weights)
    excess = (antenna_loads(csi, weights) / csi.hardware.headroom)[..., None]
    if excess.max() <= _TOLERANCE:
        return weights
    excess = excess.clamp_min(1)
    return best_of(csi, [weights * excess.amax(2, keepdim=True).rsqrt(), weights * excess.rsqrt()])
