"""All layers of BeamNet in one call, without a gradient. The plain twin is the network itself."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.kernels.calls import MAX_COMPILED_USERS, Array, call, needs_gradient, runs_compiled
from satprecode.kernels.loops import Objective
from satprecode.kernels.transformer import (
    HEAD_MULTIPLE,
    Shapes,
    block_shapes,
    layer_runs_compiled,
    linear_shapes,
    merge_shapes,
)


class Sizes(NamedTuple):
    antennas: int
    depth: int
    width: int
    heads: int
    wide: bool


def _shapes(sizes: Sizes) -> Shapes:
    """Of the two tables of features, and then of the parameters."""
    (link, state, outputs), width = (12, 13, 5) if sizes.wide else (7, 11, 4), sizes.width
    mix = [*block_shapes(width, True), *block_shapes(width, False), *merge_shapes(2, width)]
    layer = [*linear_shapes(state, width), *mix, *linear_shapes(width, outputs)]
    return [(4, link), (4, state), *linear_shapes(link, width), *layer * sizes.depth]


def compiled_layers(
    sizes: Sizes,
    parameters: Sequence[Tensor],
    grams: tuple[Tensor, Tensor],
    demand: tuple[Tensor, Tensor, Tensor, Objective, float],
    alive: Tensor,
    choice: Tensor,
) -> tuple[Tensor, Tensor, Tensor] | None:
    """Beams of unit power, their loading and their log shares; None where this does not apply.

    ``grams`` are the true G and the layers', and ``demand`` is a `precoding.pricing.Demand`.
    """
    snr, coherence, weight, goal, fairness = demand
    link = drops, _, users = tuple(snr.shape)
    floats = [
        Array("snr", snr, link, torch.float32),
        Array("coherence", coherence, link, torch.float32),
        Array("weight", weight, (drops, 1, users), torch.float32),
        Array("choice", choice, (drops, 1, users), torch.float32),
    ]
    others = [Array("gram", gram, (*link, users)) for gram in grams]
    if (
        users > MAX_COMPILED_USERS
        or sizes.width % (sizes.heads * HEAD_MULTIPLE)
        or needs_gradient(snr, coherence, weight, *parameters)
        or not layer_runs_compiled(floats, parameters, _shapes(sizes))
        or not runs_compiled(*others, Array("alive", alive, link, torch.bool))
    ):
        return None
    result = (grams[0].new_empty(*link, users), snr.new_empty(link), snr.new_empty(link))
    inputs = (*grams, snr, coherence, weight, alive, choice)
    numbers = [*map(float, goal), float(fairness)]
    work = snr.numel() * sizes.depth * (users**2 + 10 * sizes.width**2)
    call(
        "beamnet_layers",
        work,
        *link,
        *map(int, sizes),
        tuple(parameters),
        *inputs,
        *numbers,
        *result,
    )
    return result
