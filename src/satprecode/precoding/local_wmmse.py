"""MMSE and WMMSE precoding by each satellite alone, on its mean channel."""

import torch
from torch import Tensor

from satprecode.checks import check_int, check_number
from satprecode.csi import CSI
from satprecode.kernels.zero_forcing import regularised_inverse
from satprecode.precoding.beams import Beams, split_pattern
from satprecode.precoding.links import Links, safe_divide


def strongest_satellite(csi: CSI) -> Links:
    """The drops with no power but on the satellite of the highest mean gain."""
    links = Links.of(csi)
    best = (csi.snr * csi.noise_w[..., None] * csi.usable).sum(1).argmax(1, keepdim=True)
    chosen = torch.arange(csi.num_satellites, device=csi.device) == best
    return links._replace(power=links.power * chosen)


def _transmit(gram: Tensor, loading: Tensor, amplitude: Tensor) -> tuple[Tensor, Tensor]:
    """Coefficients and pattern of regularised zero-forcing at unit total power."""
    amplitude = safe_divide(amplitude, amplitude.abs().amax(-1, keepdim=True))
    beams = regularised_inverse(gram, loading) * amplitude[..., None, :]
    pattern = gram @ beams
    scale = safe_divide(torch.ones_like(loading[:, 0]), (pattern * beams).sum((-2, -1))).sqrt()
    return beams.mul_(scale[:, None, None]), pattern.mul_(scale[:, None, None])


def local_wmmse(links: Links, max_iterations: int = 300, tolerance: float = 1e-3) -> Beams:
    """The WMMSE algorithm of Christensen et al. (2008), started from MMSE precoding.

    Each satellite takes its mean channel for the true one and knows nothing of the others. It stops
    once its weighted sum rate gains less than ``tolerance``. No iterations give MMSE precoding.
    """
    check_int("max_iterations", max_iterations)
    check_number("tolerance", tolerance, 0)
    snr = (links.snr * links.coherence * links.power[..., None]).flatten(0, 1)
    result = torch.zeros_like(links.gram).flatten(0, 1)
    running = (snr.amax(1) > 0).nonzero()[:, 0]
    snr, gram = snr[running], links.gram.flatten(0, 1)[running]
    weight = links.weight[running // links.snr.shape[1]] * (snr > 0)

    beams, pattern = _transmit(gram, snr / (snr > 0).sum(1, keepdim=True), snr.sqrt())
    previous = torch.full_like(snr[:, 0], -torch.inf)
    for _ in range(max_iterations):
        own, leak = split_pattern(pattern)
        signal, disturbance = snr * own.square(), snr * leak + 1
        objective = (weight * torch.log2(1 + signal / disturbance)).sum(1)
        go_on = objective - previous >= tolerance
        if not go_on.all():
            result[running] = beams
            running, snr, gram, weight, own, signal, disturbance, objective, beams = (
                value[go_on]
                for value in (
                    running,
                    snr,
                    gram,
                    weight,
                    own,
                    signal,
                    disturbance,
                    objective,
                    beams,
                )
            )
            if len(running) == 0:
                break
        previous = objective
        price = weight * signal / (disturbance * (signal + disturbance))
        loading = snr * safe_divide(price, price.sum(1, keepdim=True))
        # A user that is being switched off decays without end, and denormal numbers are slow.
        amplitude = weight * snr * own / disturbance
        amplitude = amplitude * (amplitude.abs() > 1e-40 * amplitude.abs().amax(1, keepdim=True))
        beams, pattern = _transmit(gram, loading, amplitude)
    result[running] = beams
    return Beams(result.view_as(links.gram) * links.power.sqrt()[..., None, None])
