"""What terminals receive of a given precoder. Results are [stream, user]; ``beam`` has one."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.arithmetic import power_of, safe_sqrt
from satprecode._utils.limits import require_memory
from satprecode._utils.seeding import torch_seed
from satprecode.rates.draws import errors_of_drop
from satprecode.rates.mcs import mcs_envelope, mcs_rate
from satprecode.rates.receivers.array import ArrayReceiver
from satprecode.rates.receivers.fading import faded_stream_rates
from satprecode.rates.receivers.streams import filter_outputs, stream_gains, whitened_gram
from satprecode.rates.signal_model import MeanPowers
from satprecode.rates.sparse import Arrival, FleetFading, arrival, mean_powers_of
from satprecode.system.fleet import Fleet
from satprecode.system.precoders import as_sparse

# The draws of the errors together get this many times the draws of the fading, and each its own.
_FADING_ROUNDS = 4
# A stream's variance falls as 1/antennas, so a larger array than this is as exact with fewer draws.
_ANTENNAS_WITH_ALL_DRAWS = 16


class BeamReception:
    """Behind its combiner, a terminal is one antenna with links of other gains and K-factors.

    Args:
        planned: what arrives without errors, which sets the combiner.
    """

    def __init__(self, fleet: Fleet, planned: Arrival) -> None:
        self.receiver = receiver = ArrayReceiver(fleet, planned.link)
        self.combiner = receiver.beam.best_combiner(
            receiver.serving.padded(planned.own).T, receiver.links.padded(planned.leak).T
        )
        direct = receiver.links.listed(receiver.beam.direct_gain(self.combiner).T) + 1e-30
        k_factor = fleet.k_factor.clamp_max(1e30)
        self.fleet = fleet.replace(terminal=None, k_factor=k_factor * power_of(direct))
        self._gain = (self.fleet.k_factor + 1) / (k_factor + 1)
        self._amplitude = (self._gain.sqrt() * direct.sgn())[planned.link]

    def combined(self, arrived: Arrival) -> Arrival:
        """What arrives over the links of `fleet`."""
        return Arrival(arrived.link, arrived.own * self._amplitude, arrived.leak * self._gain)

    def mean_powers(self, arrived: Arrival) -> MeanPowers:
        return mean_powers_of(self.fleet, self.combined(arrived))

    def faded_rates(self, arrivals: Sequence[Arrival], draws: int, seed: int) -> Tensor:
        """R_E in each draw of the errors, along a first axis."""
        links, own, leak = zip(*map(self.combined, arrivals), strict=True)
        arrived = Arrival(links[0], torch.stack(own, 1), torch.stack(leak, 1))
        return FleetFading(self.fleet, arrived, draws, seed).rates()[:, None]

    def settings(self, rates: Tensor, drop: int) -> dict[str, Tensor]:
        """What the receivers of one drop must be told: r, [1, user, antenna]."""
        return {"combiner": self.receiver.at_antennas(self.combiner)[None]}


class StreamReception:
    """The same for ``mmse`` and ``sic``, whose filters follow the channel."""

    def __init__(self, fleet: Fleet, planned: Arrival) -> None:
        self.receiver = ArrayReceiver(fleet, planned.link)
        self._satellite = fleet.satellite[planned.link]

    def _powers(self, arrived: Arrival) -> tuple[Tensor, Tensor]:
        receiver = self.receiver
        return receiver.serving.padded(power_of(arrived.own)), receiver.links.padded(arrived.leak)

    def mean_powers(self, arrived: Arrival) -> MeanPowers:
        """Over each stream's interference plus noise. No phase matters, so all is in the mean."""
        own, leak = self._powers(arrived)
        gram = whitened_gram(self.receiver.response, leak.T, len(own), len(own))
        sinr = own * stream_gains(filter_outputs(self.receiver.terminal.receiver, gram, own.T)).T
        return MeanPowers(safe_sqrt(sinr), torch.zeros_like(sinr), torch.ones_like(sinr))

    def faded_rates(self, arrivals: Sequence[Arrival], draws: int, seed: int) -> Tensor:
        share = min(_ANTENNAS_WITH_ALL_DRAWS / self.receiver.terminal.num_antennas, 1)
        each = math.ceil(draws * share * min(_FADING_ROUNDS / len(arrivals), 1))
        rng = np.random.default_rng(seed)
        powers = map(self._powers, arrivals)
        return torch.stack([faded_stream_rates(self.receiver, *one, each, rng) for one in powers])

    def settings(self, rates: Tensor, drop: int) -> dict[str, Tensor]:
        """A list of the streams, user by user and in the order of decoding, with their rates."""
        satellite = self.receiver.serving.padded(self._satellite + 1) - 1
        user, slot = (satellite.T >= 0).nonzero(as_tuple=True)
        return {
            "stream_drop": torch.full_like(user, drop),
            "stream_user": user,
            "stream_satellite": satellite[slot, user],
            "stream_rate": rates[slot, user],
        }


Reception = BeamReception | StreamReception


def reception_of(fleet: Fleet, planned: Arrival) -> Reception:
    kind = BeamReception if fleet.terminal.receiver == "beam" else StreamReception
    return kind(fleet, planned)


def deliver_streams(
    fleet: Fleet, precoder: Any, draws: int, error_draws: int, seed: int, first_drop: int
) -> Iterator[tuple[Reception, Tensor]]:
    """The fields of a `Delivery` [field, stream, user], a drop at a time if anything is drawn."""
    precoder = as_sparse(fleet, precoder)
    size = 1 if draws or fleet.has_errors else len(fleet)
    for drop in range(0, len(fleet), size):
        part, sent = fleet[drop : drop + size], precoder[drop : drop + size]
        arrivals = [arrival(part, sent)]
        reception = reception_of(part, arrivals[0])
        if part.has_errors:
            require_memory(24 * error_draws * len(part.user), "rating", "use fewer draws")
            batches = errors_of_drop(part, error_draws, seed, first_drop + drop)
            arrivals = [arrival(part, sent, one) for some in batches for one in some.split(1)]
        powers = map(reception.mean_powers, arrivals)
        closed_form = torch.stack([torch.stack([p.rate, p.mean_channel_rate]) for p in powers])
        closed_form = mcs_envelope(part.hardware, closed_form).mean(0)
        expected = torch.zeros_like(closed_form[0])
        if draws:
            own_seed = torch_seed(seed, "fading", first_drop + drop)
            faded = reception.faded_rates(arrivals, draws, own_seed)
            expected = mcs_rate(part.hardware, faded).mean(0)
        yield reception, torch.cat([expected[None], closed_form])
