"""Regularised zero-forcing in the K×K form.

``gram`` is float64, [..., K, K]. ``loading`` [..., K] may also be float32, and the results have its
type. The inverse itself is always worked out in float64.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from satprecode.derivatives import needs_gradient
from satprecode.kernels.calls import (
    MAX_COMPILED_USERS,
    Array,
    call,
    needs_plain_backward,
    plain_gradients,
    runs_compiled,
)
from satprecode.kernels.definition import plain

MIN_LOADING = 1e-9
# Zero-forcing any harder than this loses the beams' norms to rounding where G is singular.
MAX_LOADING = 1e7
_KERNELS = {torch.float64: "zero_forcing_float64", torch.float32: "zero_forcing_float32"}
_PLAIN = plain(__name__, "_plain")


class ZeroForcing(NamedTuple):
    """The beams X, and the powers of their pattern G X.

    Attributes:
        beams: X, [..., user, beam].
        power: what each beam takes to send, [..., beam].
        own: what each brings its own user, [..., beam].
        cross: what each brings the other users, [..., user, beam], with zeros on the diagonal.
    """

    beams: Tensor
    power: Tensor
    own: Tensor
    cross: Tensor


def _is_compiled(gram: Tensor, loading: Tensor, differentiable: bool) -> bool:
    dtype = loading.dtype if loading.dtype in _KERNELS else torch.float64
    fits = runs_compiled(
        _PLAIN,
        Array("gram", gram, (*loading.shape, loading.shape[-1])),
        Array("loading", loading, loading.shape, dtype),
        differentiable=differentiable,
    )
    return fits and loading.shape[-1] <= MAX_COMPILED_USERS and not needs_gradient(gram)


def _run(gram: Tensor, loading: Tensor, *outputs: Tensor | None) -> None:
    users = loading.shape[-1]
    sizes = (loading.numel() // users, users)
    call(_KERNELS[loading.dtype], 2 * gram.numel() * users, *sizes, gram, loading, *outputs)


def _plain_inverse(gram: Tensor, loading: Tensor) -> Tensor:
    ridge = 1 / loading.double().clamp(MIN_LOADING, MAX_LOADING)
    factor = torch.linalg.cholesky_ex(gram + torch.diag_embed(ridge)).L
    return torch.linalg.solve_triangular(
        factor.mT,
        torch.linalg.solve_triangular(factor, torch.diag_embed(ridge), upper=False),
        upper=True,
    )


def _plain(gram: Tensor, loading: Tensor) -> ZeroForcing:
    beams = _plain_inverse(gram, loading)
    pattern = gram @ beams
    others = 1 - torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
    own, cross = pattern.diagonal(dim1=-2, dim2=-1).square(), pattern.square() * others
    parts = (beams, (pattern * beams).sum(-2), own, cross)
    return ZeroForcing(*(part.to(loading.dtype) for part in parts))


def regularised_inverse(gram: Tensor, loading: Tensor) -> Tensor:
    """(diag(loading)·G + I)⁻¹. Column k is user k's beam, which spares user i by ``loading[i]``."""
    if not _is_compiled(gram, loading, differentiable=False):
        return _plain_inverse(gram, loading).to(loading.dtype)
    beams = loading.new_empty(gram.shape)
    _run(gram, loading, beams, None, None, None, None)
    return beams


def _compiled(gram: Tensor, loading: Tensor, pattern: Tensor | None = None) -> ZeroForcing:
    result = ZeroForcing(
        *(loading.new_empty(like.shape) for like in (gram, loading, loading, gram))
    )
    _run(gram, loading, result.beams, pattern, *result[1:])
    return result


class _Compiled(torch.autograd.Function):
    """With P = G X, a change dl of the loading gives dX = −X diag(dl) P and dP = −P diag(dl) P."""

    @staticmethod
    def forward(ctx: Any, gram: Tensor, loading: Tensor) -> tuple[Tensor, ...]:
        pattern = loading.new_empty(gram.shape)
        result = _compiled(gram, loading, pattern)
        ctx.save_for_backward(gram, loading, result.beams, pattern)
        ctx.set_materialize_grads(False)
        return tuple(result)

    @staticmethod
    def backward(ctx: Any, *given: Tensor | None) -> tuple[Tensor | None, ...]:
        gram, loading, beams, pattern = ctx.saved_tensors
        if all(gradient is None for gradient in given):
            return None, None
        if needs_plain_backward(*given):
            return tuple(plain_gradients(_plain, (gram, loading), given))
        d_beams, d_power, d_own, d_cross = given
        own = pattern.diagonal(dim1=-2, dim2=-1)
        d_pattern = torch.zeros_like(pattern) if d_cross is None else d_cross * pattern
        d_pattern.diagonal(dim1=-2, dim2=-1).copy_(0 * own if d_own is None else d_own * own)
        if d_power is not None:  # Its two terms are equal, since Xᵀ P = P X.
            d_pattern.addcmul_(beams, d_power[..., None, :])
        total = pattern @ d_pattern
        if d_beams is not None:
            total.add_(beams.mT @ d_beams, alpha=0.5)
        return None, -2 * total.mul_(pattern).sum(-1)


def zero_forcing(gram: Tensor, loading: Tensor) -> ZeroForcing:
    """The beams of `regularised_inverse`, with what they send and deliver."""
    if _is_compiled(gram, loading, differentiable=True):
        if not needs_gradient(loading):
            return _compiled(gram, loading)
        return ZeroForcing(*_Compiled.apply(gram, loading.clamp(MIN_LOADING, MAX_LOADING)))
    return _plain(gram, loading)
