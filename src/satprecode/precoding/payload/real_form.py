"""Antenna weights as real numbers.

About the array's centre, the best beams give opposite elements n and m conjugate weights. So the
real r = Re w + Im w holds all of a beam, in a basis where steering vectors are real too, and the
two elements share the load (r[n]² + r[m]²)/2.
"""

import math

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.kernels.steering import element_phases
from satprecode.precoding.array import link_phase, phase_steps
from satprecode.precoding.beams import antenna_pattern
from satprecode.shapes import RealBeams, Weights


def real_steering(csi: CSI, dtype: torch.dtype = torch.float64) -> RealBeams:
    """(cos + sin of each element's phase)/√N_T."""
    vertical, horizontal = (
        torch.stack([phase.cos(), phase.sin()], -1).to(dtype)
        for phase in element_phases(*phase_steps(csi), csi.array)
    )
    cos, sin = (horizontal / math.sqrt(csi.num_antennas)).unbind(-1)
    first, second = vertical[..., None].unbind(-2)
    return torch.addcmul(
        first * (cos + sin)[..., None, :], second, (cos - sin)[..., None, :]
    ).flatten(-2)


def paired(values: Tensor) -> Tensor:
    """The mean of opposite elements, along the last axis."""
    return (values + values.flip(-1)) / 2


def to_real(csi: CSI, weights: Weights) -> RealBeams:
    """What arrives in phase, of each beam turned to do so."""
    own = antenna_pattern(csi, weights).diagonal(dim1=-2, dim2=-1)
    turned = weights.mT * torch.exp(-1j * (own.angle() + link_phase(csi)))[..., None]
    return paired(turned.real) + turned.imag - paired(turned.imag)


def from_real(csi: CSI, beams: RealBeams) -> Weights:
    """Complex antenna weights."""
    even = paired(beams := beams.double())
    return (torch.complex(even, beams - even) * torch.exp(1j * link_phase(csi))[..., None]).mT
