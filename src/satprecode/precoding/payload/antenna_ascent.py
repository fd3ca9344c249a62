"""Ascent on the antenna weights themselves, for antenna limits and pointing error.

It is the ascent of the K×K form with two additions. Pointing error gives each link two more modes
on which other users' beams cost. And each antenna's power gets a price of its own, from an
augmented Lagrangian. The preconditioner changes slowly, so a round of several steps shares one.

Beams are real, [drop, satellite, beam, antenna], and their powers are shares of the satellite's.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.kernels.zero_forcing import regularised_inverse
from satprecode.precoding.ascent import GROWTH_RANGE, MIN_PRICE_SHARE, link_prices
from satprecode.precoding.links import Links, safe_divide
from satprecode.precoding.payload.model import objective_of, pointing_slopes
from satprecode.precoding.payload.real_form import from_real, paired, real_steering, to_real
from satprecode.precoding.utility import Objective
from satprecode.shapes import PerAntenna, RealBeams, Weights

STEPS_PER_ROUND = 6
_MOMENTUM = 0.7
# The penalty adds curvature that the preconditioner lacks, so steps are shorter than in the K×K
# form.
_FIRST_STEP, _MIN_STEP, _MAX_STEP, _GROW, _SHRINK = 0.3, 0.02, 1.0, 1.2, 2
# An idle antenna is taken to cost this share of the mean, or one step would overload it.
_MIN_TAPER_SHARE = 0.2
# An antenna at twice its limit costs this many times the price of power more.
_STIFFNESS = 1.0
# The large arrays are float32, which resolves nulls no deeper than this.
_MAX_LOADING = 1e5


class _Problem(NamedTuple):
    """``modes`` is [drop, satellite, mode × user, antenna], with the steering vectors first."""

    links: Links
    goal: Objective
    modes: Tensor
    limit: float


class _Point(NamedTuple):
    beams: RealBeams
    pattern: Tensor  # [drop, satellite, beam, mode, user], without a beam's own user
    own: Tensor
    load: PerAntenna
    price: Tensor
    pull: Tensor
    leak: Tensor
    objective: Tensor  # in nats


def _evaluate(problem: _Problem, beams: Tensor, power: Tensor) -> _Point:
    """Scale each satellite's beams, in place, to the given power and rate them."""
    squares = beams.square()
    each, load = squares.sum(-1).double(), paired(squares.sum(-2).double())
    scale = safe_divide(power, each.sum(-1))[..., None]
    beams, each = beams.mul_(scale.sqrt().float()[..., None]), each * scale
    pattern = (beams @ problem.modes.mT).unflatten(-1, (-1, beams.shape[-2]))
    own_modes = pattern.diagonal(dim1=-3, dim2=-1)
    own = own_modes[..., 0, :].to(torch.float64, copy=True)
    own_modes.zero_()
    leak = pattern.flatten(-3, -2).square().sum(-2).double()
    leak += problem.goal.floor * (each.sum(-1, keepdim=True) - each)
    price, pull, objective = link_prices(problem.links, problem.goal, own, leak)
    return _Point(beams, pattern, own, load * scale, price, pull, leak, objective * math.log(2))


