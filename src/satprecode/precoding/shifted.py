"""Solve (A + μ_k I) z_k = e_k for every k, from one decomposition of A.

A is symmetric and positive semi-definite, [..., K, K], and the shifts [..., K] are positive.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from satprecode.precoding.tridiagonal import tridiagonalise

# Eigenvalues below this share of the largest are A's null space.
_NULL = 1e-15
# The most that rounding in A may be of zᵀAz before the null space has to be taken out.
_MAX_ERROR = 1e-9
_TRIDIAGONAL_SIZES = range(3, 129)


class Shifted(NamedTuple):
    """The solutions.

    Attributes:
        columns: z_k in column k. A part in A's null space may be missing.
        diagonal: (z_k)_k, with that part.
        energy: z_kᵀ A z_k.
    """

    columns: Tensor
    diagonal: Tensor
    energy: Tensor


def by_eigenvectors(matrix: Tensor, shift: Tensor) -> Shifted:
    """On any device, and accurate however singular A is."""
    values, vectors = torch.linalg.eigh(matrix)
    values = (values * (values > _NULL * values[..., -1:]))[..., None, :]
    filtered = vectors / (values + shift[..., None])
    columns = (vectors * (values > 0)) @ filtered.mT
    return Shifted(columns, (filtered * vectors).sum(-1), (filtered.square() * values).sum(-1))


def by_tridiagonal(matrix: Tensor, shift: Tensor) -> Shifted:
    """With A = Q T Qᵀ for a tridiagonal T: an eigendecomposition without its costlier half."""
    size = matrix.shape[-1]
    q, main, off = tridiagonalise(matrix.reshape(-1, size, size))

    # The Thomas algorithm on all systems at once, laid out as [row, matrix, k].
    y = q.permute(2, 0, 1).numpy().copy()
    pivot, off = main.T[..., None] + shift.reshape(-1, size).numpy(), off.T[..., None]
    ratio = np.empty_like(y)
    with np.errstate(all="ignore"):  # A system that breaks down is solved again by the caller.
        for i in range(size - 1):
            np.divide(off[i], pivot[i], out=ratio[i])
            pivot[i + 1] -= ratio[i] * off[i]
            y[i + 1] -= ratio[i] * y[i]
        y /= pivot
        for i in range(size - 2, -1, -1):
            y[i] -= ratio[i] * y[i + 1]
    columns = (q @ torch.from_numpy(y).transpose(0, 1)).view_as(matrix)
    energy = (matrix @ columns).mul_(columns).sum(-2)
    return Shifted(columns, columns.diagonal(dim1=-2, dim2=-1).clone(), energy)


def solve_shifted(matrix: Tensor, shift: Tensor) -> Shifted:
    """The quick way where it applies and proves accurate, and the safe way elsewhere."""
    plain = matrix.device.type == "cpu" and not (matrix.requires_grad or shift.requires_grad)
    if not plain or matrix.shape[-1] not in _TRIDIAGONAL_SIZES:
        return by_eigenvectors(matrix, shift)
    result = by_tridiagonal(matrix, shift)
    scale = matrix.diagonal(dim1=-2, dim2=-1)
    rounding = 1e-16 * (scale[..., None, :] @ result.columns.square())[..., 0, :]
    accurate = (rounding <= _MAX_ERROR * result.energy) & (result.diagonal > 0)
    if (again := ~(accurate | (scale == 0)).all(-1)).any():
        safe = by_eigenvectors(matrix[again], shift.expand_as(scale)[again])
        for field, values in zip(result, safe, strict=True):
            field[again] = values
    return result
