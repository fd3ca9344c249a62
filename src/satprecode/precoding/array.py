"""Steering vectors of the planar array, and their Gram matrix."""

import math

from torch import Tensor

from satprecode.csi import CSI
from satprecode.kernels import steering


def direction_cosines(csi: CSI) -> tuple[Tensor, Tensor]:
    """y = cos θʸ and x = sin θʸ cos θˣ, each [drop, satellite, user]."""
    theta_y = csi.theta_y.mT.contiguous()
    return theta_y.cos(), theta_y.sin() * csi.theta_x.mT.cos()


def phase_steps(csi: CSI) -> tuple[Tensor, Tensor]:
    """The phase from one element to the next along each axis, over π, [drop, satellite, user]."""
    y, x = direction_cosines(csi)
    return y * (2 * csi.hardware.spacing), x * (2 * csi.hardware.spacing)


def gram_matrix(csi: CSI) -> Tensor:
    """G[k, i] = ṽ_kᵀ ṽ_i*, real, [drop, satellite, user, user]."""
    return steering.gram_matrix(*phase_steps(csi), csi.array)


def link_phase(csi: CSI) -> Tensor:
    """ψ − arg ρ, [drop, satellite, user]: what turns the fast form's beams into the paper's.

    ψ moves the phase reference from the array's centre to element 0, where the direct path has the
    phase arg ρ.
    """
    (y, x), (rows, columns) = phase_steps(csi), csi.array
    return math.pi * ((rows - 1) * y + (columns - 1) * x) / 2 - csi.los_phase.mT
