"""Steering vectors of the planar array, and their Gram matrix."""

import math

from satprecode.csi import CSI
from satprecode.kernels import steering
from satprecode.shapes import Pairs, PerLink, by_satellite


def direction_cosines(csi: CSI) -> tuple[PerLink, PerLink]:
    """y = cos θʸ and x = sin θʸ cos θˣ."""
    theta_y = by_satellite(csi.theta_y)
    return theta_y.cos(), theta_y.sin() * by_satellite(csi.theta_x).cos()


def phase_steps(csi: CSI) -> tuple[PerLink, PerLink]:
    """The phase from one element to the next along each axis, over π."""
    y, x = direction_cosines(csi)
    return y * (2 * csi.hardware.spacing), x * (2 * csi.hardware.spacing)


def gram_matrix(csi: CSI) -> Pairs:
    """G[k, i] = ṽ_kᵀ ṽ_i*, real."""
    return steering.gram_matrix(*phase_steps(csi), csi.array)


def link_phase(csi: CSI) -> PerLink:
    """ψ − arg ρ: what turns the fast form's beams into the paper's.

    ψ moves the phase reference from the array's centre to element 0, where the direct path has the
    phase arg ρ.
    """
    (y, x), (rows, columns) = phase_steps(csi), csi.array
    return math.pi * ((rows - 1) * y + (columns - 1) * x) / 2 - by_satellite(csi.los_phase)
