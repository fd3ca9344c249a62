"""Regularised zero-forcing in the K×K form."""

from typing import Any

import torch
from torch import Tensor

# Zero-forcing any harder than this loses the beams' norms to rounding where G is singular.
MAX_LOADING = 1e7
# Up to this size a solve and a product beat LAPACK's inverse, though they are more arithmetic.
_SMALL_SIZE = 64


class _RidgeInverse(torch.autograd.Function):
    """(G + diag(ridge))⁻¹ by Cholesky, with a gradient for the ridge that takes one product."""

    @staticmethod
    def forward(ctx: Any, gram: Tensor, ridge: Tensor) -> Tensor:
        inverse = gram.clone(memory_format=torch.contiguous_format)
        inverse.diagonal(dim1=-2, dim2=-1).add_(ridge)
        # All in place. LAPACK's layout is the transpose of ours, and both matrices are symmetric.
        factor, info = inverse.mT, gram.new_empty(gram.shape[:-2], dtype=torch.int32)
        torch.linalg.cholesky_ex(factor, upper=True, out=(factor, info))
        if gram.shape[-1] > _SMALL_SIZE:
            torch.cholesky_inverse(factor, upper=True, out=factor)
        else:
            eye = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
            root = torch.linalg.solve_triangular(factor, eye, upper=True, left=False)
            torch.matmul(root, root.mT, out=inverse)
        ctx.save_for_backward(inverse)
        return inverse

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor]:
        (inverse,) = ctx.saved_tensors
        left = -inverse @ grad
        return left @ inverse if ctx.needs_input_grad[0] else None, (left * inverse).sum(-1)


def regularised_inverse(gram: Tensor, loading: Tensor) -> Tensor:
    """(diag(loading)·G + I)⁻¹. Column k is user k's beam, which spares user i by ``loading[i]``."""
    ridge = 1 / loading.clamp(1e-9, MAX_LOADING)
    inverse: Tensor = _RidgeInverse.apply(gram, ridge)
    return inverse * ridge[..., None, :]
