"""Steering vectors of the planar array, and their Gram matrix."""

import math

import torch
from torch import Tensor

from satprecode.csi import CSI


def direction_cosines(csi: CSI) -> tuple[Tensor, Tensor]:
    """y = cos θʸ and x = sin θʸ cos θˣ, each [drop, satellite, user]."""
    theta_y = csi.theta_y.mT.contiguous()
    return theta_y.cos(), theta_y.sin() * csi.theta_x.mT.cos()


def _phases(cosine: Tensor, size: int) -> Tensor:
    """π·cosine·(element's offset from the centre), [..., size]."""
    offset = torch.arange(size, dtype=cosine.dtype, device=cosine.device) - (size - 1) / 2
    return cosine[..., None] * (math.pi * offset)


def gram_matrix(csi: CSI) -> Tensor:
    """G[k, i] = ṽ_kᵀ ṽ_i*, real, [drop, satellite, user, user].

    Each axis gives a Dirichlet kernel. It is summed here as F Fᵀ with F = cos + sin of the element
    phases, whose cross terms cancel about the centre. Unlike sin(Nx)/sin(x) that has no 0/0, and it
    takes N sines a user instead of K.
    """
    factors = []
    for cosine, size in zip(direction_cosines(csi), csi.array, strict=True):
        basis = (_phases(cosine, size) + math.pi / 4).sin_().mul_(math.sqrt(2 / size))
        factors.append(basis @ basis.mT)
    return factors[0].mul_(factors[1])


def conjugate_steering(
    y: Tensor, x: Tensor, array: tuple[int, int], rows: int | None = None
) -> Tensor:
    """ṽ* for direction cosines, of unit norm and referred to the array's centre, [..., antenna].

    With ``rows``, only the elements of the array's first so many rows.
    """
    vertical, horizontal = (
        torch.complex(phase.cos(), phase.sin())
        for phase in (_phases(y, array[0])[..., :rows], _phases(x, array[1]))
    )
    vertical = vertical / math.sqrt(math.prod(array))
    return (vertical[..., :, None] * horizontal[..., None, :]).flatten(-2)


def link_phase(csi: CSI) -> Tensor:
    """ψ − arg ρ, [drop, satellite, user]: what turns the fast form's beams into the paper's.

    ψ moves the phase reference from the array's centre to element 0, and the paper's line-of-sight
    term has the phase of 1 + j.
    """
    (y, x), (rows, columns) = direction_cosines(csi), csi.array
    return math.pi * ((rows - 1) * y + (columns - 1) * x) / 2 - math.pi / 4
