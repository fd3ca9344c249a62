"""Run several schemes on the same drops and the same fading draws."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide
from satprecode._utils.copies import unshared
from satprecode._utils.parallel import parallel_map, workers_on
from satprecode.criteria import Criterion, MinPower
from satprecode.criteria.slopes import checked_value
from satprecode.evaluation import statistics
from satprecode.evaluation.entries import Entry
from satprecode.evaluation.statistics import Estimate
from satprecode.rates.amplifiers import antenna_loads, satellite_power
from satprecode.rates.delivery import deliver
from satprecode.rates.dense import response
from satprecode.rates.public import approximate_rates
from satprecode.rates.signal_model import Response
from satprecode.system.csi import CSI

REFERENCE = "ms_jocdwm"
# Few enough that the drops of one point keep two cores busy. Smaller batches spend their time in
# Python, where threads wait for each other.
_DROPS_PER_TASK = 25


class Outcome(NamedTuple):
    """What a scheme achieved.

    Attributes:
        expected: Monte Carlo rates, [drop, user].
        approximate: R̄_k, [drop, user].
        mean_channel: R̃_k, [drop, user].
        power_w: [drop, satellite].
        peak_antenna_load: the busiest antenna's power over an equal share, [drop].
        rated: where asked for, the `approximate_rates` that a criterion takes, [drop, user].
        bound: the proven bound on the criterion that the scheme aims at, if it has one, [drop].
        unfinished: whether the scheme reports that it ran out of iterations, [drop].
    """

    expected: np.ndarray
    approximate: np.ndarray
    mean_channel: np.ndarray
    power_w: np.ndarray
    peak_antenna_load: np.ndarray
    rated: np.ndarray
    bound: np.ndarray
    unfinished: np.ndarray


def _send(csi: CSI, entry: Entry, is_rated: bool) -> tuple[Tensor | Response, list[Tensor]]:
    """What `deliver` needs, and the last fields of an `Outcome`, which may be empty."""
    result = entry.on_cluster(csi)
    weights, solution, nothing = result.precoder.dense(), result.solution, torch.zeros(0)
    fields = [
        satellite_power(weights),
        antenna_loads(csi, weights).amax((1, 2)),
        approximate_rates(csi, weights) if is_rated else nothing,
        solution.bound if solution and solution.bound is not None else nothing,
        torch.tensor([one == "iteration_limit" for one in solution.status])
        if solution
        else nothing,
    ]
    # The antenna weights are large, and are kept only for errors or a terminal's receiver.
    return weights if csi.has_errors or not csi.terminal.is_plain else response(
        csi, weights
    ), fields


def compare(
    csi: CSI,
    entries: Mapping[str, Entry],
    draws: int,
    seed: int,
    workers: int | None = None,
    is_rated: bool = False,
) -> dict[str, Outcome]:
    """Each scheme's outcome. It does not depend on the other schemes or on ``workers``."""

    @torch.no_grad()
    def work(task: tuple[int, CSI]) -> list[Outcome]:
        first, part = task
        sent = [_send(part, entry, is_rated) for entry in entries.values()]
        delivered = deliver(part, [kept for kept, _ in sent], draws, seed, first)
        return [
            Outcome(*(value.cpu().numpy() for value in (*rates, *fields)))
            for rates, (_, fields) in zip(delivered, sent, strict=True)
        ]

    workers = workers_on(csi.device, workers)
    parts = list(parallel_map(work, csi.chunks(antennas=True, most=_DROPS_PER_TASK), workers))
    return {
        name: Outcome(*map(np.concatenate, zip(*column, strict=True)))
        for name, column in zip(entries, zip(*parts, strict=True), strict=True)
    }


def criterion_values(
    criterion: Criterion, system: Any, rates: Tensor, power_w: Tensor
) -> dict[str, np.ndarray]:
    """By metric, [drop]. A missed demand makes the least power infinite, and so its mean."""
    values = {"criterion": checked_value(criterion, rates, power_w, unshared(system))}
    if system.demand is not None:
        values["all_demands_met"] = MinPower().of_rates(rates, power_w, system).isfinite().double()
    return {metric: value.numpy(force=True) for metric, value in values.items()}


def summarise(
    csi: CSI, outcome: Outcome, reference: Outcome, criterion: Criterion | None
) -> dict[str, Estimate]:
    """The figures of one scheme at one point, by their names in the results."""
    present, weight = csi.present.cpu().numpy(), csi.weight.cpu().numpy()
    figures: dict[str, Estimate | None] = {}
    kinds: dict[str, tuple[str, np.ndarray | int]] = {
        "": ("expected", 1),
        "approx_": ("approximate", 1),
    }
    if (weight[present] != 1).any():
        kinds["weighted_"] = ("expected", weight)
    for prefix, (field, factor) in kinds.items():
        own, other = ((getattr(one, field) * factor).sum(1) for one in (outcome, reference))
        figures[f"{prefix}sum_rate"] = statistics.mean(own)
        figures[f"{prefix}ratio"] = statistics.paired_ratio(own, other)
    figures["p5_user_rate"] = statistics.fifth_percentile(outcome.expected, present)
    figures["approx_p5_user_rate"] = statistics.fifth_percentile(outcome.approximate, present)
    power_w = torch.tensor(outcome.power_w, device=csi.device)
    used = safe_divide(power_w.sum(1), csi.power_w.sum(1))
    figures["power_used"] = statistics.mean(used.cpu().numpy())
    figures["peak_antenna_load"] = statistics.mean(outcome.peak_antenna_load)
    if criterion:
        rates = torch.tensor(outcome.rated, device=csi.device)
        values = criterion_values(criterion, csi, rates, power_w)
        figures |= {metric: statistics.mean(own) for metric, own in values.items()}
        if len(outcome.bound) == len(csi):
            figures["criterion_bound"] = statistics.mean(outcome.bound)
    return {name: figure for name, figure in figures.items() if figure is not None}
