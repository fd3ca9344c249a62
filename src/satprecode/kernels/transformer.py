"""A whole Transformer block in one call, and a dense Transformer's merge, with their gradients.

Their plain twins are the layers themselves, in ``nn``. Each function here takes its layer's
parameters in the order in which it uses them, and returns None where it does not apply.
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from satprecode.kernels.calls import Array, call, needs_gradient, runs_compiled

# A head must fill whole vectors of the widest instruction set.
_HEAD_MULTIPLE = 16
# The parameters' gradient is summed in this many parts, however many threads there are.
_SHARES = 4


class _Block(torch.autograd.Function):
    """The backward pass repeats the forward one, which is quicker than storing its stages."""

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, flat: Tensor, coupling: Tensor | None, sizes: tuple[int, ...]
    ) -> Tensor:
        out = x.new_empty(x.shape)
        ctx.save_for_backward(x, flat, coupling)
        ctx.sizes, ctx.work = sizes, len(flat) * math.prod(x.shape[:-1]) // 2
        call("transformer_block", ctx.work, *sizes, x, flat, coupling, out)
        return out

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor, Tensor, None, None]:
        x, flat, coupling = ctx.saved_tensors
        d_x, d_flat = x.new_empty(x.shape), flat.new_empty(_SHARES, len(flat))
        arguments = (*ctx.sizes, x, flat, coupling, d_out, d_x, *d_flat.shape, d_flat)
        call("transformer_block_gradient", 3 * ctx.work, *arguments)
        return d_x, d_flat.sum(0), None, None


class _Merge(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, flat: Tensor, *stages: Tensor) -> Tensor:
        out = flat.new_empty(stages[0].shape)
        ctx.save_for_backward(flat, *stages)
        ctx.sizes = (math.prod(out.shape[:-1]), len(stages), out.shape[-1])
        call("dense_merge", len(flat) * ctx.sizes[0] // 2, *ctx.sizes, stages, flat, out)
        return out

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor, ...]:
        flat, *stages = ctx.saved_tensors
        d_stages = flat.new_empty(len(stages), *d_out.shape)
        d_flat = flat.new_empty(_SHARES, len(flat))
        arguments = (*ctx.sizes, tuple(stages), flat, d_out, d_stages, *d_flat.shape, d_flat)
        call("dense_merge_gradient", len(flat) * ctx.sizes[0], *arguments)
        return d_flat.sum(0), *d_stages


def _all_float32(*tensors: Tensor) -> bool:
    return all(t.dtype == torch.float32 for t in tensors) and not torch.is_autocast_enabled("cpu")


def compiled_merge(stages: Sequence[Tensor], parameters: Sequence[Tensor]) -> Tensor | None:
    """leaky_relu(DyT(Linear(the stages side by side)), 0.2)."""
    shape = stages[0].shape
    if shape[-1] % _HEAD_MULTIPLE or not _all_float32(*stages, *parameters):
        return None
    flat = torch.cat([parameter.reshape(-1) for parameter in parameters])
    if len(flat) != len(stages) * shape[-1] ** 2 + 3 * shape[-1] + 1:
        return None
    arrays = [Array("a stage", stage, shape, flat.dtype) for stage in stages]
    if not runs_compiled(
        *arrays, Array("parameters", flat, flat.shape, flat.dtype), differentiable=True
    ):
        return None
    out: Tensor = _Merge.apply(flat, *stages)
    return out


def compiled_block(
    x: Tensor, axis: int, heads: int, parameters: Sequence[Tensor], coupling: Tensor | None
) -> Tensor | None:
    """The output of `satprecode.nn.TransformerBlock`."""
    width, axis = x.shape[-1], axis % x.ndim
    if heads < 1 or width % (heads * _HEAD_MULTIPLE) or axis == x.ndim - 1:
        return None
    if not _all_float32(x, *parameters, *([] if coupling is None else [coupling])):
        return None
    outer, items, inner = (
        math.prod(x.shape[:axis]),
        x.shape[axis],
        math.prod(x.shape[axis + 1 : -1]),
    )
    flat = torch.cat([parameter.reshape(-1) for parameter in parameters])
    projections = 3 if coupling is None else 4
    if len(flat) != (projections + 5) * width**2 + (projections + 8) * width + 2:
        return None
    arrays = [Array("x", x, x.shape, x.dtype), Array("parameters", flat, flat.shape, x.dtype)]
    if coupling is not None:
        if needs_gradient(coupling):
            return None
        coupling = coupling.reshape(-1, *coupling.shape[-2:])
        arrays.append(Array("coupling", coupling, (outer * inner, items, items), x.dtype))
    if not runs_compiled(*arrays, differentiable=True):
        return None
    sizes = (outer, items, inner, width, heads)
    out: Tensor = _Block.apply(x.contiguous(), flat, coupling, sizes)
    return out
