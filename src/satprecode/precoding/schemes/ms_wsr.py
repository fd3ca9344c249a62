"""MS-WSR: ascent on the weighted sum rate itself."""

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.errors import check_int, check_number
from satprecode.kernels.loops import Objective
from satprecode.kernels.zero_forcing import zero_forcing
from satprecode.precoding.ascent import climb
from satprecode.precoding.beams import Beams, Precoder, antenna_pattern
from satprecode.precoding.closed_form import within_limits
from satprecode.precoding.links import Links, safe_divide

# At high SNR every choice of users to serve is a local optimum, and the ascent keeps the one it
# starts with. A few iterations at a lower SNR make a good choice first.
_WARM_UP_SNR = 0.07


def _matched_start(links: Links) -> Tensor:
    """Regularised zero-forcing with equal power on every usable link."""
    alive = links.snr > 0
    share = links.power[..., None] / alive.sum(-1, keepdim=True).clamp_min(1)
    beams, norm, *_ = zero_forcing(links.gram, links.snr * share)
    return beams * safe_divide(share * alive, norm).sqrt()[..., None, :]


def _real_start(csi: CSI, links: Links, start: Precoder) -> Tensor:
    """Real coefficients whose rates are at least those of ``start``.

    None of the steps can lower a rate: project on the steering vectors, drop the beams of unusable
    links, turn each beam to arrive in phase, and drop its imaginary part, which then only leaks.
    """
    if isinstance(start, Beams):
        beams = start.coefficients
        own = (links.gram * beams).sum(-2)
        beams = beams * torch.where(own < 0, -1, 1)[..., None, :]
    else:
        pattern = antenna_pattern(csi, start)
        turn = torch.exp(-1j * pattern.diagonal(dim1=-2, dim2=-1).angle())
        solve = torch.linalg.pinv(links.gram, rtol=1e-13, hermitian=True)
        beams = solve @ (pattern * turn[..., None, :]).real
    return within_limits(links, Beams(beams * (links.snr > 0)[..., None, :])).coefficients


def ms_wsr(
    csi: CSI,
    *,
    start: Precoder | None = None,
    max_iterations: int = 200,
    tolerance: float = 2e-5,
    warm_up_iterations: int = 15,
) -> Beams:
    """Maximise Σ β_k R̄_k subject to every satellite's power limit, to a local optimum.

    Args:
        csi: the drops.
        start: a precoder to improve. If it is within the power limits, the result's objective is
            never below its own. By default, a short ascent from zero-forcing at a lower SNR.
        max_iterations: each costs one K×K inverse a satellite.
        tolerance: the relative gain of five iterations at which a drop stops.
        warm_up_iterations: the length of that short ascent.
    """
    check_int("max_iterations", max_iterations)
    check_int("warm_up_iterations", warm_up_iterations)
    check_number("tolerance", tolerance, 0)
    links = Links.of(csi)
    if start is None:
        quiet = links._replace(snr=links.snr * (_WARM_UP_SNR if warm_up_iterations else 1))
        beams = climb(quiet, Objective(), _matched_start(quiet), warm_up_iterations, 0)
    else:
        beams = _real_start(csi, links, start)
    return Beams(climb(links, Objective(), beams, max_iterations, tolerance))
