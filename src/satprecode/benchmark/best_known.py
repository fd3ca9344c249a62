"""The search that found the best known rates. Without a certificate, each may be beaten."""

import math
from typing import Any

import torch
from torch import Tensor

from satprecode._utils.arithmetic import power_of
from satprecode._utils.parallel import core_count, parallel_map
from satprecode.api.precode import precode, solve
from satprecode.benchmark.frozen import CRITERION_TRACKS, TRACK_NAMED, Case
from satprecode.benchmark.scoring import about_case, sum_rates, values_on
from satprecode.fused import fused_kernels
from satprecode.rates.amplifiers import antenna_loads
from satprecode.rates.delivery import deliver
from satprecode.solvers.cluster.best_of_many import best_of_many
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet

_FLEET_ROUNDS = 160
_TIGHT: dict[str, Any] = {"tolerance": 1e-6, "max_iterations": 1000}
_ASCENT_STEPS = 100
_DRAWS_A_STEP = 8
# Adam's first step, over the mean size of a weight.
_ASCENT_RATE = 0.02


def _within_limits(csi: CSI, weights: Tensor) -> Tensor:
    """Scale down each antenna, and then each satellite, that is over its limit."""
    if csi.hardware.antenna_headroom_db is not None:
        excess = antenna_loads(csi, weights) / csi.hardware.headroom
        weights = weights * excess.clamp_min(1).rsqrt()[..., None]
    excess = power_of(weights).sum((2, 3)) / csi.power_w
    return weights * excess.clamp_min(1).rsqrt()[..., None, None]


@torch.enable_grad()
def _stochastic_ascent(csi: CSI, start: Tensor) -> Tensor:
    """Projected Adam on the weights, with other draws of the errors than those that score."""
    weights = start.clone().requires_grad_()
    first_rate = _ASCENT_RATE * float(power_of(start).mean().sqrt())
    optimizer = torch.optim.Adam([weights], first_rate, maximize=True)
    for step in range(_ASCENT_STEPS):
        share = math.cos(math.pi / 2 * step / _ASCENT_STEPS) ** 2
        optimizer.param_groups[0]["lr"] = first_rate * share
        optimizer.zero_grad()
        (rates,) = deliver(csi, [_within_limits(csi, weights)], 0, 1 + step, 0, _DRAWS_A_STEP)
        rates.approximate.sum().backward()
        optimizer.step()
    return _within_limits(csi, weights.detach())


def _best_of_cluster(csi: CSI) -> list[Tensor]:
    """Precoders from eleven starts. With errors, the best of them also climbs on their draws."""
    every: dict[str, Any] = {"serving_satellites": csi.num_satellites}

    def search(drop: int) -> tuple[Tensor, ...]:
        one = csi[drop]
        starts = [precode(one, "beamnet"), precode(one, "fleetnet", **every)]
        starts.append(precode(one, "fleet_wsr", rounds=_FLEET_ROUNDS, **every))
        found = [*starts, best_of_many(one, starts)]
        if one.has_errors:
            best = max(found, key=lambda weights: sum_rates(one, weights))
            found.append(_stochastic_ascent(one, best))
        return tuple(found)

    by_drop = parallel_map(search, range(len(csi)), core_count())
    return [torch.cat(same_start) for same_start in zip(*by_drop, strict=True)]


def _best_of_fleet(fleet: Fleet) -> list[object]:
    """The solver's long runs: from its own start, and from the network's precoder."""
    return [
        precode(fleet, "fleet_wsr"),
        precode(fleet, "fleet_wsr", rounds=_FLEET_ROUNDS),
        precode(fleet, "fleetnet"),
        precode(fleet, "fleetnet", polish=_FLEET_ROUNDS // 2),
    ]


def _best_of_criterion(case: Case, system: CSI | Fleet) -> list[object]:
    """Long runs of `solve`. Where its optima are local, fewer serving links lead to others."""
    counts = [5] if TRACK_NAMED[case.track].is_certified else [5, 3]
    return [solve(system, case.criterion, serving_satellites=n, **_TIGHT).precoder for n in counts]


@torch.no_grad()
def find_best(case: Case) -> list[float]:
    """Each drop's best value of the track's criterion that the search finds."""
    system: Any = case.load()
    with about_case("the search", case), fused_kernels():
        if case.track in CRITERION_TRACKS:
            found = _best_of_criterion(case, system)
        else:
            found = [*(_best_of_fleet(system) if case.is_fleet else _best_of_cluster(system))]
        values = [values_on(case, system, precoder) for precoder in found]
        best = min if case.criterion.is_cost else max
        return [best(of_drop) for of_drop in zip(*values, strict=True)]
