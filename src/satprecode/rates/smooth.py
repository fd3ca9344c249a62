"""The smooth model of the errors that cluster schemes optimise. Reported rates never come from it.

Calibration error adds ε‖w‖²/N_T to the power that a beam w puts on any user. An error of direction
spreads a link over several *modes*: the mean of its steering vector, which is tapered towards the
array's edges, and that vector's slopes along the two ways in which the direction can move.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from satprecode._utils.arithmetic import power_of, safe_divide, safe_sqrt
from satprecode._utils.shapes import PerUser, Weights
from satprecode.kernels.steering import conjugate_steering, element_offsets
from satprecode.rates.dense import mean_powers, response
from satprecode.rates.receivers.antenna import rate_model_of
from satprecode.rates.receivers.reception import reception_of
from satprecode.rates.signal_model import Response, split_pattern
from satprecode.rates.sparse import Arrival
from satprecode.system.array import link_phase, phase_steps
from satprecode.system.csi import CSI
from satprecode.system.directions import direction_covariance
from satprecode.system.fleet import Fleet
from satprecode.system.precoders import Precoder, as_weights, beams_for


def error_phases(csi: CSI) -> Tensor:
    """Each element's phase error in the two independent ways, [drop, satellite, 2, user, antenna].

    They are the columns of the Cholesky factor of the direction cosines' covariance.
    """
    var_y, covariance, var_x = (part[..., None] for part in direction_covariance(csi))
    scale = 2 * math.pi * csi.hardware.spacing
    vertical, horizontal = torch.cartesian_prod(
        *(scale * element_offsets(size, var_y) for size in csi.array)
    ).unbind(-1)
    std_y = safe_sqrt(var_y)
    shared = safe_divide(covariance, std_y)
    rest = safe_sqrt((var_x - shared.square()).clamp_min(0))
    return torch.stack([std_y * vertical + shared * horizontal, rest * horizontal], 2)


def mode_factors(csi: CSI) -> Tensor:
    """What multiplies the steering vector in each mode, [drop, satellite, 3, user, antenna].

    With the phase errors φ₁ and φ₂ and the taper t = exp(−(φ₁² + φ₂²)/2), the mean has t and the
    slopes t·φ_i. The slopes are scaled up to hold the power of all higher modes too.
    """
    phases = error_phases(csi)
    variance = phases.square().sum(2, keepdim=True).clamp_min(1e-12)
    return torch.cat(
        [(-variance / 2).exp(), phases * (-torch.expm1(-variance) / variance).sqrt()], 2
    )


def smooth_rates(csi: CSI, precoder: Precoder) -> PerUser:
    """R_AP1 under the model, with the MCS table as a smooth envelope. It is differentiable."""
    in_kk_form = beams_for(csi, precoder) is not None
    rate_model = rate_model_of(csi, pointing_as_floor=in_kk_form)
    if csi.direction_error_deg and not in_kk_form:
        weights = as_weights(csi, precoder)
        steering = conjugate_steering(*phase_steps(csi), csi.array).conj()[:, :, None]
        pattern = (steering * mode_factors(csi)).flatten(2, 3) @ weights
        own, leak = split_pattern(pattern.unflatten(2, (3, -1)))
        own = own[:, :, 0] * torch.exp(-1j * link_phase(csi))
        sent = Response(own, leak.sum(2), power_of(weights).sum(-2))
    else:
        sent = response(csi, precoder)
    if rate_model.floor:
        other_power = sent.power.sum(-1, keepdim=True) - sent.power
        sent = sent._replace(leak=sent.leak + rate_model.floor * other_power)
    csi = csi.with_true_statistics()
    if csi.terminal.is_plain:
        powers = mean_powers(csi, sent)
        return rate_model.rate(powers.signal, powers.interference_plus_noise)
    fleet, listed = Fleet.of(csi), csi.link_gain.mT > 0
    own = safe_sqrt(fleet.snr) * sent.own[listed].to(torch.complex128)
    arrived = Arrival(torch.arange(len(own), device=csi.device), own, fleet.snr * sent.leak[listed])
    powers = reception_of(fleet, arrived).mean_powers(arrived)
    return rate_model.rate(powers.signal, powers.interference_plus_noise).sum(0).view(len(csi), -1)


def best_of(
    csi: CSI, candidates: list[Weights], utility: Callable[[Tensor], Tensor] = torch.clone
) -> Weights:
    """For each drop, the antenna weights with the highest Σ β_k utility(R_k) under the model.

    Like the schemes that ask, it takes each user to have one antenna.
    """
    csi = csi if csi.terminal.is_plain else csi.replace(terminal=None)
    with torch.no_grad():
        rates = torch.stack([smooth_rates(csi, weights) for weights in candidates])
    chosen = (utility(rates) * csi.weight).sum(-1).argmax(0)[:, None, None, None]
    best = candidates[0]
    for index, other in enumerate(candidates[1:], start=1):
        best = torch.where(chosen == index, other, best)
    return best
