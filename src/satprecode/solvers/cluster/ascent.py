"""Preconditioned ascent on a weighted utility of the rates, in the K×K form.

The Lagrangian is Σ_k β_k u(R_k) − Σ_s λ_s (‖W_s‖² − P_s). The marginal utility m_k of user k's
signal, and the price π_k of its interference, come from `satprecode.solvers.pricing.prices_at`.
At a stationary point, beam k of satellite s then solves

    (Σ_{i≠k} π_i γ_i v_i* v_iᵀ + λ_s I) w ∝ v_k*,

the structure of optimal beamforming (Björnson, Bengtsson and Ottersten, 2014). That matrix is used
here to precondition the gradient. WMMSE adds the user's own term to it, which shrinks its steps by
the SINR and makes it crawl at high power.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.shapes import Pairs, PerDrop, PerLink, PerSatellite
from satprecode.criteria.sum_rate import SumRate
from satprecode.kernels.calls import fused_as
from satprecode.kernels.zero_forcing import MAX_DUAL_POWER, regularised_inverse
from satprecode.rates.receivers.antenna import RateModel
from satprecode.rates.signal_model import receive, split_pattern
from satprecode.solvers.pricing import prices_at
from satprecode.system.links import Links


@dataclass(frozen=True)
class StepRule:
    """The length of a heavy-ball step, which grows while the steps gain.

    Attributes:
        first: the length of the first step. With 1, a step would go to the stationary beams.
        shortest: below this length, a drop that still gains nothing has converged.
        longest: the step grows no further.
        growth: the factor on the length after a step that gains.
        shrinkage: the length is divided by this after a step that loses, which is taken back.
        momentum: the share of the last step that the next one repeats.
        least_power_growth: the least factor on a satellite's power in a whole step.
        most_power_growth: the greatest such factor.
        min_power_price: λ_s counts as at least this share of the interference's cost per watt,
            or zero-forcing would have no bound.
        patience: a drop has converged once so many iterations gain less than the tolerance.
    """

    first: float = 0.5
    shortest: float = 1e-6
    longest: float = 1.5
    growth: float = 1.3
    shrinkage: float = 3.0
    momentum: float = 0.7
    least_power_growth: float = 0.5
    most_power_growth: float = 4.0
    min_power_price: float = 0.01
    patience: int = 5

    def next_length(self, length: PerDrop, failed: Tensor) -> PerDrop:
        return torch.where(
            failed, length / self.shrinkage, (length * self.growth).clamp_max(self.longest)
        )

    def power_factor(self, benefit: Tensor, cost: Tensor) -> Tensor:
        """A satellite should send more while its power earns more than it costs."""
        return torch.where(cost > 0, safe_divide(benefit, cost), torch.inf).clamp(
            self.least_power_growth, self.most_power_growth
        )


STEPS = StepRule()
SUM_RATE = SumRate()


def link_gradients(
    links: Links, rate_model: RateModel, criterion: SumRate, own: PerLink, leak: PerLink
) -> tuple[PerLink, PerLink, PerDrop, PerDrop]:
    """The objective, and its slopes by what each link sends towards its user.

    Args:
        own: a, the amplitude of the user's own beam.
        leak: ℓ, the power of the satellite's other beams.

    Returns:
        Four things. The *price* π_k γ_{s,k} is the objective's loss per unit of ℓ, and the *signal
        gradient* is half its gain per unit of a; both count rates in nats. The *objective* is
        Σ_k β_k u(R_k). Its *scale* Σ_k β_k u′(R_k) R_k is what it would gain per unit of a common
        relative rise of all rates.
    """
    powers = receive(links.snr, links.coherence, own, leak)
    prices = prices_at(
        rate_model, criterion, powers.signal, powers.interference_plus_noise, links.weight
    )
    signal_slope = (links.snr * links.coherence).sqrt() * powers.mean[:, None]
    signal_slope = signal_slope + links.snr * (1 - links.coherence) * own
    return (
        prices.price[:, None] * links.snr,
        prices.marginal_utility[:, None] * signal_slope,
        (links.weight * criterion.user_utility(prices.rate)).sum(1),
        (prices.worth * prices.rate).sum(1),
    )


class _Point(NamedTuple):
    """Beams with what the next step needs to know of them.

    Attributes:
        beams: X, the coefficients of each beam on the users' steering vectors, as in `Beams`.
        pattern: G X, each beam's amplitude towards each user, for their Gram matrix G.
        used: each satellite's power in W.
        leak: ℓ, the power of the other beams towards each user.
        price, signal_gradient, objective, scale: the results of `link_gradients`.
    """

    beams: Pairs
    pattern: Pairs
    used: PerSatellite
    leak: PerLink
    price: PerLink
    signal_gradient: PerLink
    objective: PerDrop
    scale: PerDrop


def _evaluate(
    links: Links, rate_model: RateModel, criterion: SumRate, beams: Pairs, power: PerSatellite
) -> _Point:
    """Scale each satellite's beams, in place, to the given power and rate them."""
    pattern = links.gram @ beams
    beam_power = (pattern * beams).sum(-2)
    scale = safe_divide(power, beam_power.sum(-1)).sqrt()
    beams.mul_(scale[..., None, None])
    pattern.mul_(scale[..., None, None])
    own, leak = split_pattern(pattern)
    other_power = beam_power.sum(-1, keepdim=True) - beam_power
    leak = leak + rate_model.floor * scale[..., None].square() * other_power
    used = power * (scale > 0)
    gradients = link_gradients(links, rate_model, criterion, own, leak)
    return _Point(beams, pattern, used, leak, *gradients)


