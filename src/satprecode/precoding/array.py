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
    step = 2 * csi.hardware.spacing
    return (y, x) if step == 1 else (y * step, x * step)


def gram_matrix(csi: CSI) -> Pairs:
    """G[k, i] = ṽ_kᵀ ṽ_i*, real."""
    return steering.gram_matrix(*phase_steps(csi), csi.array)


def link_phase(csi: CSI, steps: tuple[PerLink, PerLink] | None = None) -> PerLink:
    """ψ − arg ρ: what turns the fast form's beams into the paper's.

    ψ moves the phase reference from the array's centre to element 0, where the direct path has the
    phase arg ρ. ``steps`` are the `phase_steps`, if they are at hand.
    """
    (y, x), (rows, columns) = steps or phase_steps(csi), csi.array
    return y * (math.pi * (rows - 1) / 2) + x * (math.pi * (columns - 1) / 2) - csi.los_phase.mT
