"""Ascent on the antenna weights themselves, for antenna limits and errors of direction.

It is the ascent of the K×K form with two additions. Such an error gives each link two more
*modes*, the slopes of its steering vector, on which other users' beams cost. And each antenna's
power gets a price ν_n of its own, from an augmented Lagrangian. The preconditioner is then

    (diag(λ + ν) + Σ_{i≠k} π_i γ_i Σ_modes m_i m_iᵀ)⁻¹.

It changes slowly, so a round of several steps shares one. Beams are real, [drop, satellite, beam,
antenna], and their powers are shares of the satellite's.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide
from satprecode._utils.shapes import PerAntenna, RealBeams, Weights
from satprecode.criteria.sum_rate import SumRate
from satprecode.kernels.zero_forcing import regularised_inverse
from satprecode.rates.receivers.antenna import RateModel, rate_model_of
from satprecode.rates.smooth import mode_factors
from satprecode.solvers.cluster.ascent import StepRule, link_gradients, take_back
from satprecode.system.csi import CSI
from satprecode.system.links import Links
from satprecode.system.real_form import from_real, paired, real_steering_of, to_real

STEPS_PER_ROUND = 6
# The penalty adds curvature that the preconditioner lacks, so the steps are shorter here.
ANTENNA_STEPS = StepRule(first=0.3, shortest=0.02, longest=1.0, growth=1.2, shrinkage=2)
# An idle antenna is taken to cost this share of the mean, or one step would overload it.
_MIN_PRICE_SHARE = 0.2
# An antenna at twice its limit costs this many times the price of power more.
_STIFFNESS = 1.0
# The large arrays are float32, which resolves nulls no deeper than this.
_MAX_DUAL_POWER = 1e5


class _Problem(NamedTuple):
    """What stays the same in all steps.

    Attributes:
        modes: [drop, satellite, mode × user, antenna], with the steering vectors first.
        limit: an antenna's, as a share of its satellite's power.
    """

    links: Links
    rate_model: RateModel
    criterion: SumRate
    modes: Tensor
    limit: float


class _Point(NamedTuple):
    """Beams with what the next step needs to know of them, as in the K×K form.

    Attributes:
        pattern: [drop, satellite, beam, mode, user], without a beam's own user.
        load: each antenna's power.
        objective: in nats.
    """

    beams: RealBeams
    pattern: Tensor
    own: Tensor
    load: PerAntenna
    leak: Tensor
    price: Tensor
    signal_gradient: Tensor
    objective: Tensor

    def totals(self) -> tuple[Tensor, Tensor, Tensor]:
        """A satellite's power, and what it brings and costs the users, [drop, satellite, 1]."""
        terms = (self.load, self.signal_gradient * self.own, self.price * self.leak)
        used, benefit, cost = (term.sum(-1, keepdim=True) for term in terms)
        return used, benefit, cost


class _Penalty(NamedTuple):
    """The augmented Lagrangian's terms: a multiplier for each antenna, and their stiffness."""

    limit: float
    multiplier: Tensor
    stiffness: Tensor

    def price(self, load: Tensor) -> Tensor:
        """ν."""
        return (self.multiplier + self.stiffness * (load - self.limit)).clamp_min(0)

    def merit(self, at: _Point) -> Tensor:
        penalty = safe_divide(self.price(at.load).square(), 2 * self.stiffness)
        return at.objective - penalty.sum((1, 2))


