"""A fleet's rates under the smooth model of the hardware, which networks train on."""

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.segments import starts_of
from satprecode.kernels.lags import Victims, at_victims
from satprecode.rates.delivery import deliver
from satprecode.rates.sparse import pattern_table
from satprecode.solvers.fleet.problem import FleetProblem
from satprecode.solvers.fleet.spaces.antennas import dots
from satprecode.system.fleet import Fleet
from satprecode.system.protection import Protection, back_off
from satprecode.system.sparse_precoder import SparsePrecoder, links_of_beams


def smooth_fleet_rates(
    fleet: Fleet, precoder: SparsePrecoder, protection: Protection | None = None
) -> Tensor:
    """R_AP1 [drop, user], after the power back-off that the flux limits need."""
    if not fleet.terminal.is_plain:
        return _of_any_beams(fleet, precoder, protection)
    problem = FleetProblem(fleet, links_of_beams(fleet, precoder)[1], protection)
    in_phase, quadrature = problem.space.parts_of(fleet, problem.link, precoder)
    if is_known_anywhere(dots(quadrature, quadrature) > 1e-12 * dots(in_phase, in_phase)) or len(
        problem.link
    ) < len(precoder.user):
        return _of_any_beams(fleet, precoder, protection)
    formed = problem.space.measured(in_phase)
    share = safe_divide(formed.norm, problem.power_w[problem.satellite])
    received = problem.received_powers(formed, share)
    if protection is not None:
        victims = problem.victims
        to_points = (victims.victim >= problem.num_users).nonzero()[:, 0]
        kept = back_off(
            received.by_victim_link[to_points],
            victims.satellite[to_points],
            victims.victim[to_points] - problem.num_users,
            problem.num_satellites,
            problem.num_points,
        )
        received = problem.received_powers(formed, share * kept[problem.satellite])
    rates = problem.rate_model.rate(received.signal, received.interference_plus_noise)
    return torch.where(received.signal > 0, rates, 0).view(len(fleet), -1)


def _of_any_beams(fleet: Fleet, precoder: SparsePrecoder, protection: Protection | None) -> Tensor:
    """The real form holds neither beams out of phase nor arrays at the users: simulate those."""
    if protection is not None:
        step = 2 * fleet.hardware.spacing
        start = starts_of(protection.satellite, fleet.power_w.numel())
        points = Victims(start, step * protection.y, step * protection.x, fleet.array)
        flux = protection.gain * at_victims(points, pattern_table(precoder, fleet.array)).clamp_min(
            0
        )
        sizes = fleet.power_w.numel(), len(protection.crowd)
        precoder = precoder.scaled(back_off(flux, protection.satellite, protection.point, *sizes))
    return deliver(fleet, [precoder], 0, 0, dtype=torch.float64)[0].approximate
