"""Solve (A + μ_k I) z_k = e_k for every k, from one decomposition of A = diag(root) G diag(root).

G is symmetric and positive semi-definite with ones on its diagonal, and the shifts are positive.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.kernels.calls import MAX_COMPILED_USERS, Array, call, runs_compiled

# Eigenvalues below this share of the largest are A's null space.
_NULL = 1e-15


class Shifted(NamedTuple):
    """The solutions.

    Attributes:
        beams: root ∘ z_k in column k. A part in A's null space may be missing.
        diagonal: (z_k)_k, with that part.
        power: z_kᵀ A z_k.
    """

    beams: Tensor
    diagonal: Tensor
    power: Tensor


def _by_eigenvectors(gram: Tensor, root: Tensor, shift: Tensor) -> Shifted:
    """On any device, and accurate however singular A is."""
    values, vectors = torch.linalg.eigh(root[..., None] * gram * root[..., None, :])
    values = (values * (values > _NULL * values[..., -1:]))[..., None, :]
    filtered = vectors / (values + shift[..., None])
    beams = (vectors * (values > 0) * root[..., None]) @ filtered.mT
    return Shifted(beams, (filtered * vectors).sum(-1), (filtered.square() * values).sum(-1))


def solve_shifted(gram: Tensor, root: Tensor, shift: Tensor) -> Shifted:
    """For ``gram`` [..., K, K], and ``root`` and ``shift`` [..., K].

    The compiled kernel goes through a tridiagonal form, and checks its own accuracy. The few
    matrices that fail the check are solved again by their eigenvectors.
    """
    users = root.shape[-1]
    fits = runs_compiled(
        Array("gram", gram, (*root.shape, users)),
        Array("root", root, root.shape),
        Array("shift", shift, root.shape),
    )
    if not fits or users > MAX_COMPILED_USERS:
        return _by_eigenvectors(gram, root, shift)
    result = Shifted(*(like.new_empty(like.shape) for like in (gram, root, root)))
    work = 4 * gram.numel() * users
    call("solve_shifted", work, root.numel() // users, users, gram, root, shift, *result)
    return result