def _evaluate(problem: _Problem, beams: Tensor, power: Tensor) -> _Point:
    """Scale each satellite's beams, in place, to the given power and rate them."""
    squares = beams.square()
    beam_power = squares.sum(-1).double()
    scale = safe_divide(power, beam_power.sum(-1))[..., None]
    beams.mul_(scale.sqrt().float()[..., None])
    beam_power = beam_power * scale
    load = paired(squares.sum(-2).double()) * scale

    pattern = (beams @ problem.modes.mT).unflatten(-1, (-1, beams.shape[-2]))
    own_modes = pattern.diagonal(dim1=-3, dim2=-1)
    own = own_modes[..., 0, :].to(torch.float64, copy=True)
    own_modes.zero_()
    leak = pattern.flatten(-3, -2).square().sum(-2).double()
    leak += problem.rate_model.floor * (beam_power.sum(-1, keepdim=True) - beam_power)
    price, signal_gradient, bits, _ = link_gradients(
        problem.links, problem.rate_model, problem.criterion, own, leak
    )
    return _Point(beams, pattern, own, load, leak, price, signal_gradient, bits * math.log(2))


def _preconditioner(problem: _Problem, price: Tensor, diagonal: Tensor) -> tuple[Tensor, ...]:
    """(diag(diagonal) + Σ price · mode modeᵀ)⁻¹, as factors for `_precondition`."""
    modes = problem.modes
    scale = diagonal.amin(-1, keepdim=True)
    price = (price / scale).tile(modes.shape[-2] // price.shape[-1])
    diagonal = diagonal / scale
    if modes.shape[-1] <= 1.5 * modes.shape[-2]:
        matrix = modes.double().mT @ (price[..., None] * modes)
        inverse = regularised_inverse(matrix, 1 / diagonal) / (diagonal * scale)[..., None, :]
        return (inverse.float(),)
    scaled = modes / diagonal[..., None, :]  # Woodbury's identity keeps the inverse small.
    inner = regularised_inverse(scaled @ modes.double().mT, price) * price[..., None, :]
    factors = (1 / (diagonal * scale)[..., None, :], scaled, inner @ scaled / scale[..., None])
    return tuple(factor.float() for factor in factors)


def _precondition(factors: tuple[Tensor, ...], rows: Tensor) -> Tensor:
    if len(factors) == 1:
        return rows @ factors[0]
    reciprocal, scaled, inner = factors
    return rows * reciprocal - (rows @ scaled.mT) @ inner


def _direction_finder(
    problem: _Problem, at: _Point, diagonal: Tensor
) -> Callable[[Tensor], Tensor]:
    """The preconditioner at this point, as a function from a gradient to a direction."""
    used, _, cost = at.totals()
    least = torch.maximum(
        ANTENNA_STEPS.min_power_price * safe_divide(cost, used),
        at.price.amax(-1, keepdim=True) / _MAX_DUAL_POWER,
    )
    least = torch.maximum(least, _MIN_PRICE_SHARE * diagonal.mean(-1, keepdim=True))
    factors = _preconditioner(problem, at.price, torch.maximum(diagonal, least.clamp_min(1e-20)))
    # Sherman-Morrison takes each user's own term out of the preconditioner.
    steering = problem.modes[:, :, : at.own.shape[-1]]
    solved = _precondition(factors, steering)
    rest = 1 - at.price * (solved * steering).sum(-1)
    own_term = at.price / rest.clamp_min(1 / _MAX_DUAL_POWER)

    def direction(gradient: Tensor) -> Tensor:
        amount = (own_term * (solved * gradient).sum(-1)).float()
        return _precondition(factors, gradient).addcmul_(solved, amount[..., None])

    return direction


def _gradient(problem: _Problem, at: _Point, diagonal: Tensor) -> Tensor:
    """Half the Lagrangian's gradient by the beams. ``diagonal`` is λ + ν."""
    priced = at.pattern * -at.price.float()[:, :, None, None]
    priced.diagonal(dim1=-3, dim2=-1)[..., 0, :] = at.signal_gradient
    floor_price = (problem.rate_model.floor * at.price).float()
    decay = diagonal.float()[..., None, :] - floor_price[..., None]
    return (priced.flatten(-2) @ problem.modes).addcmul_(at.beams, decay, value=-1)


def _round(
    problem: _Problem, penalty: _Penalty, at: _Point, velocity: Tensor, length: Tensor
) -> tuple[_Point, Tensor, Tensor]:
    """Heavy-ball steps under one preconditioner, of which only those count that raise the merit."""
    merit = penalty.merit(at)
    direction = None
    for _ in range(STEPS_PER_ROUND):
        used, benefit, cost = at.totals()
        antenna_price = penalty.price(at.load)
        cost = cost + (antenna_price * at.load).sum(-1, keepdim=True)
        floor_price = problem.rate_model.floor * at.price.sum(-1, keepdim=True)
        diagonal = antenna_price + (safe_divide(benefit - cost, used) + floor_price)
        direction = direction or _direction_finder(problem, at, diagonal)

        trial = torch.add(at.beams, velocity, alpha=ANTENNA_STEPS.momentum)
        step = direction(_gradient(problem, at, diagonal))
        trial.addcmul_(step, length.float()[:, None, None, None])
        growth = ANTENNA_STEPS.power_factor(benefit, cost)
        power = (used * growth ** (length[:, None, None] / 2))[..., 0]
        new = _evaluate(problem, trial, torch.minimum(power, problem.links.power))
        new_merit = penalty.merit(new)
        failed = ~(new_merit >= merit)
        take_back(failed, (*new, new_merit), (*at, merit))
        velocity = new.beams - at.beams
        at, merit = new, new_merit
        length = ANTENNA_STEPS.next_length(length, failed)
    return at, velocity, length.clamp_min(ANTENNA_STEPS.shortest)


def _problem_of(csi: CSI, links: Links, criterion: SumRate) -> _Problem:
    """The drops with each satellite's power as the unit."""
    hardware = csi.hardware
    modes = real_steering_of(csi)[:, :, None]
    if csi.direction_error_deg:  # The derivative of cos + sin is that of the opposite element.
        modes = torch.cat([modes, modes.flip(-1), modes.flip(-1)], 2) * mode_factors(csi)
    in_shares = links._replace(
        snr=links.snr * links.power[..., None],
        weight=safe_divide(links.weight, links.weight.amax(1, keepdim=True)),
        power=min(hardware.headroom, 1) * (links.power > 0).double(),
    )
    limit = min(hardware.headroom, csi.num_antennas) / csi.num_antennas
    rate_model = rate_model_of(csi, pointing_as_floor=False)
    return _Problem(in_shares, rate_model, criterion, modes.flatten(2, 3).float(), limit)


def climb_on_antennas(
    csi: CSI, links: Links, start: Weights, rounds: int, criterion: SumRate
) -> Weights:
    """Antenna weights from ``start``. They meet the antennas' limits to within about a percent."""
    problem = _problem_of(csi, links, criterion)
    alive = (links.snr > 0)[..., None]
    beams = safe_divide(to_real(csi, start) * alive, links.power.sqrt()[..., None, None])
    power = torch.minimum(beams.square().sum((2, 3)), problem.links.power)
    at = _evaluate(problem, beams.float().contiguous(), power)
    velocity = torch.zeros_like(at.beams)
    length = torch.full_like(at.objective, ANTENNA_STEPS.first)
    multiplier = None
    for _ in range(rounds):
        used, benefit, cost = at.totals()
        profit = torch.maximum(benefit - cost, ANTENNA_STEPS.min_power_price * benefit)
        power_price = safe_divide(profit, used)
        if multiplier is None:  # Without headroom, the antennas bear the whole price of power.
            multiplier = (power_price * (csi.hardware.headroom <= 1)).expand_as(at.load)
        power_price = power_price + problem.rate_model.floor * at.price.sum(-1, keepdim=True)
        penalty = _Penalty(problem.limit, multiplier, _STIFFNESS * power_price / problem.limit)
        at, velocity, length = _round(problem, penalty, at, velocity, length)
        multiplier = penalty.price(at.load)
    beams = at.beams.double() * alive
    power = torch.minimum(at.load.sum(-1), problem.links.power) * links.power
    scale = safe_divide(power, beams.square().sum((2, 3))).sqrt()
    return from_real(csi, beams * scale[..., None, None])
