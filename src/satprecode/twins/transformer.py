"""Twins of a Transformer block and of a dense Transformer's merge, with their gradients."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from satprecode.derivatives import needs_gradient
from satprecode.kernels.calls import are_readable, call, needs_plain_backward, plain_gradients
from satprecode.nn import DenseTransformer, DyT, TransformerBlock
from satprecode.twins.layout import Anatomy, Part, linear, series, with_tensors
from satprecode.twins.probes import scattered
from satprecode.twins.twin import ModuleTwin, as_written

# A head must fill whole vectors of the widest instruction set.
_HEAD_MULTIPLE = 16
# The parameters' gradient is summed in this many parts, however many threads there are.
_SHARES = 4


def fills_vectors(width: int, heads: int) -> bool:
    return heads > 0 and width % (heads * _HEAD_MULTIPLE) == 0


def _dyt(width: int) -> Part:
    return Part(DyT, {"slope": (), "scale": (width,), "shift": (width,)})


def _block(width: int, heads: int, axis: int, coupled: bool) -> Part:
    members = {
        "attention_norm": _dyt(width),
        "project": linear(width, (4 if coupled else 3) * width),
        "merge": linear(width, width),
        "feed_norm": _dyt(width),
        "expand": linear(width, 2 * width),
        "contract": linear(2 * width, width),
    }
    return Part(TransformerBlock, members, {"width": width, "heads": heads, "axis": axis})


def _merge(width: int, stages: int) -> Part:
    return Part(DenseTransformer, {"merge": linear(stages * width, width), "norm": _dyt(width)})


def dense(width: int, heads: int, axes: tuple[int, ...], residual: bool, coupled: bool) -> Part:
    """A whole dense Transformer, whose first block may be ``coupled``."""
    blocks = [_block(width, heads, axis, coupled and axis == axes[0]) for axis in axes]
    members = {"blocks": series(nn.ModuleList, blocks), **_merge(width, len(axes)).members}
    return Part(DenseTransformer, members, {"axes": axes, "residual": residual})


class _Job(NamedTuple):
    """One call of a layer's kernel.

    Attributes:
        sizes: the kernel's first arguments.
        inputs: how many of the tensors are inputs of one shape, which the parameters follow.
        fixed: the kernel's arguments after the parameters, which take no gradient.
        plain: the definition, as a function of all the tensors.
    """

    kernel: str
    sizes: tuple[int, ...]
    inputs: int
    fixed: tuple[Tensor | None, ...]
    plain: Callable[..., Sequence[Tensor]]

    def arguments(self, tensors: tuple[Tensor, ...]) -> tuple[Any, ...]:
        return (*self.sizes, tensors[: self.inputs], tensors[self.inputs :], *self.fixed)

    def run(self, *tensors: Tensor) -> Tensor:
        out = tensors[0].new_empty(tensors[0].shape)
        call(self.kernel, 4 * out.numel() * out.shape[-1], *self.arguments(tensors), out)
        return out

    def __call__(self, *tensors: Tensor) -> Tensor:
        return _Layer.apply(self, *tensors) if needs_gradient(*tensors) else self.run(*tensors)


class _Layer(torch.autograd.Function):
    """The backward pass repeats the forward one, which is quicker than storing its stages."""

    @staticmethod
    def forward(ctx: Any, job: _Job, *tensors: Tensor) -> Tensor:
        ctx.job = job
        ctx.save_for_backward(*tensors)
        return job.run(*tensors)

    @staticmethod
    def backward(ctx: Any, d_out: Tensor) -> tuple[Tensor | None, ...]:
        job, tensors = ctx.job, tuple(ctx.saved_tensors)
        if needs_plain_backward(d_out):
            return None, *as_written(plain_gradients, job.plain, tensors, [d_out])
        parameters = tensors[job.inputs :]
        sizes = [parameter.numel() for parameter in parameters]
        d_inputs, d_flat = (
            d_out.new_empty(job.inputs, *d_out.shape),
            d_out.new_empty(_SHARES, sum(sizes)),
        )
        work = 8 * d_out.numel() * d_out.shape[-1]
        results = (d_inputs, *d_flat.shape, d_flat)
        call(f"{job.kernel}_gradient", work, *job.arguments(tensors), d_out, *results)
        return None, *d_inputs, *map(Tensor.view_as, d_flat.sum(0).split(sizes), parameters)


def _are_tokens(width: int, *tensors: Tensor) -> bool:
    shape = (*tensors[0].shape[:-1], width)
    return are_readable(*tensors) and all(
        t.dtype == torch.float32 and t.shape == shape for t in tensors
    )


def _is_coupled(block: TransformerBlock) -> bool:
    return getattr(block.project, "out_features", None) == 4 * block.width


def _block_layout(block: TransformerBlock) -> Part | None:
    if not fills_vectors(block.width, block.heads):
        return None
    return _block(block.width, block.heads, block.axis, _is_coupled(block))


def _run_block(
    anatomy: Anatomy, block: TransformerBlock, x: Tensor, coupling: Tensor | None = None
) -> Tensor | None:
    if (
        not _are_tokens(block.width, x)
        or not -x.ndim <= block.axis < x.ndim - 1
        or block.axis == -1
    ):
        return None
    axis = block.axis % x.ndim
    outer, items, inner = (
        math.prod(x.shape[:axis]),
        x.shape[axis],
        math.prod(x.shape[axis + 1 : -1]),
    )
    if _is_coupled(block) != (coupling is not None):
        return None
    if coupling is not None and (
        not _are_tokens(items, coupling)
        or coupling.numel() != outer * inner * items**2
        or needs_gradient(coupling)
    ):
        return None

    def plain(x: Tensor, *parameters: Tensor) -> list[Tensor]:
        return [with_tensors(block, anatomy.part, iter(parameters)).forward(x, coupling)]

    sizes = (outer, items, inner, block.width, block.heads)
    return _Job("transformer_block", sizes, 1, (coupling,), plain)(x, *anatomy.tensors)


def _block_probe(block: TransformerBlock) -> tuple[Tensor, Tensor | None]:
    shape = [1] * max(block.axis + 1, -block.axis - 1, 1) + [block.width]
    shape[block.axis] = 5
    coupling = scattered(5, 5, stream=1, dtype=torch.float32) if _is_coupled(block) else None
    return 4 * scattered(*shape, dtype=torch.float32) - 2, coupling


def _merge_layout(layer: DenseTransformer) -> Part | None:
    width = getattr(layer.merge, "out_features", None) or _HEAD_MULTIPLE
    return _merge(width, len(layer.axes)) if fills_vectors(width, 1) else None


def _run_merge(
    anatomy: Anatomy, layer: DenseTransformer, stages: Sequence[Tensor]
) -> Tensor | None:
    count, width = len(layer.axes), len(anatomy.tensors[-1])
    if len(stages) != count or not _are_tokens(width, *stages):
        return None

    def plain(*tensors: Tensor) -> list[Tensor]:
        replica: Any = with_tensors(layer, anatomy.part, iter(tensors[count:]))
        return [replica._merged(tensors[:count])]

    sizes = (stages[0].numel() // width, count, width)
    return _Job("dense_merge", sizes, count, (), plain)(*stages, *anatomy.tensors)


def _merge_probe(layer: DenseTransformer) -> tuple[list[Tensor]]:
    shape = (len(layer.axes), 5, layer.merge.out_features)
    return (list(4 * scattered(*shape, dtype=torch.float32) - 2),)


LAYER_CLASSES = (DyT, nn.Linear, nn.Module)
TWINS = (
    ModuleTwin(
        TransformerBlock, "forward", _run_block, _block_probe, LAYER_CLASSES, layout=_block_layout
    ),
    ModuleTwin(
        DenseTransformer, "_merged", _run_merge, _merge_probe, LAYER_CLASSES, layout=_merge_layout
    ),
)
