"""DyT, the DyT Transformer block, the N-dimensional dense Transformer, and attention pooling.

Features are always the last axis. Each layer is told the axis it mixes and treats all the other
leading axes as a batch, so none of them depends on an axis's length or order.
"""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from satprecode._utils.errors import InputError
from satprecode.kernels.calls import fused_as

_NEIGHBOUR_GAIN = 6


class DyT(nn.Module):
    """Dynamic tanh, α₁ ⊙ tanh(α₂·x) + α₃, in place of layer normalisation."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.slope = nn.Parameter(torch.tensor(0.5))
        self.scale = nn.Parameter(torch.ones(width))
        self.shift = nn.Parameter(torch.zeros(width))

    def forward(self, x: Tensor) -> Tensor:
        return torch.addcmul(self.shift, self.scale, torch.tanh(self.slope * x))

    def then(self, linear: nn.Linear, x: Tensor) -> Tensor:
        """``linear(self(x))``."""
        y: Tensor = linear(self(x))
        return y


def _check_heads(width: int, heads: int) -> int:
    if width % heads:
        raise InputError(f"width ({width}) must be a multiple of heads ({heads})")
    return heads


def _attend(query: Tensor, key: Tensor, value: Tensor, heads: int) -> Tensor:
    """softmax(Q Kᵀ/√d) V for each head, over the items of [..., item, width].

    It is written out, because PyTorch's fused attention has no second derivative on a CPU.
    """
    query, key, value = (
        part.unflatten(-1, (heads, -1)).transpose(-3, -2) for part in (query, key, value)
    )
    scores = (query * query.shape[-1] ** -0.5) @ key.transpose(-2, -1)
    return (scores.softmax(-1) @ value).transpose(-3, -2).flatten(-2)


class TransformerBlock(nn.Module):
    """Self-attention along ``axis`` and a feed-forward layer, each residual and behind a DyT::

        x ← x + W_o·softmax(Q Kᵀ/√d)·V,   with Q, K, V = Linear(DyT(x)) for each head,
        x ← x + W_2·relu(W_1·DyT(x)).

    This is the paper's DyTTF. ``x`` is [..., width], and keeps its shape.

    A ``coupled`` block also passes messages with known weights: ``coupling @ Linear(x)`` is added
    to the attention, for a ``coupling`` [other leading axes..., item, item].
    """

    def __init__(self, width: int, heads: int, axis: int, coupled: bool = False) -> None:
        super().__init__()
        self.arguments = {"width": width, "heads": heads, "axis": axis, "coupled": coupled}
        self.axis = axis
        self.heads = _check_heads(width, heads)
        self.width = width
        self.attention_norm = DyT(width)
        self.project = nn.Linear(width, (4 if coupled else 3) * width)
        self.merge = nn.Linear(width, width)
        self.feed_norm = DyT(width)
        self.expand = nn.Linear(width, 2 * width)
        self.contract = nn.Linear(2 * width, width)

    @fused_as("transformer_block")
    def forward(self, x: Tensor, coupling: Tensor | None = None) -> Tensor:
        x = x.movedim(self.axis, -2)
        query, key, value, *messages = self.project(self.attention_norm(x)).split(self.width, -1)
        mixed = _attend(query, key, value, self.heads)
        if coupling is not None:
            mixed = mixed + coupling.reshape(*x.shape[:-1], -1) @ messages[0]
        x = x + self.merge(mixed)
        x = x + self.contract(self.expand(self.feed_norm(x)).relu())
        return x.movedim(-2, self.axis)


class DenseTransformer(nn.Module):
    """The paper's NDDT: one block along each of ``axes`` in turn, and all their outputs merged::

        X_n = TransformerBlock_n(X_{n−1}),   Y = leaky_relu(DyT(FC([X_1, …, X_N]))).

    It is equivariant to permutations of every one of those axes. With ``residual`` it adds its
    input to its output. The blocks of ``coupled_axes`` take a coupling, given by axis.
    """

    def __init__(
        self,
        width: int,
        heads: int,
        axes: Sequence[int],
        residual: bool = False,
        coupled_axes: Sequence[int] = (),
    ) -> None:
        super().__init__()
        self.axes = tuple(axes)
        self.residual = residual
        self.blocks = nn.ModuleList(
            TransformerBlock(width, heads, axis, axis in coupled_axes) for axis in axes
        )
        self.merge = nn.Linear(len(axes) * width, width)
        self.norm = DyT(width)

    def start_attending_to_neighbours(self, axis: int) -> None:
        """Start with large, equal queries and keys along ``axis``, so that like attends to like.

        From the usual start attention is a plain average, and takes long to find who is near.
        """
        block = self.blocks[self.axes.index(axis)]
        assert isinstance(block, TransformerBlock)
        query, key, *_ = block.project.weight.detach().split(block.width)
        key.copy_(query.mul_(_NEIGHBOUR_GAIN))

    def forward(self, x: Tensor, couplings: Mapping[int, Tensor] | None = None) -> Tensor:
        stages = [x]
        for axis, block in zip(self.axes, self.blocks, strict=True):
            stages.append(block(stages[-1], (couplings or {}).get(axis)))
        y = functional.leaky_relu(self.norm(self.merge(torch.cat(stages[1:], -1))), 0.2)
        return x + y if self.residual else y


class PMA(nn.Module):
    """Pooling by attention with one learned seed, the paper's PMA, which removes ``axis``::

        h = q + Σ_i softmax_i(qᵀ k_i/√d)·v_i,   y = h + relu(Linear(h)),

    with q = Linear(seed), and k_i, v_i = Linear(x_i) for each head.
    """

    def __init__(self, width: int, heads: int, axis: int) -> None:
        super().__init__()
        self.axis = axis
        self.heads = _check_heads(width, heads)
        self.seed = nn.Parameter(torch.randn(width))
        self.query = nn.Linear(width, width)
        self.key_value = nn.Linear(width, 2 * width)
        self.feed = nn.Linear(width, width)

    def forward(self, x: Tensor) -> Tensor:
        key, value = self.key_value(x).unflatten(-1, (2, self.heads, -1)).unbind(-3)
        query = self.query(self.seed).view(self.heads, -1)
        axis = self.axis % x.ndim
        scores = (key * query).sum(-1, keepdim=True) / query.shape[-1] ** 0.5
        pooled = (query + (scores.softmax(axis) * value).sum(axis)).flatten(-2)
        out: Tensor = pooled + self.feed(pooled).relu()
        return out
