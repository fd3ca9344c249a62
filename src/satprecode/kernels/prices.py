"""BeamNet's prices in one call. The plain twin is `satprecode.precoding.pricing.prices`."""

import torch
from torch import Tensor

from satprecode.kernels.calls import Array, call, runs_compiled
from satprecode.kernels.loops import Objective

_NAMES = ("snr", "coherence", "weight", "norm", "own", "cross", "share")


def compiled_prices(
    inputs: tuple[Tensor, ...], goal: Objective, fairness: float
) -> tuple[Tensor, ...] | None:
    """The fields of `Prices` from the tensors of `_NAMES`, or None where this does not apply."""
    if any(tensor.dtype != torch.float32 for tensor in inputs):
        return None
    link = drops, satellites, users = tuple(inputs[0].shape)
    user = (drops, 1, users)
    shapes = (link, link, user, link, link, (*link, users), link)
    arrays = (Array(*one, torch.float32) for one in zip(_NAMES, inputs, shapes, strict=True))
    if not runs_compiled(*arrays):
        return None
    benefit, cost, *per_link = inputs[0].new_empty(5, *link).unbind()
    multiplier = inputs[0].new_empty(drops, satellites, 1)
    outputs = (benefit, cost, multiplier, *per_link, *inputs[0].new_empty(2, *user).unbind())
    settings = map(float, (*goal, fairness))
    call("link_prices", 2 * inputs[5].numel(), *link, inputs, *settings, outputs)
    return outputs
