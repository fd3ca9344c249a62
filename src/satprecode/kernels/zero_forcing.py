"""Regularised zero-forcing in the K×K form: X = (diag(q) G + I)⁻¹.

q_k is user k's ``dual_power``: its power in the dual uplink, or the inverse of its regularisation.
The larger it is, the deeper are the nulls that the other users' beams put on user k.

``gram`` is float64, [..., K, K]. ``dual_power`` [..., K] may also be float32, and the results have
its type. The inverse itself is always worked out in float64.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from satprecode._utils.derivatives import is_differentiated, is_known_anywhere, needs_gradient
from satprecode.kernels.calls import (
    MAX_COMPILED_USERS,
    Argument,
    Mirror,
    call,
    needs_plain_backward,
    plain_gradients,
    runs_compiled,
)

MIN_DUAL_POWER = 1e-9
# Zero-forcing any harder than this loses the beams' norms to rounding where G is singular.
MAX_DUAL_POWER = 1e7
# Up to this dual power, a beam's power keeps five digits even without the product G X.
_MILD_DUAL_POWER = 2e5
_KERNELS = {torch.float64: "zero_forcing_float64", torch.float32: "zero_forcing_float32"}
_mirror = Mirror("zero_forcing", "kernels.zero_forcing")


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


def _is_compiled(gram: Tensor, dual_power: Tensor, differentiable: bool) -> bool:
    dtype = dual_power.dtype if dual_power.dtype in _KERNELS else torch.float64
    fits = runs_compiled(
        _mirror,
        Argument("gram", gram, (*dual_power.shape, dual_power.shape[-1])),
        Argument("dual_power", dual_power, dual_power.shape, dtype),
        differentiable=differentiable,
    )
    return fits and dual_power.shape[-1] <= MAX_COMPILED_USERS and not needs_gradient(gram)


def _run(gram: Tensor, dual_power: Tensor, *outputs: Tensor | None) -> None:
    users = dual_power.shape[-1]
    sizes = (dual_power.numel() // users, users)
    call(_KERNELS[dual_power.dtype], 2 * gram.numel() * users, *sizes, gram, dual_power, *outputs)


def _ridge(dual_power: Tensor) -> Tensor:
    return 1 / dual_power.double().clamp(MIN_DUAL_POWER, MAX_DUAL_POWER)


def _plain_inverse(gram: Tensor, dual_power: Tensor) -> Tensor:
    ridge = _ridge(dual_power)
    factor = torch.linalg.cholesky_ex(gram + torch.diag_embed(ridge)).L
    if gram.shape[-1] > MAX_COMPILED_USERS and not is_differentiated(factor):
        return torch.cholesky_inverse(factor).mul_(ridge[..., None, :])  # A third of the work
    half = torch.linalg.solve_triangular(factor, torch.diag_embed(ridge), upper=False)
    return torch.linalg.solve_triangular(factor.mT, half, upper=True)


def _pattern(gram: Tensor, beams: Tensor, dual_power: Tensor) -> Tensor:
    """G X. Since diag(q) G X = I − X, a large matrix needs no product but for its diagonal."""
    is_large = gram.shape[-1] > MAX_COMPILED_USERS and not is_differentiated(beams)
    if not is_large or is_known_anywhere(dual_power > _MILD_DUAL_POWER):
        return gram @ beams
    pattern = beams * -_ridge(dual_power)[..., None]
    pattern.diagonal(dim1=-2, dim2=-1).copy_((gram * beams).sum(-2))
    return pattern


def _plain(gram: Tensor, dual_power: Tensor) -> ZeroForcing:
    beams = _plain_inverse(gram, dual_power)
    pattern = _pattern(gram, beams, dual_power)
    own = pattern.diagonal(dim1=-2, dim2=-1).square()
    cross = pattern.square()
    cross.diagonal(dim1=-2, dim2=-1).zero_()
    parts = (beams, (pattern * beams).sum(-2), own, cross)
    return ZeroForcing(*(part.to(dual_power.dtype) for part in parts))


def regularised_inverse(gram: Tensor, dual_power: Tensor) -> Tensor:
    """X = (diag(q) G + I)⁻¹, [..., K, K]. Column k is user k's beam."""
    if not _is_compiled(gram, dual_power, differentiable=False):
        return _plain_inverse(gram, dual_power).to(dual_power.dtype)
    beams = dual_power.new_empty(gram.shape)
    _run(gram, dual_power, beams, None, None, None, None)
    return beams


def _compiled(gram: Tensor, dual_power: Tensor, pattern: Tensor | None = None) -> ZeroForcing:
    result = ZeroForcing(
        *(dual_power.new_empty(like.shape) for like in (gram, dual_power, dual_power, gram))
    )
    _run(gram, dual_power, result.beams, pattern, *result[1:])
    return result


class _Compiled(torch.autograd.Function):
    """With P = G X, a change dq gives dX = −X diag(dq) P and dP = −P diag(dq) P."""

    @staticmethod
    def forward(ctx: Any, gram: Tensor, dual_power: Tensor) -> tuple[Tensor, ...]:
        pattern = dual_power.new_empty(gram.shape)
        result = _compiled(gram, dual_power, pattern)
        ctx.save_for_backward(gram, dual_power, result.beams, pattern)
        ctx.set_materialize_grads(False)
        return tuple(result)

    @staticmethod
    def backward(ctx: Any, *given: Tensor | None) -> tuple[Tensor | None, ...]:
        gram, dual_power, beams, pattern = ctx.saved_tensors
        if all(gradient is None for gradient in given):
            return None, None
        if needs_plain_backward(*given):
            return tuple(plain_gradients(_plain, (gram, dual_power), given))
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


def zero_forcing(gram: Tensor, dual_power: Tensor) -> ZeroForcing:
    """The beams of `regularised_inverse`, with what they send and deliver."""
    if _is_compiled(gram, dual_power, differentiable=True):
        if not needs_gradient(dual_power):
            return _compiled(gram, dual_power)
        return ZeroForcing(*_Compiled.apply(gram, dual_power.clamp(MIN_DUAL_POWER, MAX_DUAL_POWER)))
    return _plain(gram, dual_power)
