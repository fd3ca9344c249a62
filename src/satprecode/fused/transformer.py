"""A Transformer block as a fused kernel, with its gradient."""

import copy
import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from satprecode._utils.derivatives import needs_gradient
from satprecode.fused.probes import scattered
from satprecode.fused.structure import structure_for_kernel
from satprecode.kernels import calls
from satprecode.nn.transformer import TransformerBlock

# The parameters' gradient is summed in this many parts, however many threads there are.
_SHARES = 4


class _Call(NamedTuple):
    """One call of the kernel.

    Attributes:
        sizes: the lengths before, along and after the mixed axis, the width and the heads.
        reference: a block of the same size, for derivatives that only the plain code has.
    """

    sizes: tuple[int, ...]
    coupling: Tensor | None
    reference: nn.Module

    def arguments(self, x: Tensor, *parameters: Tensor) -> tuple[Any, ...]:
        return (*self.sizes, (x,), parameters, self.coupling)

    def run(self, x: Tensor, *parameters: Tensor) -> Tensor:
        out = x.new_empty(x.shape)
        work = 4 * x.numel() * x.shape[-1]
        calls.call("transformer_block", work, *self.arguments(x, *parameters), out)
        return out

    def run_plain(self, x: Tensor, *parameters: Tensor) -> list[Tensor]:
        block = copy.deepcopy(self.reference)  # Other threads may be using it too.
        named = dict(zip(dict(block.named_parameters()), parameters, strict=True))
        return [torch.func.functional_call(block, named, (x, self.coupling))]


class _Block(torch.autograd.Function):
    """The backward pass repeats the forward one, which is quicker than storing its stages."""

    @staticmethod
    def forward(ctx: Any, block_call: _Call, *tensors: Tensor) -> Tensor:
        ctx.block_call = block_call
        ctx.save_for_backward(*tensors)
        return block_call.run(*tensors)

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:
        tensors = ctx.saved_tensors
        if calls.needs_plain_backward(d_out):
            plain = ctx.block_call.run_plain
            return None, *calls.as_written(calls.plain_gradients, plain, tensors, [d_out])
        parameters = tensors[1:]
        sizes = [parameter.numel() for parameter in parameters]
        d_x = d_out.new_empty(d_out.shape)
        d_flat = d_out.new_empty(_SHARES, sum(sizes))
        work = 8 * d_out.numel() * d_out.shape[-1]
        arguments = (*ctx.block_call.arguments(*tensors), d_out, d_x, *d_flat.shape, d_flat)
        calls.call("transformer_block_gradient", work, *arguments)
        return None, d_x, *map(Tensor.view_as, d_flat.sum(0).split(sizes), parameters)


def _are_tokens(x: Tensor, width: int) -> bool:
    return calls.are_readable(x) and x.dtype == torch.float32 and x.shape[-1:] == (width,)


def _run_block(block: TransformerBlock, x: Tensor, coupling: Tensor | None = None) -> Tensor | None:
    structure = structure_for_kernel(block, TransformerBlock)
    if structure is None or structure.arguments["coupled"] != (coupling is not None):
        return None
    mixes_a_leading_axis = -x.ndim <= block.axis < x.ndim - 1 and block.axis != -1
    if not _are_tokens(x, block.width) or not mixes_a_leading_axis:
        return None
    axis = block.axis % x.ndim
    outer = math.prod(x.shape[:axis])
    items = x.shape[axis]
    inner = math.prod(x.shape[axis + 1 : -1])
    if coupling is not None and (
        not _are_tokens(coupling, items)
        or coupling.numel() != outer * inner * items**2
        or needs_gradient(coupling)
    ):
        return None
    sizes = (outer, items, inner, block.width, block.heads)
    block_call = _Call(sizes, coupling, structure.reference)
    if needs_gradient(x, *structure.tensors):
        return _Block.apply(block_call, x, *structure.tensors)
    return block_call.run(x, *structure.tensors)


def _block_probe(block: TransformerBlock) -> tuple[Any, ...]:
    shape = [1] * max(block.axis + 1, -block.axis - 1, 1) + [block.width]
    shape[block.axis] = 5
    coupling = scattered(5, 5, stream=1, dtype=torch.float32)
    x = 4 * scattered(*shape, dtype=torch.float32) - 2
    return block, x, coupling if block.arguments["coupled"] else None


_MIRROR = calls.Mirror("TransformerBlock", "nn.transformer")
calls.FusedKernel("transformer_block", _run_block, _block_probe, _MIRROR)
