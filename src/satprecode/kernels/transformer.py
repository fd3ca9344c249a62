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
HEAD_MULTIPLE = 16
# The parameters' gradient is summed in this many parts, however many threads there are.
_SHARES = 4

Shapes = list[tuple[int, ...]]


def _unflatten(flat: Tensor, parameters: Sequence[Tensor]) -> list[Tensor]:
    parts = flat.split([parameter.numel() for parameter in parameters])
    return [part.view_as(like) for part, like in zip(parts, parameters, strict=True)]


def _size(parameters: Sequence[Tensor]) -> int:
    return sum(parameter.numel() for parameter in parameters)


def _block(
    sizes: tuple[int, ...], coupling: Tensor | None, x: Tensor, *parameters: Tensor
) -> Tensor:
    out, work = x.new_empty(x.shape), _size(parameters) * math.prod(x.shape[:-1]) // 2
    call("transformer_block", work, *sizes, x, parameters, coupling, out)
    return out


class _Block(torch.autograd.Function):
    """The backward pass repeats the forward one, which is quicker than storing its stages."""

    @staticmethod
    def forward(ctx: Any, sizes: tuple[int, ...], coupling: Tensor | None, *rest: Tensor) -> Tensor:
        ctx.sizes = sizes
        ctx.save_for_backward(coupling, *rest)
        return _block(sizes, coupling, *rest)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:
        coupling, x, *parameters = ctx.saved_tensors
        d_x, d_flat = x.new_empty(x.shape), x.new_empty(_SHARES, _size(parameters))
        arguments = (*ctx.sizes, x, tuple(parameters), coupling, d_out, d_x, *d_flat.shape, d_flat)
        call("transformer_block_gradient", d_flat.shape[1] * math.prod(x.shape[:-1]), *arguments)
        return None, None, d_x, *_unflatten(d_flat.sum(0), parameters)


def _merge(sizes: tuple[int, int, int], *tensors: Tensor) -> Tensor:
    """``sizes`` are the tokens, stages and width. The stages come before the parameters."""
    stages, parameters = tensors[: sizes[1]], tensors[sizes[1] :]
    out = stages[0].new_empty(stages[0].shape)
    call("dense_merge", _size(parameters) * sizes[0] // 2, *sizes, stages, parameters, out)
    return out


class _Merge(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, sizes: tuple[int, int, int], *tensors: Tensor) -> Tensor:
        ctx.sizes = sizes
        ctx.save_for_backward(*tensors)
        return _merge(sizes, *tensors)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:
        (tokens, count, _), tensors = ctx.sizes, tuple(ctx.saved_tensors)
        stages, parameters = tensors[:count], tensors[count:]
        d_stages = d_out.new_empty(count, *d_out.shape)
        d_flat = d_out.new_empty(_SHARES, _size(parameters))
        arguments = (*ctx.sizes, stages, parameters, d_out, d_stages, *d_flat.shape, d_flat)
        call("dense_merge_gradient", d_flat.shape[1] * tokens, *arguments)
        return None, *d_stages, *_unflatten(d_flat.sum(0), parameters)


def linear_shapes(inputs: int, outputs: int) -> Shapes:
    return [(outputs, inputs), (outputs,)]


def _dyt_shapes(width: int) -> Shapes:
    return [(), (width,), (width,)]


def block_shapes(width: int, coupled: bool) -> Shapes:
    """Of a block's parameters."""
    project = linear_shapes(width, (4 if coupled else 3) * width)
    feed = [*linear_shapes(width, 2 * width), *linear_shapes(2 * width, width)]
    return [*_dyt_shapes(width), *project, *linear_shapes(width, width), *_dyt_shapes(width), *feed]


def merge_shapes(stages: int, width: int) -> Shapes:
    return [*linear_shapes(stages * width, width), *_dyt_shapes(width)]


def layer_runs_compiled(
    inputs: Sequence[Array], parameters: Sequence[Tensor], shapes: Shapes
) -> bool:
    """Not to a layer that a user has changed, or that is not float32."""
    return (
        [parameter.shape for parameter in parameters] == shapes
        and all(p.dtype == torch.float32 and p.is_cpu for p in parameters)
        and all(array.tensor.dtype == torch.float32 for array in inputs)
        and not torch.is_autocast_enabled("cpu")
        and runs_compiled(*inputs, differentiable=True)
    )


def compiled_merge(stages: Sequence[Tensor], parameters: Sequence[Tensor]) -> Tensor | None:
    """leaky_relu(DyT(Linear(the stages side by side)), 0.2)."""
    *leading, width = shape = stages[0].shape
    arrays = [Array("a stage", stage, shape, torch.float32) for stage in stages]
    shapes = merge_shapes(len(stages), width)
    if width % HEAD_MULTIPLE or not layer_runs_compiled(arrays, parameters, shapes):
        return None
    run = _Merge.apply if needs_gradient(*stages, *parameters) else _merge
    out: Tensor = run((math.prod(leading), len(stages), width), *stages, *parameters)
    return out


def compiled_block(
    x: Tensor, axis: int, heads: int, parameters: Sequence[Tensor], coupling: Tensor | None
) -> Tensor | None:
    """The output of `satprecode.nn.TransformerBlock`."""
    width, axis = x.shape[-1], axis % x.ndim
    if heads < 1 or width % (heads * HEAD_MULTIPLE) or axis == x.ndim - 1:
        return None
    outer, inner = math.prod(x.shape[:axis]), math.prod(x.shape[axis + 1 : -1])
    items, arrays = x.shape[axis], [Array("x", x, x.shape, torch.float32)]
    if coupling is not None:
        if needs_gradient(coupling):
            return None
        coupling = coupling.reshape(-1, *coupling.shape[-2:])
        arrays.append(Array("coupling", coupling, (outer * inner, items, items), torch.float32))
    if not layer_runs_compiled(arrays, parameters, block_shapes(width, coupling is not None)):
        return None
    run = _Block.apply if needs_gradient(x, *parameters) else _block
    out: Tensor = run((outer, items, inner, width, heads), coupling, x.contiguous(), *parameters)
    return out
