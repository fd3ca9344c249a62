"""Precoders as K×K coefficients on the users' steering vectors, and what the users receive."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.derivatives import is_transformed, safe_sqrt
from satprecode.errors import InputError
from satprecode.kernels.steering import antenna_weights, conjugate_steering
from satprecode.precoding.array import gram_matrix, link_phase, phase_steps
from satprecode.precoding.links import safe_divide
from satprecode.shapes import LinkAmplitudes, Pairs, PerLink


class Response(NamedTuple):
    """All that rates depend on, before the links' gains.

    Attributes:
        own: the amplitude of the user's own beam in its direction, real or complex.
        leak: the power of all other beams in its direction.
        power: the power of its beam, in W.
    """

    own: LinkAmplitudes
    leak: PerLink
    power: PerLink


class Beams(NamedTuple):
    """A precoder with no antenna axis: w_{s,k} = e^{jφ_{s,k}} Σ_i ṽ*_{s,i} X_s[i, k].

    Attributes:
        coefficients: X in √W, real, with a beam in each column.
        phase: φ of each beam, relative to the link's mean channel; None is 0.
    """

    coefficients: Pairs
    phase: PerLink | None = None

    def response(self, gram: Pairs) -> Response:
        pattern = gram @ self.coefficients
        power = (pattern * self.coefficients).sum(-2).clamp_min(0)
        own, leak = split_pattern(pattern)
        if self.phase is not None:
            own = own * torch.exp(1j * self.phase)
        return Response(own, leak, power)


Precoder = Beams | Tensor
Scheme = Callable[[CSI], Precoder]


def power_of(amplitude: Tensor) -> Tensor:
    """|amplitude|², real or complex."""
    if amplitude.is_complex():
        return torch.addcmul(amplitude.real.square(), amplitude.imag, amplitude.imag)
    return amplitude.square()


def split_pattern(pattern: Tensor) -> tuple[Tensor, Tensor]:
    """Own amplitude and leaked power [..., user], from beam amplitudes [..., user, beam]."""
    power = power_of(pattern)
    power.diagonal(dim1=-2, dim2=-1).zero_()
    return pattern.diagonal(dim1=-2, dim2=-1), power.sum(-1)


def limit_scale(used: Tensor, limit: Tensor) -> Tensor:
    """The amplitude factor, at most 1, that brings a power down to its limit."""
    return safe_sqrt(safe_divide(limit, used).clamp_max(1))


def to_antennas(csi: CSI, precoder: Precoder) -> Tensor:
    """The precoder as complex antenna weights in √W, [drop, satellite, antenna, user]."""
    if not isinstance(precoder, Beams):
        return precoder
    steps = phase_steps(csi)
    phase = link_phase(csi, steps)
    if precoder.phase is not None:
        phase = phase + precoder.phase
    return antenna_weights(*steps, csi.array, precoder.coefficients.double(), phase, csi.power_w)


def check_weights(csi: CSI, weights: Tensor) -> Tensor:
    """``weights`` as complex128 on the CSI's device, if they are finite and of its shape."""
    weights = torch.as_tensor(weights, device=csi.device)
    shape = [len(csi), csi.num_satellites, csi.num_antennas, csi.num_users]
    if list(weights.shape) != shape:
        raise InputError(
            f"the precoder must be [drop, satellite, antenna, user] = {shape}, "
            f"not {list(weights.shape)}"
        )
    if not is_transformed() and not weights.detach().sum().isfinite():
        raise InputError("the precoder holds NaN or infinite values")
    return weights.to(torch.complex128)


def antenna_pattern(csi: CSI, weights: Tensor) -> Tensor:
    """Amplitudes [drop, satellite, user, beam] of antenna weights, in the fast form's phases."""
    pattern = conjugate_steering(*phase_steps(csi), csi.array).conj() @ check_weights(csi, weights)
    return pattern * torch.exp(-1j * link_phase(csi))[..., None, :]


def response(csi: CSI, precoder: Precoder) -> Response:
    """What the users' directions get from either form of precoder."""
    if isinstance(precoder, Beams):
        return precoder.response(gram_matrix(csi))
    weights = check_weights(csi, precoder)
    own, leak = split_pattern(antenna_pattern(csi, weights))
    return Response(own, leak, power_of(weights).sum(-2))
