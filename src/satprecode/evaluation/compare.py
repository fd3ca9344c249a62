"""Run several schemes on the same drops and the same fading draws."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide
from satprecode._utils.parallel import parallel_map, workers_on
from satprecode.api.methods import Method, scheme_of
from satprecode.api.plan import Plan
from satprecode.api.precode import dispatch
from satprecode.api.scheme import FleetScheme, Scheme
from satprecode.evaluation import statistics
from satprecode.evaluation.statistics import Estimate
from satprecode.rates.amplifiers import antenna_loads, satellite_power
from satprecode.rates.delivery import deliver
from satprecode.rates.dense import response
from satprecode.rates.signal_model import Response
from satprecode.system.csi import CSI

REFERENCE = "ms_jocdwm"
# Ends the name of a scheme that was not told of the hardware.
BLIND = " (blind)"
# Few enough that the drops of one point keep two cores busy. Smaller batches spend their time in
# Python, where threads wait for each other.
_DROPS_PER_TASK = 25


class Outcome(NamedTuple):
    """What a scheme achieved.

    Attributes:
        expected: Monte Carlo rates, [drop, user].
        approximate: R̄_k, [drop, user].
        mean_channel: R̃_k, [drop, user].
        power_used: as a share of all satellites' limits together, [drop].
        peak_antenna_load: the busiest antenna's power over an equal share, [drop].
    """

    expected: np.ndarray
    approximate: np.ndarray
    mean_channel: np.ndarray
    power_used: np.ndarray
    peak_antenna_load: np.ndarray


def blind(scheme: Scheme) -> Scheme:
    """The scheme as it would be if it knew nothing of the hardware's flaws or the CSI's errors."""

    def not_told(system: Any, **options: Any) -> Any:
        return scheme(system.replace(hardware=system.hardware.flawless, csi_error=None), **options)

    unaware = FleetScheme(not_told) if scheme.takes_fleets else Scheme(not_told)
    unaware.__signature__ = scheme.__signature__
    return unaware


def sent_weights(csi: CSI, method: Method, name: str = "") -> Tensor:
    """The antenna weights of a scheme in a study of clusters.

    A fleet scheme runs as a function of CSI, so that all get the same remedy for an overloaded
    antenna.
    """
    scheme = scheme_of(method)
    plan = Plan(Scheme(scheme) if scheme.takes_fleets else scheme, warn=False, name=name)
    weights: Tensor = dispatch(csi, plan).precoder.dense()
    return weights


def compare(
    csi: CSI, schemes: Mapping[str, Method], draws: int, seed: int, workers: int | None = None
) -> dict[str, Outcome]:
    """Each scheme's outcome. It does not depend on the other schemes or on ``workers``."""

    def send(name: str, part: CSI) -> tuple[Tensor | Response, Tensor, Tensor]:
        """The antenna weights are large, and are kept only for errors or a terminal's receiver."""
        weights = sent_weights(part, schemes[name], name)
        used = safe_divide(satellite_power(weights).sum(1), part.power_w.sum(1))
        kept = weights if part.has_errors or not part.terminal.is_plain else response(part, weights)
        return kept, used, antenna_loads(part, weights).amax((1, 2))

    @torch.no_grad()
    def work(task: tuple[int, CSI]) -> list[Outcome]:
        first, part = task
        sent = [send(name, part) for name in schemes]
        delivered = deliver(part, [kept for kept, *_ in sent], draws, seed, first)
        return [
            Outcome(*(value.cpu().numpy() for value in (*rates, *loads)))
            for rates, (_, *loads) in zip(delivered, sent, strict=True)
        ]

    workers = workers_on(csi.device, workers)
    parts = list(parallel_map(work, csi.chunks(antennas=True, most=_DROPS_PER_TASK), workers))
    return {
        name: Outcome(*map(np.concatenate, zip(*column, strict=True)))
        for name, column in zip(schemes, zip(*parts, strict=True), strict=True)
    }


def summarise(csi: CSI, outcome: Outcome, reference: Outcome) -> dict[str, Estimate]:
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
    figures["power_used"] = statistics.mean(outcome.power_used)
    figures["peak_antenna_load"] = statistics.mean(outcome.peak_antenna_load)
    return {name: figure for name, figure in figures.items() if figure is not None}
