"""Antenna weights as real numbers.

About the array's centre, the best beams give opposite elements n and m conjugate weights. So the
real r = Re w + Im w holds all of a beam, in a basis where steering vectors are real too, and the
two elements share the load (r[n]² + r[m]²)/2.
"""

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.kernels import steering
from satprecode.precoding.array import link_phase, phase_steps
from satprecode.precoding.beams import antenna_pattern
from satprecode.shapes import RealBeams, Weights


def real_steering(csi: CSI) -> RealBeams:
    """Every link's steering vector in this basis."""
    return steering.real_steering(*phase_steps(csi), csi.array)


def paired(values: Tensor) -> Tensor:
    """The mean of opposite elements, along the last axis."""
    return (values + values.flip(-1)) / 2


def complex_beams(beams: Tensor) -> Tensor:
    """The weights [..., antenna] of real beams, with their phase taken at the array's centre."""
    even = paired(beams)
    return torch.complex(even, beams - even)


def real_beams(weights: Tensor) -> Tensor:
    """The inverse. Of any weights w, it keeps every amplitude's real part, and −jw the rest."""
    return paired(weights.real) + weights.imag - paired(weights.imag)


def to_real(csi: CSI, weights: Weights) -> RealBeams:
    """What arrives in phase, of each beam turned to do so."""
    own = antenna_pattern(csi, weights).diagonal(dim1=-2, dim2=-1)
    turned = weights.mT * torch.exp(-1j * (own.angle() + link_phase(csi)))[..., None]
    return real_beams(turned)


def from_real(csi: CSI, beams: RealBeams) -> Weights:
    """Complex antenna weights."""
    return (complex_beams(beams.double()) * torch.exp(1j * link_phase(csi))[..., None]).mT
