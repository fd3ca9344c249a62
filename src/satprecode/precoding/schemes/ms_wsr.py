"""MS-WSR: ascent on the weighted sum rate itself, under each satellite's power limit.

At a stationary point, beam k of satellite s solves (Σ_{i≠k} c_i γ_i v_i* v_iᵀ + λ_s I) w ∝ v_k*,
where c_i is what interference costs user i and λ_s is what power costs the satellite. That matrix
is used here to precondition the gradient. WMMSE adds the user's own term to it, which shrinks its
steps by the SINR and makes it crawl at high power.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.errors import check_int, check_number
from satprecode.precoding.beams import (
    Beams,
    Precoder,
    antenna_pattern,
    split_pattern,
)
from satprecode.precoding.closed_form import within_limits
from satprecode.precoding.links import Links, safe_divide
from satprecode.precoding.rates import receive
from satprecode.precoding.zero_forcing import MAX_LOADING, regularised_inverse

_MOMENTUM = 0.7
_MAX_STEP = 1.5
# A drop has converged when this many iterations together gain less than the tolerance.
_PATIENCE = 5
# At high SNR every choice of users to serve is a local optimum, and the ascent keeps the one it
# starts with. A few iterations at a lower SNR make a good choice first.
_WARM_UP_SNR = 0.07


class _Point(NamedTuple):
    """Beams with what the next step needs to know of them."""

    beams: Tensor
    pattern: Tensor
    used: Tensor  # [drop, satellite], in W
    price: Tensor  # c_i γ_i per link: the loss per unit of leaked power
    pull: Tensor  # per link: half the gain per unit of own amplitude
    leak: Tensor
    objective: Tensor


def _evaluate(links: Links, beams: Tensor, power: Tensor) -> _Point:
    """Scale each satellite's beams, in place, to the given power and rate them."""
    pattern = links.gram @ beams
    scale = safe_divide(power, (pattern * beams).sum((-2, -1))).sqrt()
    beams, pattern = beams.mul_(scale[..., None, None]), pattern.mul_(scale[..., None, None])
    own, leak = split_pattern(pattern)
    got = receive(links.snr, links.coherence, own, leak)
    worth = links.weight / (got.signal + got.disturbance)
    slope = (links.snr * links.coherence).sqrt() * got.mean[:, None]
    slope = slope + links.snr * (1 - links.coherence) * own
    price = (worth * got.signal / got.disturbance)[:, None] * links.snr
    objective = (links.weight * got.rate).sum(1)
    return _Point(
        beams, pattern, power * (scale > 0), price, worth[:, None] * slope, leak, objective
    )


def _ascent(links: Links, at: _Point) -> tuple[Tensor, Tensor]:
    """A direction for the beams, and the factor by which each satellite should change its power."""
    own = at.pattern.diagonal(dim1=-2, dim2=-1)
    benefit, cost = (at.pull * own).sum(-1), (at.price * at.leak).sum(-1)
    multiplier = safe_divide(benefit - cost, at.used)  # λ_s
    floor = torch.maximum(0.01 * safe_divide(cost, at.used), at.price.amax(-1) / MAX_LOADING)
    damping = torch.maximum(multiplier, floor)[..., None]
    loading = safe_divide(at.price, damping)

    gradient = at.pattern * -at.price[..., None]
    gradient.diagonal(dim1=-2, dim2=-1).copy_(at.pull)
    gradient.addcmul_(at.beams, multiplier[..., None, None], value=-1)
    inverse = regularised_inverse(links.gram, loading)
    direction = inverse @ gradient
    # Sherman-Morrison takes each user's own term out of the inverse.
    reply = (links.gram * direction).sum(-2)
    own_term = safe_divide(loading * reply, inverse.diagonal(dim1=-2, dim2=-1))
    direction.addcmul_(inverse, own_term[..., None, :])
    direction.mul_(safe_divide(torch.ones_like(damping), damping)[..., None])
    growth = torch.where(cost > 0, safe_divide(benefit, cost), torch.inf).clamp(0.5, 4)
    return direction, growth


def _matched_start(links: Links) -> Tensor:
    """Regularised zero-forcing with equal power on every usable link."""
    alive = links.snr > 0
    share = links.power[..., None] / alive.sum(-1, keepdim=True).clamp_min(1)
    beams = regularised_inverse(links.gram, links.snr * share)
    norm = ((links.gram @ beams) * beams).sum(-2)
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


def _climb(links: Links, beams: Tensor, max_iterations: int, tolerance: float) -> Tensor:
    """Heavy-ball ascent that takes only the steps that raise a drop's objective."""
    used = ((links.gram @ beams) * beams).sum((-2, -1)).clamp_min(0)
    at = _evaluate(links, beams.clone(), torch.minimum(used, links.power))
    result = at.beams.clone()
    running = torch.arange(len(beams), device=beams.device)
    velocity, step = torch.zeros_like(beams), torch.full_like(at.objective, 0.5)
    mark = at.objective
    for iteration in range(1, max_iterations + 1):
        direction, growth = _ascent(links, at)
        trial = torch.add(at.beams, velocity, alpha=_MOMENTUM)
        trial.addcmul_(direction, step[:, None, None, None])
        power = torch.minimum(at.used * growth ** step[:, None], links.power)
        new = _evaluate(links, trial, power)
        failed = ~(new.objective >= at.objective)
        if failed.any():
            for field, old in zip(new, at, strict=True):
                field[failed] = old[failed]
        velocity, at = new.beams - at.beams, new
        step = torch.where(failed, step / 3, (step * 1.3).clamp_max(_MAX_STEP))
        if iteration % _PATIENCE == 0:
            result[running] = at.beams
            gain = at.objective - mark
            go_on = (gain > tolerance * at.objective) | ((gain == 0) & failed & (step > 1e-6))
            running, links, at = (
                running[go_on],
                links.select(go_on),
                _Point(*(f[go_on] for f in at)),
            )
            velocity, step, mark = velocity[go_on], step[go_on], at.objective
            if len(running) == 0:
                break
    result[running] = at.beams
    return result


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
        beams = _climb(quiet, _matched_start(quiet), warm_up_iterations, 0)
    else:
        beams = _real_start(csi, links, start)
    return Beams(_climb(links, beams, max_iterations, tolerance))
