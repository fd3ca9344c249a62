"""One code word on every stream of every user, and the bits that come through."""

import math

import torch
from torch import Tensor

from benchmarks.coded_bits.channel import receive
from benchmarks.coded_bits.modem import modem_for
from satprecode import CSI, expected_rates
from satprecode.rates.delivery import deliver_by_stream
from satprecode.system.fleet import Fleet


def stream_rates(csi: CSI, weights: Tensor) -> Tensor:
    """The MCS of each stream as its rate, [drop, user, stream]. Their sum is `expected_rates`."""
    if csi.terminal.is_plain:
        return expected_rates(csi, weights)[..., None]
    _, told = deliver_by_stream(Fleet.of(csi), weights, draws=1000, seed=0, first_drop=0)
    rates = torch.zeros_like(csi.link_gain)
    rates[told["stream_drop"], told["stream_user"], told["stream_satellite"]] = told["stream_rate"]
    return rates


def goodput(
    csi: CSI, weights: Tensor, rates: Tensor, symbols: int, draws: int, rng: torch.Generator
) -> Tensor:
    """Information bits a symbol in words without an error, shaped like the `stream_rates`.

    Args:
        symbols: the length of a code word.
        draws: of the fading in a code word: 1, or ``symbols``.
    """
    used = rates[rates > 0].unique().tolist()
    modems = {rate: modem_for(str(csi.hardware.mcs), rate, symbols) for rate in used}

    # A beam too weak for any MCS still interferes in the model, so it carries random QPSK.
    quadrant = torch.randint(4, (*rates.shape, symbols), generator=rng)
    sent = torch.exp(0.5j * math.pi * (quadrant + 0.5))
    bits = {}
    for rate, modem in modems.items():
        bits[rate], sent[rates == rate] = modem.send(int((rates == rate).sum()), rng)

    by_drop = [
        receive(csi[drop], weights[drop], sent[drop].movedim(-1, 0), draws, rng)
        for drop in range(len(csi))
    ]
    estimate, sinr = (torch.stack(part).movedim(1, -1) for part in zip(*by_drop, strict=True))

    delivered = torch.zeros_like(rates)
    for rate, modem in modems.items():
        streams = rates == rate
        is_right = (modem.decode(estimate[streams], sinr[streams]) == bits[rate]).all(1)
        delivered[streams] = is_right.to(rates) * modem.information_bits / symbols
    return delivered
