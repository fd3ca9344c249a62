"""Solve (A + μ_k I) z_k = e_k for every k, from one decomposition of A = diag(root) G diag(root).

G is symmetric and positive semi-definite with ones on its diagonal, and the shifts are positive.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from satprecode._utils.derivatives import is_differentiated
from satprecode.kernels.calls import MAX_COMPILED_USERS, Argument, Mirror, call, runs_compiled

# Eigenvalues below this share of the largest are A's null space.
_NULL = 1e-15
# Derivatives are exact up to this order.
_ORDER = 3
_mirror = Mirror("solve_shifted", "kernels.shifted")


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
    matrix = root[..., None] * gram * root[..., None, :]
    values, vectors = torch.linalg.eigh(matrix.detach())
    values = (values * (values > _NULL * values[..., -1:]))[..., None, :]
    poles = values + shift.detach()[..., None]  # [k, eigenvalue]
    filtered = vectors / poles
    seen = (vectors * (values > 0)) @ filtered.mT  # The z_k, without their parts in the null space
    diagonal = (filtered * vectors).sum(-1)
    power = (filtered.square() * values).sum(-1)
    if not is_differentiated(gram, root, shift):
        return Shifted(root[..., None] * seen, diagonal, power)

    # Eigenvectors have no derivative where eigenvalues meet, as those of dead links do. But z has:
    # it moves by −(A + μ)⁻¹ (dA + dμ) z. Here dA and dμ are zeros that carry the derivatives.
    d_matrix = matrix - matrix.detach()
    d_shift = (shift - shift.detach())[..., None, :]
    z = vectors @ filtered.mT
    d_z = torch.zeros_like(z)
    for _ in range(_ORDER):
        d_z = -vectors @ (vectors.mT @ (d_matrix @ (z + d_z) + d_shift * (z + d_z)) / poles.mT)
    d_power = (z + d_z) * (d_matrix @ (z + d_z)) + (2 * seen + d_z) * (matrix.detach() @ d_z)
    return Shifted(
        root[..., None] * (z + d_z), diagonal + d_z.diagonal(0, -2, -1), power + d_power.sum(-2)
    )


def solve_shifted(gram: Tensor, root: Tensor, shift: Tensor) -> Shifted:
    """For ``gram`` [..., K, K], and ``root`` and ``shift`` [..., K].

    The compiled kernel goes through a tridiagonal form, and checks its own accuracy. The few
    matrices that fail the check are solved again by their eigenvectors.
    """
    users = root.shape[-1]
    fits = runs_compiled(
        _mirror,
        Argument("gram", gram, (*root.shape, users)),
        Argument("root", root, root.shape),
        Argument("shift", shift, root.shape),
    )
    if not fits or users > MAX_COMPILED_USERS:
        return _by_eigenvectors(gram, root, shift)
    result = Shifted(*(like.new_empty(like.shape) for like in (gram, root, root)))
    work = 4 * gram.numel() * users
    call("solve_shifted", work, root.numel() // users, users, gram, root, shift, *result)
    return result
