"""Run several schemes on the same drops and the same fading draws."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch

from satprecode.csi import CSI
from satprecode.errors import InputError
from satprecode.evaluation import statistics
from satprecode.evaluation.statistics import Estimate
from satprecode.parallel import parallel_map
from satprecode.precoding.beams import Response, Scheme, response
from satprecode.precoding.links import safe_divide
from satprecode.precoding.rates import mean_powers, simulate_rates

REFERENCE = "ms_jocdwm"
# Few enough that the drops of one point keep several cores busy.
_DROPS_PER_TASK = 13


class Outcome(NamedTuple):
    """What a scheme achieved.

    Attributes:
        expected: Monte Carlo rates, [drop, user].
        approximate: R̄_k, [drop, user].
        mean_channel: R̃_k, [drop, user].
        power_used: as a share of all satellites' limits together, [drop].
    """

    expected: np.ndarray
    approximate: np.ndarray
    mean_channel: np.ndarray
    power_used: np.ndarray


def _checked(name: str, csi: CSI, reply: Response) -> Response:
    """A scheme that breaks the rules must not end up on a plot."""
    if not all(part.isfinite().all() for part in reply):
        raise InputError(f"{name} gave a precoder with NaN or infinite values")
    if (reply.power.sum(-1) > 1.01 * csi.power_w).any():
        raise InputError(f"{name} gave a precoder that exceeds a satellite's power limit")
    return reply


def compare(
    csi: CSI, schemes: Mapping[str, Scheme], draws: int, seed: int, workers: int | None = None
) -> dict[str, Outcome]:
    """Each scheme's outcome. It does not depend on the other schemes or on ``workers``."""

    def work(task: tuple[int, CSI]) -> list[Outcome]:
        first, part = task
        with torch.no_grad():
            replies = [_checked(n, part, response(part, run(part))) for n, run in schemes.items()]
            outcomes = []
            faded = simulate_rates(part, replies, draws, seed, first)
            for reply, expected in zip(replies, faded, strict=True):
                got = mean_powers(part, reply)
                used = safe_divide(reply.power.sum((1, 2)), part.power_w.sum(1))
                values = (expected, got.rate, got.mean_channel_rate, used)
                outcomes.append(Outcome(*(value.cpu().numpy() for value in values)))
        return outcomes

    parts = list(parallel_map(work, csi.chunks(most=_DROPS_PER_TASK), workers))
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
    return {name: figure for name, figure in figures.items() if figure is not None}