def _direction(links: Links, rate_model: RateModel, at: _Point) -> tuple[Pairs, PerSatellite]:
    """A direction for the beams, and the factor by which each satellite should change its power."""
    # At a stationary point, λ_s is what a satellite's power earns per watt, less what it costs.
    benefit = (at.signal_gradient * at.pattern.diagonal(dim1=-2, dim2=-1)).sum(-1)
    cost = (at.price * at.leak).sum(-1)
    power_price = safe_divide(benefit - cost, at.used) + rate_model.floor * at.price.sum(-1)

    gradient = at.pattern * -at.price[..., None]
    gradient.diagonal(dim1=-2, dim2=-1).copy_(at.signal_gradient)
    decay = power_price[..., None] - rate_model.floor * at.price
    gradient.addcmul_(at.beams, decay[..., None, :], value=-1)

    # The preconditioner is (diag(q) G + I)⁻¹/λ_s, with the dual powers q = π γ/λ_s.
    least = torch.maximum(
        STEPS.min_power_price * safe_divide(cost, at.used), at.price.amax(-1) / MAX_DUAL_POWER
    )
    damping = torch.maximum(power_price, least)[..., None]
    dual_power = safe_divide(at.price, damping)
    inverse = regularised_inverse(links.gram, dual_power)
    direction = inverse @ gradient
    # Sherman-Morrison takes each user's own term out of the inverse.
    own_amplitude = (links.gram * direction).sum(-2)
    own_term = safe_divide(dual_power * own_amplitude, inverse.diagonal(dim1=-2, dim2=-1))
    direction.addcmul_(inverse, own_term[..., None, :])
    direction.mul_(safe_divide(torch.ones_like(damping), damping)[..., None])
    return direction, STEPS.power_factor(benefit, cost)


@fused_as("climb")
def climb(
    links: Links,
    rate_model: RateModel,
    beams: Pairs,
    max_iterations: int,
    tolerance: float,
    criterion: SumRate = SUM_RATE,
) -> Pairs:
    """Heavy-ball ascent from the X of ``beams``, which takes only the steps that gain.

    Each step is X ← X + momentum·(X − X_before) + length·direction, scaled to the new powers.
    """
    used = ((links.gram @ beams) * beams).sum((-2, -1)).clamp_min(0)
    at = _evaluate(links, rate_model, criterion, beams.clone(), torch.minimum(used, links.power))
    result = at.beams.clone()
    running = torch.arange(len(beams), device=beams.device)
    velocity = torch.zeros_like(beams)
    length = torch.full_like(at.objective, STEPS.first)
    earlier_objective = at.objective
    for iteration in range(1, max_iterations + 1):
        direction, growth = _direction(links, rate_model, at)
        trial = torch.add(at.beams, velocity, alpha=STEPS.momentum)
        trial.addcmul_(direction, length[:, None, None, None])
        power = torch.minimum(at.used * growth ** length[:, None], links.power)
        new = _evaluate(links, rate_model, criterion, trial, power)
        failed = ~(new.objective >= at.objective)
        take_back(failed, new, at)
        velocity = new.beams - at.beams
        at = new
        length = STEPS.next_length(length, failed)
        if iteration % STEPS.patience:
            continue

        # The drops that have converged leave the batch.
        gain = at.objective - earlier_objective
        still_shrinking = (gain == 0) & failed & (length > STEPS.shortest)
        go_on = (gain > tolerance * at.scale) | still_shrinking
        if is_known_anywhere(~go_on):
            result[running] = at.beams
            running, velocity, length = running[go_on], velocity[go_on], length[go_on]
            links = links.select(go_on)
            at = _Point(*(field[go_on] for field in at))
            if len(running) == 0:
                break
        earlier_objective = at.objective
    result[running] = at.beams
    return result


def take_back(failed: Tensor, new: Sequence[Tensor], old: Sequence[Tensor]) -> None:
    """Overwrite the ``failed`` drops of each new tensor with those of the old one."""
    if is_known_anywhere(failed):
        for field, before in zip(new, old, strict=True):
            field[failed] = before[failed]
