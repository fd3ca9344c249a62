"""Distances between predicted and labelled receivers, and the loss of a criterion."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide
from satprecode.criteria import Criterion, SumRate
from satprecode.criteria.slopes import checked
from satprecode.solvers.cluster.closed_form import Receiver

_EPSILON = 1e-8

Distance = Callable[[Tensor, Tensor], Tensor]


def _energy(x: Tensor) -> Tensor:
    return (x.conj() * x).real.sum(-1)


def mse(estimate: Tensor, label: Tensor) -> Tensor:
    """‖X − X̂‖²/n, over the last axis like the three below."""
    return _energy(label - estimate) / label.shape[-1]


def nmse(estimate: Tensor, label: Tensor) -> Tensor:
    """‖X − X̂‖²/‖X‖²."""
    return _energy(label - estimate) / (_energy(label) + _EPSILON)


def si_nmse(estimate: Tensor, label: Tensor) -> Tensor:
    """The NMSE of ξX̂ at the best ξ = ⟨X̂, X⟩/⟨X̂, X̂⟩."""
    best = safe_divide((estimate.conj() * label).sum(-1), _energy(estimate))
    return nmse(best[..., None] * estimate, label)


def cosine(estimate: Tensor, label: Tensor) -> Tensor:
    """1 − |⟨X̂, X⟩|/(‖X̂‖‖X‖)."""
    norms = torch.linalg.vector_norm(estimate, dim=-1) * torch.linalg.vector_norm(label, dim=-1)
    return 1 - safe_divide((estimate.conj() * label).sum(-1).abs(), norms)


DISTANCES: dict[str, Distance] = {"si_nmse": si_nmse, "cosine": cosine, "nmse": nmse, "mse": mse}


def normalise(receiver: Receiver) -> Receiver:
    """The same precoder's receiver with each ā_k of unit norm and the largest ū equal to 1."""
    vector, weight = receiver
    return Receiver(
        safe_divide(vector, torch.linalg.vector_norm(vector, dim=-1, keepdim=True)),
        safe_divide(weight, weight.amax(-1, keepdim=True)),
    )


def receiver_loss(estimate: Receiver, label: Receiver, distance: Distance, c: float) -> Tensor:
    """c·mean_k ℓ(ā_k) + (1 − c)·ℓ(ū), [drop]. Users who cannot be served are left out."""
    served = label.weight > 0
    vectors = (distance(estimate.vector, label.vector) * served).sum(1) / served.sum(1).clamp_min(1)
    return c * vectors + (1 - c) * distance(estimate.weight * served, label.weight) * served.any(1)


def criterion_loss(criterion: Criterion, rates: Tensor, power_w: Tensor, csi: Any) -> Tensor:
    """−`Criterion.smoothed` at its sharpest, [drop]. For a sum rate it is −log of the value."""
    if type(criterion) is SumRate:
        return -(criterion.of_rates(rates, power_w, csi) + 1e-12).log()
    # A logarithm or a root of the rates has no slope at 0.
    value = criterion.smoothed(rates + 1e-30, power_w + 1e-30, csi, criterion.widths[-1])
    return -checked(criterion, value, rates)
