"""Symbols through one drop's channel, written from the manual's equations alone.

It reads the fields of a `CSI` of one drop, and shares no code with `satprecode.rates`. The
terminals are one antenna, with one stream from all satellites, and ``mmse``, with one from each.
"""

import math

import torch
from torch import Tensor

from satprecode import CSI


def _plane_wave(array: tuple[int, int], along_rows: Tensor, along_columns: Tensor) -> Tensor:
    """Entries of size 1, [..., element], for direction cosines times the spacing in wavelengths."""
    row, column = torch.cartesian_prod(torch.arange(array[0]), torch.arange(array[1])).T
    path = row * along_rows[..., None] + column * along_columns[..., None]
    return torch.exp(-2j * math.pi * path)


def _normal(shape: tuple[int, ...], rng: torch.Generator) -> Tensor:
    return torch.randn(shape, dtype=torch.complex128, generator=rng)


def beam_amplitudes(csi: CSI, weights: Tensor) -> Tensor:
    """√(γ/σ²)·vᵀw, [user, satellite, the beam's user], for weights [satellite, antenna, user]."""
    u_y = csi.theta_y[0].cos()
    u_x = csi.theta_y[0].sin() * csi.theta_x[0].cos()
    steering = _plane_wave(csi.array, csi.hardware.spacing * u_y, csi.hardware.spacing * u_x)
    steering = steering / math.sqrt(math.prod(csi.array))
    snr = csi.link_gain[0] / csi.noise_w[0, :, None]
    return snr.sqrt()[..., None] * torch.einsum("ksn,snj->ksj", steering, weights.to(steering))


def fading(csi: CSI, draws: int, rng: torch.Generator) -> Tensor:
    """Rician fading of mean power 1 times the phase error, [draw, user, antenna, satellite]."""
    direct = torch.exp(1j * csi.los_phase[0])[:, None]
    if csi.terminal.num_antennas > 1:
        level = csi.arrival_elevation[0].cos()
        north = level * csi.arrival_azimuth[0].cos()
        east = level * csi.arrival_azimuth[0].sin()
        direct = direct * _plane_wave(csi.terminal.array, north / 2, east / 2).mT
    scattered_share = 1 / (csi.k_factor[0, :, None] + 1)
    scattered = _normal((draws, *direct.shape), rng)
    rician = (1 - scattered_share).sqrt() * direct + scattered_share.sqrt() * scattered
    phase = torch.randn((draws, csi.num_users, 1, csi.num_satellites), generator=rng)
    return rician * torch.exp(1j * csi.phase_var[0, :, None].sqrt() * phase)


def receive(
    csi: CSI, weights: Tensor, symbols: Tensor, draws: int, rng: torch.Generator
) -> tuple[Tensor, Tensor]:
    """The unbiased MMSE estimate of each symbol and its SINR, both shaped like ``symbols``.

    A terminal knows its channel in each draw, and the covariance of the interference. A stream
    without power has the SINR 0, and NaN for its estimates.

    Args:
        symbols: of mean power 1, [time, user, stream].
        draws: of the fading: 1 for all symbols, or as many as there are symbols in time.
    """
    satellites = csi.num_satellites
    amplitude = beam_amplitudes(csi, weights)
    own = torch.einsum("ksk->ks", amplitude)
    foreign = amplitude * (1 - torch.eye(csi.num_users))[:, None]
    faded = fading(csi, draws, rng)

    # A user's own copies are aligned. Those of another user's stream lie whole symbols apart.
    sent = symbols.to(amplitude).expand(-1, -1, satellites)
    late = torch.stack([sent[..., s].roll(s + 1, 0) for s in range(satellites)], -1)
    on_link = own * sent + torch.einsum("ksj,tjs->tks", foreign, late)
    received = (faded * on_link[:, :, None]).sum(-1, keepdim=True)
    received = received + _normal(received.shape, rng)

    channel = faded * own[:, None]
    if csi.terminal.is_plain:
        channel = channel.sum(-1, keepdim=True)
    leak = foreign.abs().square().sum(-1)
    unwanted = (faded * leak[:, None]) @ faded.mH + torch.eye(csi.terminal.num_antennas)
    filters = torch.linalg.solve(channel @ channel.mH + unwanted, channel)
    gain = (filters.conj() * channel).sum(-2).real
    estimate = (filters.conj() * received).sum(-2) / gain
    return estimate, (gain / (1 - gain)).expand_as(estimate)
