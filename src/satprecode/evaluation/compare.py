"""Run several schemes on the same drops and the same fading draws."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.errors import InputError
from satprecode.evaluation import statistics
from satprecode.evaluation.statistics import Estimate
from satprecode.parallel import parallel_map, workers_on
from satprecode.precoding.beams import (
    Response,
    Scheme,
    check_weights,
    power_of,
    response,
    to_antennas,
)
from satprecode.precoding.delivery import deliver
from satprecode.precoding.links import safe_divide
from satprecode.precoding.payload.amplifiers import antenna_loads, transmit

REFERENCE = "ms_jocdwm"
# Ends the name of a scheme that was not told of the hardware.
BLIND = " (blind)"
# Few enough that the drops of one point keep several cores busy.
_DROPS_PER_TASK = 13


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


def checked_weights(name: str, csi: CSI, scheme: Scheme) -> Tensor:
    """What the hardware sends for a scheme. One that breaks the rules must not end up on a plot."""
    weights = torch.as_tensor(to_antennas(csi, scheme(csi)))
    if not weights.sum().isfinite():
        raise InputError(f"{name} gave a precoder with NaN or infinite values")
    weights = check_weights(csi, weights)
    if (power_of(weights).sum((2, 3)) > 1.01 * csi.power_w).any():
        raise InputError(f"{name} gave a precoder that exceeds a satellite's power limit")
    return transmit(csi, weights)


def blind(scheme: Scheme) -> Scheme:
    """The scheme as it would be if it knew nothing of the hardware's limits, errors and table."""
    return lambda csi: scheme(csi.replace(hardware=csi.hardware.flawless))


def compare(
    csi: CSI, schemes: Mapping[str, Scheme], draws: int, seed: int, workers: int | None = None
) -> dict[str, Outcome]:
    """Each scheme's outcome. It does not depend on the other schemes or on ``workers``."""

    def send(name: str, part: CSI) -> tuple[Tensor | Response, Tensor]:
        """The antenna weights are large, and are kept only where errors will act on them."""
        weights = checked_weights(name, part, schemes[name])
        kept = weights if part.hardware.has_errors else response(part, weights)
        return kept, antenna_loads(part, weights).amax((1, 2))

    def work(task: tuple[int, CSI]) -> list[Outcome]:
        first, part = task
        outcomes = []
        with torch.no_grad():
            sent, busiest = zip(*(send(name, part) for name in schemes), strict=True)
            for load, got in zip(busiest, deliver(part, sent, draws, seed, first), strict=True):
                used = safe_divide(got.power.sum((1, 2)), part.power_w.sum(1))
                values = (*got[:3], used, load)
                outcomes.append(Outcome(*(value.cpu().numpy() for value in values)))
        return outcomes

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
