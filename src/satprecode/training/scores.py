"""The means that validation and test report, over all drops on all ranks."""

import dataclasses
import hashlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, distributed

from satprecode.api.methods import load_method
from satprecode.api.pricing import Request, solve_batch
from satprecode.criteria import Criterion
from satprecode.evaluation.compare import REFERENCE
from satprecode.evaluation.metrics import delivered_rates, fair_sum
from satprecode.system.csi import CSI
from satprecode.system.places import Places
from satprecode.system.precoders import Precoder

_NAMES = ("loss", "rate", "sum_rate", "reference", "value", "share")


def rate_scores(
    csi: CSI, precoder: Precoder, fairness: float, draws: int, first_drop: int
) -> dict[str, Tensor]:
    """Each drop's expected sum rate, and its rate by the α-fair utility."""
    rates = delivered_rates(csi, precoder, draws, 0, first_drop)
    return {"rate": fair_sum(csi, rates, fairness), "sum_rate": rates.sum(1)}


def reference_sum_rate(csi: CSI, draws: int, first_drop: int) -> Tensor:
    """MS-JoCDWM's expected sum rate in each drop, on the same draws."""
    with torch.autocast(csi.device.type, enabled=False):
        precoder = load_method(REFERENCE)(csi)
        return rate_scores(csi, precoder, 0, draws, first_drop)["sum_rate"]


def _value_of_pricing(system: Any, criterion: Criterion, name: str, *more: Any) -> Tensor:
    """``name`` tells criteria without settings apart, for `Remembered`."""
    serving_satellites, protection = more or (None, None)
    with torch.autocast(system.device.type, enabled=False):
        request = Request.of(system, criterion, serving_satellites)
        return solve_batch(system, request, None, protection).value


def against_pricing(
    value: Tensor, remembered: "Remembered", system: Any, criterion: Criterion, *more: Any
) -> dict[str, Tensor]:
    """Each drop's value, and its share of the solver's. That is lower where the value is worse."""
    best = remembered(_value_of_pricing, system, criterion, criterion.name, *more).to(value)
    share = torch.where((best < 0) | criterion.is_cost, best / value, value / best)
    return {"value": value, "share": share.nan_to_num(0, posinf=1)}


def under_criterion(metrics: dict[str, Tensor]) -> dict[str, Tensor]:
    """With a criterion's metrics, if all drops had one."""
    value, share = metrics.pop("value"), metrics.pop("share")
    if share[0].isnan():
        return metrics
    return metrics | {"value": value, "ratio": share, "smoothed": -metrics["loss"]}


def by_drop(scores: Mapping[str, Tensor]) -> list[list[float]]:
    """A row for each drop. A score may be one number for all the drops."""
    shape = scores["rate"].shape
    columns = [scores.get(name, torch.tensor(math.nan)).detach().double().cpu() for name in _NAMES]
    columns = [c if c.shape == shape else c.mean().expand(shape) for c in columns]
    return torch.stack(columns, 1).tolist()


def jackknife_means(values: Tensor) -> Tensor:
    """[1 + drop, ...]: the mean over the drops, and then the means with each drop left out.

    Any function of these gives a metric, and then what an interval for it needs.
    """
    return torch.cat([values.mean(0)[None], (values.sum(0) - values) / (len(values) - 1)])


def means(drops: list[list[float]]) -> dict[str, Tensor]:
    """The `jackknife_means` of each score over the drops of all ranks, given this rank's."""
    ranks = [drops]
    if distributed.is_available() and distributed.is_initialized():
        ranks *= distributed.get_world_size()
        distributed.all_gather_object(ranks, drops)
    table = torch.tensor([drop for rank in ranks for drop in rank], dtype=torch.float64)
    return dict(zip(_NAMES, jackknife_means(table).T, strict=True))


class Remembered:
    """The reference solver's results, which are the same at every validation.

    They are found by the content of the drops, since a loader may shuffle them or make new ones.
    """

    def __init__(self) -> None:
        self._results: dict[bytes, Tensor] = {}

    def __call__(self, solve: Callable[..., Tensor], *arguments: Any) -> Tensor:
        """``solve(*arguments)``, which runs only once for equal arguments."""
        digest = hashlib.blake2b(digest_size=16)
        _feed(digest, arguments)
        key = digest.digest()
        if key not in self._results:
            self._results[key] = solve(*arguments).cpu()
        return self._results[key]


def _feed(digest: Any, value: Any) -> None:
    if isinstance(value, Places):  # No rate depends on them.
        return
    if isinstance(value, Tensor):
        digest.update(repr(value.shape).encode() + value.detach().cpu().numpy().tobytes())
    elif isinstance(value, tuple):
        for item in value:
            _feed(digest, item)
    elif dataclasses.is_dataclass(value):
        _feed(digest, tuple(getattr(value, field.name) for field in dataclasses.fields(value)))
    else:
        digest.update(f"{value!r};".encode())
