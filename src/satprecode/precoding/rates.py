"""Rates in bit/s/Hz. The wanted signal adds coherently over satellites, interference in power."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode import limits
from satprecode.csi import CSI
from satprecode.errors import InputError, check_int
from satprecode.precoding.beams import Beams, Precoder, Response, response
from satprecode.precoding.links import coherence
from satprecode.seeding import torch_seed

_DRAWS_AT_ONCE = 1024


class Received(NamedTuple):
    """Mean received powers over the noise power, each [drop, user].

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
        return _power(self.mean) + self.scattered

    @property
    def rate(self) -> Tensor:
        """R̄_k, the rate that CDWMMSE maximises (R_AP1)."""
        return torch.log1p(self.signal / self.disturbance) / math.log(2)

    @property
    def mean_channel_rate(self) -> Tensor:
        """R̃_k, the rate that WMMSE maximises (R_AP2): the signal's variance counts as noise."""
        return torch.log1p(_power(self.mean) / (self.disturbance + self.scattered)) / math.log(2)


def _power(amplitude: Tensor) -> Tensor:
    if amplitude.is_complex():
        return amplitude.real.square() + amplitude.imag.square()
    return amplitude.square()


def receive(snr: Tensor, coherent: Tensor, own: Tensor, leak: Tensor) -> Received:
    """Sum a response over the satellites. All arguments are [drop, satellite, user]."""
    return Received(
        ((snr * coherent).sqrt() * own).sum(1),
        (snr * (1 - coherent) * _power(own)).sum(1),
        (snr * leak).sum(1) + 1,
    )


def _snr(csi: CSI) -> Tensor:
    return (csi.link_gain / csi.noise_w[..., None]).mT


def mean_powers(csi: CSI, reply: Response) -> Received:
    """The mean powers that the users of ``csi`` receive."""
    return receive(_snr(csi), coherence(csi), reply.own, reply.leak)


def faded_rates(csi: CSI, replies: Sequence[Response], normal: Tensor) -> Tensor:
    """Mean rates [precoder, drop, user] over draws of Rician fading and phase error.

    ``normal`` is standard normal, [3, draw, drop, satellite, user], and sets the precision.
    """
    snr, k_factor = _snr(csi), csi.k_factor.mT
    direct, scattered, phase_std = (
        value.sqrt().to(normal.dtype).contiguous()
        for value in (1 / (1 + 1 / k_factor), 0.5 / (1 + k_factor), csi.phase_var.mT)
    )
    real, imag, phase = direct + scattered * normal[0], scattered * normal[1], phase_std * normal[2]
    cos, sin = phase.cos(), phase.sin()
    real, imag = real * cos - imag * sin, real * sin + imag * cos
    fading_power = real.square() + imag.square()
    rates = []
    for reply in replies:
        own = snr.sqrt() * reply.own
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


def simulate_rates(
    csi: CSI, replies: Sequence[Response], draws: int, seed: int, first_drop: int = 0
) -> Tensor:
    """Monte Carlo rates [precoder, drop, user], on the same draws for every precoder.

    A drop's draws depend on the seed and its number alone, counted from ``first_drop``.
    """
    check_int("draws", draws, 1)
    check_int("seed", seed)
    links = (csi.num_satellites, csi.num_users)
    limits.require_memory(50 * min(draws, _DRAWS_AT_ONCE) * math.prod(links), "the fading draws")
    rates = torch.zeros(len(replies), len(csi), links[1], dtype=torch.float64, device=csi.device)
    for drop in range(len(csi)):
        rng = torch.Generator().manual_seed(torch_seed(seed, "fading", first_drop + drop))
        one = [Response(*(part[drop : drop + 1] for part in reply)) for reply in replies]
        for done in range(0, draws, _DRAWS_AT_ONCE):
            count = min(_DRAWS_AT_ONCE, draws - done)
            normal = torch.randn(3, count, 1, *links, generator=rng).to(csi.device)
            rates[:, drop] += faded_rates(csi[drop], one, normal)[:, 0] * (count / draws)
    return rates


def _chunked_response(csi: CSI, precoder: Precoder) -> Response:
    if isinstance(precoder, Beams):
        return response(csi, precoder)
    if len(precoder) != len(csi):
        raise InputError(f"the precoder has {len(precoder)} drops and the CSI has {len(csi)}")
    parts = [
        response(chunk, precoder[start : start + len(chunk)])
        for start, chunk in csi.chunks(antennas=True)
    ]
    return Response(*map(torch.cat, zip(*parts, strict=True)))


def approximate_rates(csi: CSI, precoder: Precoder) -> Tensor:
    """R̄_k = log₂(1 + E{signal} / (E{interference} + σ²)), [drop, user]."""
    return mean_powers(csi, _chunked_response(csi, precoder)).rate


def expected_rates(csi: CSI, precoder: Precoder, *, draws: int = 1000, seed: int = 0) -> Tensor:
    """E{log₂(1 + SINR)} by Monte Carlo over Rician fading and phase error, [drop, user]."""
    return simulate_rates(csi, [_chunked_response(csi, precoder)], draws, seed)[0]