def _preconditioner(problem: _Problem, price: Tensor, taper: Tensor) -> tuple[Tensor, ...]:
    """(diag(taper) + Σ price · mode modeᵀ)⁻¹, as factors for `_precondition`."""
    modes, scale = problem.modes, taper.amin(-1, keepdim=True)
    price = (price / scale).tile(modes.shape[-2] // price.shape[-1])
    taper = taper / scale
    if modes.shape[-1] <= 1.5 * modes.shape[-2]:
        matrix = modes.double().mT @ (price[..., None] * modes)
        return ((regularised_inverse(matrix, 1 / taper) / (taper * scale)[..., None, :]).float(),)
    tapered = modes / taper[..., None, :]  # Woodbury's identity keeps the inverse small.
    inner = regularised_inverse(tapered @ modes.double().mT, price) * price[..., None, :]
    factors = (1 / (taper * scale)[..., None, :], tapered, inner @ tapered / scale[..., None])
    return tuple(factor.float() for factor in factors)


def _precondition(factors: tuple[Tensor, ...], rows: Tensor) -> Tensor:
    if len(factors) == 1:
        return rows @ factors[0]
    diagonal, tapered, inner = factors
    return rows * diagonal - (rows @ tapered.mT) @ inner


class _Antennas(NamedTuple):
    """The augmented Lagrangian's terms: a multiplier for each antenna, and their stiffness."""

    limit: float
    multiplier: Tensor
    stiffness: Tensor

    def price(self, load: Tensor) -> Tensor:
        return (self.multiplier + self.stiffness * (load - self.limit)).clamp_min(0)

    def merit(self, at: _Point) -> Tensor:
        penalty = safe_divide(self.price(at.load).square(), 2 * self.stiffness)
        return at.objective - penalty.sum((1, 2))


def _balance(at: _Point) -> tuple[Tensor, Tensor, Tensor]:
    """A satellite's power, and what all of it brings and costs the users, [drop, satellite, 1]."""
    terms = (at.load, at.pull * at.own, at.price * at.leak)
    used, benefit, cost = (term.sum(-1, keepdim=True) for term in terms)
    return used, benefit, cost


def _round(
    problem: _Problem, antennas: _Antennas, at: _Point, velocity: Tensor, step: Tensor
) -> tuple[_Point, Tensor, Tensor]:
    """Heavy-ball steps under one preconditioner, of which only those count that raise the merit."""
    floor, steering = problem.goal.floor, problem.modes[:, :, : at.own.shape[-1]]
    merit = antennas.merit(at)
    for count in range(STEPS_PER_ROUND):
        used, benefit, cost = _balance(at)
        antenna_price = antennas.price(at.load)
        charged = cost + (antenna_price * at.load).sum(-1, keepdim=True)
        power_price = safe_divide(benefit - charged, used) + floor * at.price.sum(-1, keepdim=True)
        taper = antenna_price + power_price
        if count == 0:
            least = torch.maximum(
                MIN_PRICE_SHARE * safe_divide(cost, used),
                at.price.amax(-1, keepdim=True) / _MAX_LOADING,
            )
            least = torch.maximum(least, _MIN_TAPER_SHARE * taper.mean(-1, keepdim=True)).clamp_min(
                1e-20
            )
            factors = _preconditioner(problem, at.price, torch.maximum(taper, least))
            # Sherman-Morrison takes each user's own term out of the preconditioner.
            aimed = _precondition(factors, steering)
            own_term = at.price / (1 - at.price * (aimed * steering).sum(-1)).clamp_min(
                1 / _MAX_LOADING
            )

        priced = at.pattern * -at.price.float()[:, :, None, None]
        priced.diagonal(dim1=-3, dim2=-1)[..., 0, :] = at.pull
        gradient = priced.flatten(-2) @ problem.modes
        decay = taper.float()[..., None, :] - (floor * at.price).float()[..., None]
        gradient.addcmul_(at.beams, decay, value=-1)
        direction = _precondition(factors, gradient)
        direction.addcmul_(aimed, (own_term * (aimed * gradient).sum(-1)).float()[..., None])

        trial = torch.add(at.beams, velocity, alpha=_MOMENTUM)
        trial.addcmul_(direction, step.float()[:, None, None, None])
        growth = torch.where(charged > 0, safe_divide(benefit, charged), torch.inf).clamp(
            *GROWTH_RANGE
        )
        power = (used * growth ** (step[:, None, None] / 2))[..., 0]
        new = _evaluate(problem, trial, torch.minimum(power, problem.links.power))
        new_merit = antennas.merit(new)
        failed = ~(new_merit >= merit)
        if failed.any():
            for field, old in zip((*new, new_merit), (*at, merit), strict=True):
                field[failed] = old[failed]
        velocity, at, merit = new.beams - at.beams, new, new_merit
        step = torch.where(failed, step / _SHRINK, (step * _GROW).clamp_max(_MAX_STEP))
    return at, velocity, step.clamp_min(_MIN_STEP)


def climb_on_antennas(csi: CSI, links: Links, start: Weights, rounds: int) -> Weights:
    """Antenna weights from ``start``. They meet the antennas' limits to within about a percent."""
    hardware, alive = csi.hardware, (links.snr > 0)[..., None]
    modes = real_steering(csi)[:, :, None]
    if hardware.pointing_error_deg:  # The derivative of cos + sin is that of the opposite element.
        modes = torch.cat([modes, modes.flip(-1) * pointing_slopes(csi)], 2)
    full = min(hardware.headroom, 1) * (links.power > 0).double()
    shares = links._replace(
        snr=links.snr * links.power[..., None],
        weight=safe_divide(links.weight, links.weight.amax(1, keepdim=True)),
        power=full,
    )
    limit = min(hardware.headroom, csi.num_antennas) / csi.num_antennas
    goal = objective_of(csi, pointing_as_floor=False)
    problem = _Problem(shares, goal, modes.flatten(2, 3).float(), limit)

    beams = safe_divide(to_real(csi, start) * alive, links.power.sqrt()[..., None, None])
    at = _evaluate(
        problem, beams.float().contiguous(), torch.minimum(beams.square().sum((2, 3)), full)
    )
    velocity, step = torch.zeros_like(at.beams), torch.full_like(at.objective, _FIRST_STEP)
    multiplier = None
    for _ in range(rounds):
        used, benefit, cost = _balance(at)
        worth = safe_divide(torch.maximum(benefit - cost, MIN_PRICE_SHARE * benefit), used)
        if multiplier is None:  # Without headroom, the antennas bear the whole price of power.
            multiplier = (worth * (hardware.headroom <= 1)).expand_as(at.load)
        worth = worth + goal.floor * at.price.sum(-1, keepdim=True)
        antennas = _Antennas(limit, multiplier, _STIFFNESS * worth / limit)
        at, velocity, step = _round(problem, antennas, at, velocity, step)
        multiplier = antennas.price(at.load)
    beams = at.beams.double() * alive
    power = torch.minimum(at.load.sum(-1), full) * links.power
    return from_real(
        csi, beams * safe_divide(power, beams.square().sum((2, 3))).sqrt()[..., None, None]
    )
