"""Rates in bit/s/Hz. The wanted signal adds coherently over satellites, interference in power."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.derivatives import safe_sqrt
from satprecode.precoding.beams import Response, power_of
from satprecode.precoding.links import coherence, direct_share
from satprecode.shapes import by_satellite


class Received(NamedTuple):
    """Mean received powers over the noise power.

    Attributes:
        mean: the amplitude of the wanted signal's mean.
        scattered: the wanted signal's variance.
        disturbance: interference plus noise.
    """

    mean: Tensor
    scattered: Tensor
    disturbance: Tensor

    @property
    def signal(self) -> Tensor:
        return power_of(self.mean) + self.scattered

    @property
    def rate(self) -> Tensor:
        """R̄_k, the rate that CDWMMSE maximises (R_AP1)."""
        return torch.log1p(self.signal / self.disturbance) / math.log(2)

    @property
    def mean_channel_rate(self) -> Tensor:
        """R̃_k, the rate that WMMSE maximises (R_AP2): the signal's variance counts as noise."""
        return torch.log1p(power_of(self.mean) / (self.disturbance + self.scattered)) / math.log(2)


def receive(snr: Tensor, coherent: Tensor, own: Tensor, leak: Tensor) -> Received:
    """Sum a response over the satellites. All arguments are [drop, satellite, user]."""
    return Received(
        (safe_sqrt(snr * coherent) * own).sum(1),
        (snr * (1 - coherent) * power_of(own)).sum(1),
        (snr * leak).sum(1) + 1,
    )


def mean_powers(csi: CSI, reply: Response) -> Received:
    """The mean powers that the users of ``csi`` receive."""
    return receive(by_satellite(csi.snr), coherence(csi), reply.own, reply.leak)


def fading(k_factor: Tensor, phase_var: Tensor, normal: Tensor) -> tuple[Tensor, Tensor]:
    """The real and imaginary part of Rician fading with phase error, of unit mean power.

    ``normal`` holds three standard normal numbers a link along its first axis.
    """
    direct, scattered, phase_std = (
        safe_sqrt(value).to(normal.dtype).contiguous()
        for value in (direct_share(k_factor), 0.5 / (1 + k_factor), phase_var)
    )
    real, imag, phase = direct + scattered * normal[0], scattered * normal[1], phase_std * normal[2]
    cos, sin = phase.cos(), phase.sin()
    return real * cos - imag * sin, real * sin + imag * cos


def _fading(csi: CSI, normal: Tensor) -> tuple[Tensor, Tensor]:
    return fading(by_satellite(csi.k_factor), by_satellite(csi.phase_var), normal)


def faded_rates(csi: CSI, replies: Sequence[Response], normal: Tensor) -> Tensor:
    """Mean rates [precoder, drop, user] over draws of Rician fading and phase error.

    ``normal`` is standard normal, [3, draw, drop, satellite, user], and sets the precision.
    """
    snr, (real, imag) = by_satellite(csi.snr), _fading(csi, normal)
    fading_power = real.square() + imag.square()
    rates = []
    for reply in replies:
        own = safe_sqrt(snr) * reply.own
        own_real = own.real.to(normal.dtype).contiguous()
        in_phase, quadrature = (real * own_real).sum(2), (imag * own_real).sum(2)
        if own.is_complex():
            own_imag = own.imag.to(normal.dtype).contiguous()
            in_phase = in_phase - (imag * own_imag).sum(2)
            quadrature = quadrature + (real * own_imag).sum(2)
        leak = (snr * reply.leak).to(normal.dtype).contiguous()
        disturbance = (fading_power * leak).sum(2) + 1
        sinr = (in_phase.double().square() + quadrature.double().square()) / disturbance
        rates.append(torch.log1p(sinr).mean(0) / math.log(2))
    return torch.stack(rates)


def faded_rates_of_one_drop(csi: CSI, replies: Sequence[Response], normal: Tensor) -> Tensor:
    """Like `faded_rates` for one drop with many responses: [precoder, response, user].

    The sums over the satellites are then matrix products, one for each user.
    """
    real, imag = (part[:, 0].permute(2, 0, 1) for part in _fading(csi, normal))
    both, fading_power, snr = (
        torch.cat([real, imag], -1),
        real.square() + imag.square(),
        by_satellite(csi.snr),
    )
    rates = []
    for reply in replies:
        own, leak = (
            (safe_sqrt(snr) * reply.own).permute(2, 1, 0),
            (snr * reply.leak).permute(2, 1, 0),
        )
        # Scaled by the mean disturbance, the powers stay within the range of float32.
        mean = leak.sum(1, keepdim=True) + 1
        own = (own * mean.rsqrt()).to(normal.dtype.to_complex())
        in_phase = both @ torch.cat([own.real, -own.imag], 1)
        quadrature = both @ torch.cat([own.imag, own.real], 1)
        disturbance = torch.baddbmm((1 / mean).to(real), fading_power, (leak / mean).to(real))
        sinr = torch.addcmul(in_phase.square(), quadrature, quadrature) / disturbance
        rates.append(sinr.clamp_max(1e38).log1p().mean(1).T.double() / math.log(2))
    return torch.stack(rates)
