"""The scheme ``pricing``: the solver's rounds, held against the true rates and the whole zones.

The rounds know a smooth model of the errors, and only some points of a zone. Where that leaves a
demand short or a zone over its limit, they run again with higher demands or more points.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from satprecode._utils.checks import check_int, check_number
from satprecode._utils.copies import unshared
from satprecode.api.solution import Solution
from satprecode.criteria import Criterion, MaxMin, MinPower
from satprecode.criteria.names import as_criterion
from satprecode.criteria.slopes import checked_value
from satprecode.flux.check import CHECK_MARGIN, FluxCheck
from satprecode.rates.public import approximate_rates
from satprecode.solvers.general.solver import HIGH_SNR, TARGETS, has_exact_model, run_rounds
from satprecode.system.fleet import Fleet
from satprecode.system.protection import Protection
from satprecode.system.sparse_precoder import SparsePrecoder

MAX_ITERATIONS = 500
_DEFAULT_GAP = 1e-3
_LEAST_GAP = 1e-7
_ATTEMPTS = 5
# The rounds keep this far under a flux limit, so that the check has nothing to take back.
FLUX_MARGIN = CHECK_MARGIN * 1.0005
# A demand that was missed is raised by this many times what was missing.
_OVERSHOOT = 1.2


class Request(NamedTuple):
    """The options of `pricing`, checked."""

    criterion: Criterion
    serving_satellites: int
    tolerance: float | None
    max_iterations: int

    @staticmethod
    def of(
        system: Any,
        criterion: Any = "sum_rate",
        serving_satellites: int | None = None,
        tolerance: float | None = None,
        max_iterations: int = MAX_ITERATIONS,
    ) -> "Request":
        serving = system.usual_serving if serving_satellites is None else serving_satellites
        return Request(
            as_criterion(criterion),
            check_int("serving_satellites", serving, 1),
            None if tolerance is None else check_number("tolerance", tolerance, _LEAST_GAP, 0.5),
            check_int("max_iterations", max_iterations, 1),
        )


def pricing(
    fleet: Fleet,
    *,
    criterion: Any = "sum_rate",
    serving_satellites: int | None = None,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    protection: Protection | None = None,
) -> SparsePrecoder:
    """The precoder of `solve`, which explains the options."""
    request = Request.of(fleet, criterion, serving_satellites, tolerance, max_iterations)
    found = solve_batch(fleet, request, protection=protection)
    found.require_demands_met()
    precoder: SparsePrecoder = found.precoder
    return precoder


def solve_batch(
    system: Any,
    request: Request,
    check: FluxCheck | None = None,
    protection: Protection | None = None,
) -> Solution:
    """Solve a few drops, or with zones one. Any ``check`` has been enforced on the result."""
    # A user's criterion gets a copy, which autograd can use also under inference mode.
    with torch.inference_mode(False), torch.no_grad():
        found = _attempts(unshared(system), request, check, protection)
        if type(request.criterion) is not MinPower:
            return found
        found = dataclasses.replace(found, share=torch.ones_like(found.value))
        if found.value.isfinite().all():
            return found
        drops = range(len(system))
        return Solution.concat(
            [
                _decided(system[drop], found.of_drop(drop), request, check, protection)
                for drop in drops
            ]
        )


def _attempts(
    system: Any, request: Request, check: FluxCheck | None, protection: Protection | None
) -> Solution:
    criterion = request.criterion
    is_exact = has_exact_model(system) and bool((Fleet.of(system).full_power_snr < HIGH_SNR).all())
    aimed = unshared(system)
    iterations = torch.zeros(len(system), dtype=torch.int64, device=system.device)
    for _ in range(_ATTEMPTS):
        slack = 0.0
        if check and (protection := check.protection()):
            protection = protection._replace(gain=protection.gain * FLUX_MARGIN)
            slack = FLUX_MARGIN - 1
        reached = run_rounds(aimed, *request, protection, slack)
        iterations += reached.iterations
        if aimed.demand is None or aimed.demand.equal(system.demand):
            bound = reached.bound
        precoder = check.enforce(reached.precoder)[0] if check else reached.precoder
        is_modelled = is_exact and precoder is reached.precoder
        rates = reached.rates if is_modelled else approximate_rates(system, precoder)
        value = checked_value(criterion, rates, precoder.satellite_power(), system)
        if type(criterion) not in TARGETS:
            break
        if check and precoder is not reached.precoder and check.add_points(reached.precoder):
            continue
        is_short = (reached.has_met_demands & value.isinf())[:, None]
        if type(criterion) is not MinPower or not is_short.any():
            break
        missing = (criterion.demand_of(system) - rates).clamp_min(0) * is_short
        aimed = with_higher_demands(aimed, missing)

    if bound is not None:  # With a user whom nobody can serve, there is nothing left to prove.
        is_cut_off = (criterion.served(system) & ~reached.is_served).any(1)
        bound = bound.where(~is_cut_off & reached.is_served.any(1), value)
    found = Solution(precoder, value, bound, [], iterations)
    return dataclasses.replace(found, status=_status(found, reached.has_finished, request))


def with_higher_demands(aimed: Any, missing: Tensor) -> Any:
    """What to aim at next, where the true rates have missed the demands by so much."""
    # What some users are given more, their neighbours lose a little of.
    missing = missing + 0.1 * missing.amax(1, keepdim=True) * (aimed.demand > 0)
    return aimed.replace(demand=aimed.demand + _OVERSHOOT * missing)


def _status(found: Solution, has_finished: Tensor, request: Request) -> list[str]:
    gaps = [math.inf] * len(has_finished) if found.gap is None else found.gap.tolist()
    tolerance = request.tolerance or _DEFAULT_GAP
    return [
        "optimal" if gap <= tolerance else "stationary" if finished else "iteration_limit"
        for gap, finished in zip(gaps, has_finished.tolist(), strict=True)
    ]


def _decided(system: Any, found: Solution, request: Request, *zones: Any) -> Solution:
    """For one drop whose least power may not have been found: can its demands be met at all?"""
    if found.value.isfinite():
        return found
    for tolerance in (request.tolerance, _LEAST_GAP):
        best = _attempts(system, request._replace(criterion=MaxMin(), tolerance=tolerance), *zones)
        highest = best.value if best.bound is None else best.bound
        if best.value >= 1 or highest < 1:
            break
    watts = request.criterion.value(system, best.precoder)
    has_converged = best.bound is not None or best.status != ["iteration_limit"]
    is_infeasible = bool(watts.isinf() and highest < 1 and has_converged)
    bound = watts if is_infeasible and found.bound is not None else found.bound
    status = ["infeasible" if is_infeasible else "iteration_limit"]
    iterations = found.iterations + best.iterations
    found = Solution(best.precoder, watts, bound, status, iterations, best.value.clamp_max(1))
    if is_infeasible or watts.isinf():
        return found
    return dataclasses.replace(found, status=_status(found, watts.isinf(), request))
