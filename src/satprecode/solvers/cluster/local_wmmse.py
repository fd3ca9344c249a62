"""MMSE and WMMSE precoding by each satellite alone, on its mean channel."""

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide, safe_sqrt
from satprecode._utils.checks import check_int, check_number
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.shapes import Pairs
from satprecode.kernels.zero_forcing import ZeroForcing, zero_forcing
from satprecode.system.csi import CSI
from satprecode.system.links import Links


def strongest_satellite(csi: CSI) -> Links:
    """The drops with no power but on the satellite of the highest mean gain."""
    links = Links.of(csi)
    best = (csi.snr * csi.noise_w[..., None] * csi.usable).sum(1).argmax(1, keepdim=True)
    chosen = torch.arange(csi.num_satellites, device=csi.device) == best
    return links._replace(power=links.power * chosen)


def _transmit(gram: Tensor, dual_power: Tensor, amplitude: Tensor) -> tuple[ZeroForcing, Tensor]:
    """Regularised zero-forcing, and each beam's factor at unit total power."""
    amplitude = safe_divide(amplitude, amplitude.amax(-1, keepdim=True))
    solved = zero_forcing(gram, dual_power)
    total = (solved.power * amplitude.square()).sum(-1, keepdim=True)
    return solved, safe_divide(amplitude, safe_sqrt(total))


def local_wmmse(links: Links, max_iterations: int = 300, tolerance: float = 1e-3) -> Pairs:
    """The coefficients of the WMMSE algorithm of Christensen et al. (2008), from MMSE precoding.

    Each satellite takes its mean channel for the true one and knows nothing of the others. With
    π_k = β_k (1/I_k − 1/(I_k + S_k)), an iteration sets

        X ∝ (diag(q) G + I)⁻¹ diag(β_k γ_k a_k/I_k),   q_k = γ_k π_k / Σ_i π_i,

    at full power. A satellite stops once its weighted sum rate gains less than ``tolerance``. No
    iterations give MMSE precoding.
    """
    check_int("max_iterations", max_iterations)
    check_number("tolerance", tolerance, 0)
    # Every satellite of every drop is a problem of its own, and leaves the batch once it converges.
    snr = (links.snr * links.coherence * links.power[..., None]).flatten(0, 1)
    gram = links.gram.flatten(0, 1)
    weight = links.weight[:, None].expand_as(links.snr).flatten(0, 1) * (snr > 0)
    result = torch.zeros_like(gram)
    running = torch.arange(len(snr), device=snr.device)
    if is_known_anywhere(silent := snr.amax(1) == 0):
        running = running[~silent]
        snr, gram, weight = snr[running], gram[running], weight[running]
    solved, factor = _transmit(gram, snr / (snr > 0).sum(1, keepdim=True), snr.sqrt())
    previous = torch.full_like(snr[:, 0], -torch.inf)
    for _ in range(max_iterations):
        own = safe_sqrt(solved.own) * factor
        leak = (factor.square()[:, None] @ solved.cross.mT)[:, 0]
        signal = snr * own.square()
        unwanted = snr * leak + 1
        objective = (weight * torch.log2(1 + signal / unwanted)).sum(1)
        price = weight * signal / (unwanted * (signal + unwanted))
        dual_power = snr * safe_divide(price, price.sum(1, keepdim=True))
        amplitude = weight * snr * own / unwanted
        # A user that is being switched off decays without end, and denormal numbers are slow.
        amplitude = amplitude * (amplitude > 1e-40 * amplitude.amax(1, keepdim=True))
        converged = objective - previous < tolerance
        previous = objective
        if is_known_anywhere(converged):
            go_on = (~converged).nonzero()[:, 0]
            result[running[converged]] = solved.beams[converged] * factor[converged, None]
            running, snr, gram, weight = running[go_on], snr[go_on], gram[go_on], weight[go_on]
            previous, dual_power, amplitude = previous[go_on], dual_power[go_on], amplitude[go_on]
        solved, factor = _transmit(gram, dual_power, amplitude)
        if len(running) == 0:
            break
    result[running] = solved.beams * factor[:, None]
    return result.view_as(links.gram) * links.power.sqrt()[..., None, None]
