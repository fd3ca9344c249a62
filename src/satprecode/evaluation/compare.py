"""Run several schemes on the same drops and the same fading draws, on all cores."""

import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from satprecode._utils import limits
from satprecode._utils.arithmetic import safe_divide
from satprecode._utils.copies import unshared
from satprecode._utils.parallel import core_count, parallel_map
from satprecode._utils.processes import can_fork, in_forks
from satprecode._utils.progress import with_progress
from satprecode.api.plan import Result
from satprecode.criteria import Criterion, MinPower
from satprecode.criteria.slopes import checked_value
from satprecode.evaluation import statistics, store
from satprecode.evaluation.entries import Entry
from satprecode.evaluation.points import Settings
from satprecode.evaluation.statistics import Estimate
from satprecode.rates.amplifiers import antenna_loads, satellite_power, transmit
from satprecode.rates.delivery import deliver
from satprecode.rates.dense import response, sparse_response
from satprecode.rates.public import approximate_rates
from satprecode.rates.signal_model import Response
from satprecode.system.csi import CSI
from satprecode.system.precoders import as_precoder, beams_for

REFERENCE = "ms_jocdwm"
# Few enough that the drops of one point keep two cores busy. Smaller batches spend their time in
# Python, so where no weights are kept, a batch may have the drops of several chunks.
_DROPS_PER_BATCH = 25
_CHUNKS_PER_BATCH = 5
# With fewer links, over all drops and schemes, a study is over before processes would pay.
_LINKS_FOR_PROCESSES = 50_000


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


class _Batch(NamedTuple):
    """Some drops of the request of this number, from the drop ``first`` on."""

    request: int
    first: int
    csi: CSI
    entries: Mapping[str, Entry]


def _keeps_weights(csi: CSI) -> bool:
    """The antenna weights are large, and are kept only for errors or a terminal's receiver."""
    return csi.has_errors or not csi.terminal.is_plain


def _send(csi: CSI, entry: Entry, is_rated: bool) -> tuple[Tensor | Response, list[Tensor]]:
    """What `deliver` needs, and the last fields of an `Outcome`, which may be empty."""
    scheme = entry.scheme
    if csi.is_ideal and entry.is_ours and not scheme.takes_fleets:
        # There is no limit to apply, so its beams stay in the K×K form, which is quicker to rate.
        beams = scheme(csi, **entry.plan.options)
        result = Result(as_precoder(transmit(csi, beams, entry.name)))
    else:
        beams, result = None, entry.on_cluster(csi)
    sent, solution = result.precoder, result.solution
    fields = [
        satellite_power(sent),
        antenna_loads(csi, sent).amax((1, 2)),
        approximate_rates(csi, sent.dense()) if is_rated else torch.zeros(0),
        solution.bound if solution and solution.bound is not None else torch.zeros(0),
        torch.tensor([one == "iteration_limit" for one in (solution.status if solution else ())]),
    ]
    if _keeps_weights(csi):
        return sent.dense(), fields
    if csi.is_ideal and scheme.takes_fleets:
        return sparse_response(csi, sent), fields
    return response(csi, beams_for(csi, beams) or sent.dense()), fields


@torch.no_grad()
def _measure(batch: _Batch, settings: Settings, code: str | None) -> dict[str, Outcome]:
    """With the ``code``'s digest, the baselines are taken from the store, or else put there."""
    _, first, csi, entries = batch
    is_rated = settings.criterion is not None
    files = {}
    if code and settings.cache_dir:
        shared = store.digest(vars(csi), first, settings.draws, settings.seed, is_rated)
        names = {key: store.digest(shared, e.recipe) for key, e in entries.items() if e.recipe}
        files = {key: settings.cache_dir / code / f"{name}.npz" for key, name in names.items()}
    stored = {key: store.read_arrays(file) or [] for key, file in files.items()}
    found = {key: Outcome(*own) for key, own in stored.items() if len(own) == len(Outcome._fields)}
    if sent := {key: _send(csi, e, is_rated) for key, e in entries.items() if key not in found}:
        kept, fields = zip(*sent.values(), strict=True)
        delivered = deliver(csi, kept, settings.draws, settings.seed, first)
        for key, rates, own in zip(sent, delivered, fields, strict=True):
            found[key] = Outcome(*(value.cpu().numpy() for value in (*rates, *own)))
            if key in files:
                store.write_arrays(files[key], found[key])
    return found


def compare(
    requests: Sequence[tuple[CSI, Mapping[str, Entry]]], settings: Settings
) -> list[dict[str, Outcome]]:
    """Each entry's outcome on its drops. It depends neither on the others nor on the workers.

    Our own schemes are shared out among processes. Meanwhile a user's code runs in this one, on
    one batch after another, as it may keep a state or draw random numbers.
    """
    ours: list[_Batch] = []
    users: list[_Batch] = []
    for number, (csi, entries) in enumerate(requests):
        shared = {key: e for key, e in entries.items() if e.is_ours and csi.device.type == "cpu"}
        rest = {key: entry for key, entry in entries.items() if key not in shared}
        size = limits.drops_per_chunk(csi.num_users, csi.num_satellites, csi.num_antennas)
        size *= _CHUNKS_PER_BATCH if csi.is_ideal and not _keeps_weights(csi) else 1
        for first, part in csi.chunks(most=min(size, _DROPS_PER_BATCH)):
            ours += [_Batch(number, first, part, shared)] if shared else []
            users += [_Batch(number, first, part, rest)] if rest else []
    # The largest go first, so that the workers end together. Each request's stay in their order.
    ours.sort(key=lambda batch: -batch.csi.num_users * batch.csi.link_gain[0].numel())
    code = store.code_digest() if settings.cache_dir else None
    jobs = [functools.partial(_measure, batch, settings, code) for batch in ours]
    links = sum(batch.csi.link_gain.numel() * len(batch.entries) for batch in ours)
    workers = settings.workers or core_count()
    is_forked = links > _LINKS_FOR_PROCESSES and can_fork()
    parts: list[dict[str, list[Outcome]]] = [defaultdict(list) for _ in requests]
    with in_forks(jobs if is_forked else [], workers) as forked:
        ours_measured = forked if is_forked else parallel_map(operator.call, jobs, workers)
        measured = itertools.chain((_measure(one, settings, None) for one in users), ours_measured)
        shown = with_progress(measured, len(users + ours), "precoding", "batch")
        for batch, outcomes in zip(users + ours, shown, strict=True):
            for key, outcome in outcomes.items():
                parts[batch.request][key].append(outcome)
    return [
        {key: Outcome(*map(np.concatenate, zip(*own, strict=True))) for key, own in part.items()}
        for part in parts
    ]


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
