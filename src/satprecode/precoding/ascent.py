"""Ascent on the weighted sum rate in the K×K form, under each satellite's power limit.

At a stationary point, beam k of satellite s solves (Σ_{i≠k} c_i γ_i v_i* v_iᵀ + λ_s I) w ∝ v_k*,
where c_i is what interference costs user i and λ_s is what power costs the satellite. That matrix
is used here to precondition the gradient. WMMSE adds the user's own term to it, which shrinks its
steps by the SINR and makes it crawl at high power.
"""

from typing import NamedTuple

import torch

from satprecode.kernels.zero_forcing import MAX_LOADING, regularised_inverse
from satprecode.precoding.beams import Beams, split_pattern
from satprecode.precoding.links import Links, safe_divide
from satprecode.precoding.rates import receive
from satprecode.precoding.utility import Objective, utility
from satprecode.shapes import Pairs, PerDrop, PerLink, PerSatellite, PerUser

_MOMENTUM = 0.7
# The step starts cautious, grows while it gains, and shrinks faster when it does not.
_FIRST_STEP, _MIN_STEP, _MAX_STEP, _GROW, _SHRINK = 0.5, 1e-6, 1.5, 1.3, 3
# Power keeps a price of this share of the interference's, or zero-forcing would have no bound.
MIN_PRICE_SHARE = 0.01
# The most by which one whole step lowers and raises a satellite's power.
GROWTH_RANGE = (0.5, 4.0)
# A drop has converged when this many iterations together gain less than the tolerance.
_PATIENCE = 5


def link_prices(
    links: Links, goal: Objective, own: PerLink, leak: PerLink
) -> tuple[PerLink, PerLink, PerDrop]:
    """Per link, the loss by leaked power and half the gain by own amplitude; and the objective."""
    got = receive(links.snr, links.coherence, own, leak)
    signal = got.signal
    rate, worth = utility(goal, signal, got.disturbance)
    worth = links.weight * worth
    slope = (links.snr * links.coherence).sqrt() * got.mean[:, None]
    slope = slope + links.snr * (1 - links.coherence) * own
    price = (worth * signal / got.disturbance)[:, None] * links.snr
    return price, worth[:, None] * slope, (links.weight * rate).sum(1)


def rates_of(links: Links, goal: Objective, beams: Pairs) -> PerUser:
    """The users' rates as the ascent sees them."""
    own, leak, power = Beams(beams).response(links.gram)
    leak = leak + goal.floor * (power.sum(-1, keepdim=True) - power)
    got = receive(links.snr, links.coherence, own, leak)
    return utility(goal, got.signal, got.disturbance)[0]


class _Point(NamedTuple):
    """Beams with what the next step needs to know of them."""

    beams: Pairs
    pattern: Pairs
    used: PerSatellite  # in W
    price: PerLink  # c_i γ_i
    pull: PerLink
    leak: PerLink
    objective: PerDrop


def _evaluate(links: Links, goal: Objective, beams: Pairs, power: PerSatellite) -> _Point:
    """Scale each satellite's beams, in place, to the given power and rate them."""
    pattern = links.gram @ beams
    each = (pattern * beams).sum(-2)
    scale = safe_divide(power, each.sum(-1)).sqrt()
    beams, pattern = beams.mul_(scale[..., None, None]), pattern.mul_(scale[..., None, None])
    own, leak = split_pattern(pattern)
    leak = leak + goal.floor * scale[..., None].square() * (each.sum(-1, keepdim=True) - each)
    price, pull, objective = link_prices(links, goal, own, leak)
    return _Point(beams, pattern, power * (scale > 0), price, pull, leak, objective)


def _ascent(links: Links, goal: Objective, at: _Point) -> tuple[Pairs, PerSatellite]:
    """A direction for the beams, and the factor by which each satellite should change its power."""
    own = at.pattern.diagonal(dim1=-2, dim2=-1)
    benefit, cost = (at.pull * own).sum(-1), (at.price * at.leak).sum(-1)
    multiplier = safe_divide(benefit - cost, at.used)  # λ_s
    power_price = multiplier + goal.floor * at.price.sum(-1)
    least = torch.maximum(
        MIN_PRICE_SHARE * safe_divide(cost, at.used), at.price.amax(-1) / MAX_LOADING
    )
    damping = torch.maximum(power_price, least)[..., None]
    loading = safe_divide(at.price, damping)

    gradient = at.pattern * -at.price[..., None]
    gradient.diagonal(dim1=-2, dim2=-1).copy_(at.pull)
    decay = power_price[..., None] - goal.floor * at.price
    gradient.addcmul_(at.beams, decay[..., None, :], value=-1)
    inverse = regularised_inverse(links.gram, loading)
    direction = inverse @ gradient
    # Sherman-Morrison takes each user's own term out of the inverse.
    reply = (links.gram * direction).sum(-2)
    own_term = safe_divide(loading * reply, inverse.diagonal(dim1=-2, dim2=-1))
    direction.addcmul_(inverse, own_term[..., None, :])
    direction.mul_(safe_divide(torch.ones_like(damping), damping)[..., None])
    growth = torch.where(cost > 0, safe_divide(benefit, cost), torch.inf).clamp(*GROWTH_RANGE)
    return direction, growth


def climb(
    links: Links, goal: Objective, beams: Pairs, max_iterations: int, tolerance: float
) -> Pairs:
    """Heavy-ball ascent that takes only the steps that raise a drop's objective."""
    used = ((links.gram @ beams) * beams).sum((-2, -1)).clamp_min(0)
    at = _evaluate(links, goal, beams.clone(), torch.minimum(used, links.power))
    result = at.beams.clone()
    running = torch.arange(len(beams), device=beams.device)
    velocity, step = torch.zeros_like(beams), torch.full_like(at.objective, _FIRST_STEP)
    mark = at.objective
    for iteration in range(1, max_iterations + 1):
        direction, growth = _ascent(links, goal, at)
        trial = torch.add(at.beams, velocity, alpha=_MOMENTUM)
        trial.addcmul_(direction, step[:, None, None, None])
        power = torch.minimum(at.used * growth ** step[:, None], links.power)
        new = _evaluate(links, goal, trial, power)
        failed = ~(new.objective >= at.objective)
        if failed.any():
            for field, old in zip(new, at, strict=True):
                field[failed] = old[failed]
        velocity, at = new.beams - at.beams, new
        step = torch.where(failed, step / _SHRINK, (step * _GROW).clamp_max(_MAX_STEP))
        if iteration % _PATIENCE == 0:
            result[running] = at.beams
            gain = at.objective - mark
            go_on = (gain > tolerance * at.objective) | ((gain == 0) & failed & (step > _MIN_STEP))
            running, links = running[go_on], links.select(go_on)
            at = _Point(*(field[go_on] for field in at))
            velocity, step, mark = velocity[go_on], step[go_on], at.objective
            if len(running) == 0:
                break
    result[running] = at.beams
    return result
