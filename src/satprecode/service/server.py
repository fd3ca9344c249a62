"""One scheme with its scheduler, slot after slot."""

import dataclasses
import functools
import math

import numpy as np

from satprecode.evaluation.compare import checked_weights
from satprecode.methods import load_method
from satprecode.precoding.beams import Scheme
from satprecode.scenario.geometry import Array
from satprecode.seeding import generator
from satprecode.service.result import geometric_mean
from satprecode.service.scheduler import InTurn, ProportionalFair, Scheduler
from satprecode.service.settings import Service
from satprecode.service.snapshot import Snapshot

# The scheduler's average spans at least so many rounds in which every terminal could be served.
_MIN_WINDOW_ROUNDS = 8
# Plain beams bear all of what neighbours cost each other. Precoders do best when told of this
# share.
_HARM_SHARE_WITH_NULLS = 0.12
_PILOT_ROUNDS, _FEWEST_PILOT_SLOTS, _PILOT_TERMINALS = 6, 12, 300
_LADDER_STEP = math.sqrt(2)


@dataclasses.dataclass
class Server:
    """Serves ``count`` users a slot. ``weight`` is the terminals' own."""

    name: str
    scheme: Scheme
    service: Service
    weight: Array
    count: int

    def __post_init__(self) -> None:
        service, rounds = (
            self.service,
            _MIN_WINDOW_ROUNDS * np.count_nonzero(self.weight) / self.count,
        )
        window = max(service.fairness_window_s / service.step_s * service.slots_per_step, rounds)
        harm_share = 1.0 if self.scheme is load_method("steered") else _HARM_SHARE_WITH_NULLS
        fair = service.scheduler == "proportional_fair"
        self._scheduler: Scheduler = (
            ProportionalFair(self.weight, window, harm_share) if fair else InTurn(self.weight)
        )

    def serve(self, snapshot: Snapshot, slots: int) -> Array:
        """Each terminal's mean rate over so many slots, in bit/s/Hz."""
        total, snr = np.zeros(len(self.weight)), snapshot.usable_snr
        for slot in range(slots):
            terminals, weight = self._scheduler.choose(snr, snapshot.overlap, self.count)
            if len(terminals):
                csi = snapshot.csi(terminals, weight)
                sent = checked_weights(self.name, csi, self.scheme)
                rates = snapshot.deliver(csi, terminals, sent, slot)
                self._scheduler.update(terminals, rates)
                total[terminals] += rates
        return total / slots


def best_count(server: Server, snapshots: list[Snapshot]) -> int:
    """The users a slot with the highest geometric mean in short pilot runs.

    From the server's own count, the search goes down and then up in steps of √2 while it gains.
    """
    weight = server.weight.copy()
    extra = generator(server.service.seed, "pilot").permutation(np.flatnonzero(weight))[
        _PILOT_TERMINALS:
    ]
    weight[extra] = 0
    terminals = int(np.count_nonzero(weight))

    @functools.cache
    def score(count: int) -> float:
        slots, logs = max(math.ceil(_PILOT_ROUNDS * terminals / count), _FEWEST_PILOT_SLOTS), 0.0
        for snapshot in snapshots:
            if (able := (snapshot.usable_snr > 0) & (weight > 0)).any():
                pilot = dataclasses.replace(server, weight=weight, count=count)
                pilot.serve(snapshot, slots // 2)  # The scheduler first has to learn the rates.
                rates = pilot.serve(snapshot, slots)
                logs += math.log(geometric_mean(rates[able] * server.service.bandwidth_mhz))
        return logs

    best = min(server.count, terminals)
    for factor, rounded in ((1 / _LADDER_STEP, math.floor), (_LADDER_STEP, math.ceil)):
        while (count := min(rounded(best * factor), terminals)) >= 1 and score(count) > score(best):
            best = count
    return best
