"""The rates of ``mmse`` and ``sic`` under fading, which the terminal knows in each draw.

A link's channel is h = √(κ/(κ+1))·d + √(1/(κ+1))·z, with z standard complex normal at each antenna.
Its phase error has no effect, since no stream comes from two satellites.
"""

import math

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_sqrt
from satprecode._utils.progress import with_progress
from satprecode.rates.receivers.array import ArrayReceiver
from satprecode.rates.receivers.streams import filter_outputs, stream_gains, whitened_gram

_NUMBERS_AT_ONCE = 2**17


def _channels(
    response: Tensor, direct: Tensor, antennas: int, count: int, rng: np.random.Generator
) -> Tensor:
    """h [draw, user, row, slot], with the Gram matrix that so many antennas would give it.

    The antennas beyond the rows of ``response`` hold scattering alone. The triangular factor of its
    Gram matrix stands for them, which has a known distribution (Bartlett, 1933).
    """
    users, rows, slots = response.shape
    more = min(antennas - rows, slots)
    source = torch.Generator().manual_seed(int(rng.integers(2**62)))
    shape = (count, users, rows + more, slots)
    normal = torch.randn(shape, generator=source, dtype=torch.complex64, device="cpu")
    beyond = normal[..., rows:, :].triu_(1)
    squares = rng.standard_gamma(antennas - rows - np.arange(more), (count, users, more))
    beyond.diagonal(dim1=-2, dim2=-1).copy_(torch.from_numpy(np.sqrt(squares)))
    channel = normal.to(response.device, torch.complex128) * safe_sqrt(1 - direct)[:, None]
    channel[..., :rows, :] += response * safe_sqrt(direct)[:, None]
    return channel


def _serving_gram(channel: Tensor, leak: Tensor, streams: int) -> Tensor:
    """The serving links' `whitened_gram`, from a system of the rows or the links, the fewer."""
    rows, slots = channel.shape[-2:]
    if rows <= slots:
        return whitened_gram(channel, leak, streams, streams)
    gram = channel.mH @ channel
    matrix = gram * leak[:, None] + torch.eye(slots, dtype=leak.dtype, device=leak.device)
    solved: Tensor = torch.linalg.solve_ex(matrix, gram[..., :streams]).result
    return solved[..., :streams, :]


def faded_stream_rates(
    receiver: ArrayReceiver, own: Tensor, leak: Tensor, draws: int, rng: np.random.Generator
) -> Tensor:
    """E{log₂(1 + SINR)} of each stream, [serving slot, user], for powers as ``receiver`` takes."""
    terminal, streams = receiver.terminal, len(own)
    links = receiver.links.padded(torch.ones_like(receiver.links.place)).sum(0)
    order = links.argsort(stable=True)  # Users with as many links share a batch, without padding.
    size = max(_NUMBERS_AT_ONCE // (draws * receiver.response[0].numel()), 1)
    rates = []
    for users in with_progress(order.split(size), math.ceil(len(order) / size), "rating", "batch"):
        slots = max(int(links[users].max()), streams)
        response = receiver.response[users, :, :slots]
        if response.shape[1] < terminal.num_antennas:  # In a user's own basis it is triangular.
            response = response[:, :slots]
        direct, power = receiver.beam.direct[users, :slots], own.T[users]
        at_once = max(_NUMBERS_AT_ONCE // response.numel(), 1)
        total = torch.zeros_like(power)
        for done in range(0, draws, at_once):
            count = min(at_once, draws - done)
            channel = _channels(response, direct, terminal.num_antennas, count, rng)
            gram = _serving_gram(channel, leak.T[users, :slots], streams)
            gain = stream_gains(filter_outputs(terminal.receiver, gram, power))
            total = total + (power * gain).log1p().sum(0)
        rates.append(total / (draws * math.log(2)))
    return torch.cat(rates)[order.argsort()].T
