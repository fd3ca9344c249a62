"""MS-WSR: ascent on the weighted sum rate itself."""

import math

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.errors import check_int, check_number
from satprecode.kernels.zero_forcing import zero_forcing
from satprecode.precoding.ascent import climb
from satprecode.precoding.beams import Beams, Precoder, antenna_pattern, to_antennas
from satprecode.precoding.closed_form import within_limits
from satprecode.precoding.links import Links, safe_divide
from satprecode.precoding.payload.amplifiers import antenna_loads, transmit
from satprecode.precoding.payload.antenna_ascent import STEPS_PER_ROUND, climb_on_antennas
from satprecode.precoding.payload.model import best_of, objective_of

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
    antenna_rounds: int = 8,
) -> Precoder:
    """Maximise Σ β_k R̄_k on the CSI's hardware and within its limits, to a local optimum.

    Args:
        csi: the drops.
        start: a precoder to improve. If it is within the power limits, the result's objective is
            never below its own. By default, a short ascent from zero-forcing at a lower SNR.
        max_iterations: each costs one K×K inverse a satellite.
        tolerance: the relative gain of five iterations at which a drop stops.
        warm_up_iterations: the length of that short ascent.
        antenna_rounds: with antenna limits or pointing error, the rounds of six steps on the
            antenna weights themselves that follow.
    """
    check_int("max_iterations", max_iterations)
    check_int("warm_up_iterations", warm_up_iterations)
    check_number("tolerance", tolerance, 0)
    check_int("antenna_rounds", antenna_rounds)
    links, hardware = Links.of(csi), csi.hardware
    pooled = links._replace(power=links.power * min(hardware.headroom, 1))
    goal = objective_of(csi, pointing_as_floor=True)
    on_antennas = hardware.antenna_headroom_db is not None or hardware.pointing_error_deg > 0
    if start is not None and on_antennas:
        first = transmit(csi, start)
        rounds = min(antenna_rounds, math.ceil(max_iterations / STEPS_PER_ROUND))
        return best_of(csi, [first, transmit(csi, climb_on_antennas(csi, links, first, rounds))])

    if start is None:
        quiet = pooled._replace(snr=links.snr * (_WARM_UP_SNR if warm_up_iterations else 1))
        beams = climb(quiet, goal, _matched_start(quiet), warm_up_iterations, 0)
    else:
        beams = _real_start(csi, pooled, start)
    result = Beams(climb(pooled, goal, beams, max_iterations, tolerance))
    if not on_antennas:
        return result
    weights = to_antennas(csi, result)
    fitted = transmit(csi, weights)
    # Where no antenna is over its limit and the array points true, the K×K form is exact.
    inexact = (antenna_loads(csi, weights) > hardware.headroom).flatten(1).any(1)
    inexact |= hardware.pointing_error_deg > 0
    if antenna_rounds and inexact.any():
        own = csi[inexact]
        climbed = climb_on_antennas(own, links.select(inexact), weights[inexact], antenna_rounds)
        fitted[inexact] = best_of(own, [fitted[inexact], transmit(own, climbed)])
    return fitted
