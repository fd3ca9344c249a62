"""The best of many starts, each climbed to the end: the yardstick for schemes on any system."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from satprecode.rates.amplifiers import transmit
from satprecode.rates.receivers.antenna import rate_model_of
from satprecode.rates.smooth import best_of
from satprecode.solvers.cluster.crowding import choose_users
from satprecode.solvers.cluster.schemes.ms_wsr import ms_wsr
from satprecode.solvers.cluster.starts import warmed_up, zero_forcing_start
from satprecode.system.beams import Beams
from satprecode.system.csi import CSI
from satprecode.system.links import Links
from satprecode.system.precoders import Precoder

_SNR_FACTORS = (1, 0.07, 0.01, 0.001)
_TOLERATED_SINRS = (0.1, 1, 4)
_ITERATIONS = 500
_TOLERANCE = 5e-6


def _starts(csi: CSI) -> Iterator[Precoder]:
    links = Links.of(csi)
    rate_model = rate_model_of(csi, pointing_as_floor=True)
    yield ms_wsr(csi)
    for factor in _SNR_FACTORS:
        yield Beams(warmed_up(links, rate_model, factor, 15), None, csi)
    for tolerated in _TOLERATED_SINRS:
        priority = torch.where(choose_users(links, rate_model, tolerated), 1, 0.01).double()
        yield Beams(zero_forcing_start(links, priority), None, csi)


def best_of_many(csi: CSI, further_starts: Iterable[Precoder] = ()) -> Tensor:
    """Antenna weights: the best end of eight starts of our own and of ``further_starts``."""
    best = None
    for start in (*_starts(csi), *further_starts):
        end = transmit(
            csi, ms_wsr(csi, start=start, max_iterations=_ITERATIONS, tolerance=_TOLERANCE)
        )
        best = end if best is None else best_of(csi, [best, end])
    assert best is not None
    return best
