"""The means that validation and test report, over all drops on all ranks."""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from satprecode.api.methods import load_method
from satprecode.evaluation.compare import REFERENCE
from satprecode.evaluation.metrics import delivered_rates, fair_sum
from satprecode.system.csi import CSI
from satprecode.system.places import Places
from satprecode.system.precoders import Precoder

_NAMES = ("loss", "rate", "sum_rate", "reference")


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


class MeanScores(Metric):
    """Weighted means of ``loss``, ``rate``, ``sum_rate`` and ``reference``, in float64."""

    full_state_update = False
    totals: Tensor
    weight: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.add_state("totals", torch.zeros(len(_NAMES), dtype=torch.float64), "sum")
        self.add_state("weight", torch.zeros((), dtype=torch.int64), "sum")

    def update(self, scores: Mapping[str, Tensor] | None = None, weight: int = 0) -> None:
        """Add the means of a batch's scores. A rank that has no batch calls it without any."""
        if scores is not None:
            self.totals += weight * torch.stack([scores[n].double().mean() for n in _NAMES])
            self.weight += weight

    def compute(self) -> dict[str, Tensor]:
        return dict(zip(_NAMES, self.totals / self.weight, strict=True))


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
