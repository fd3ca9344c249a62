"""One scheme with its scheduler, slot after slot."""

import copy
import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from satprecode.fleet_precoding import Plan
from satprecode.scenario import LinkBudget
from satprecode.scenario.geometry import Array
from satprecode.seeding import torch_seed
from satprecode.service.scheduler import InTurn, ProportionalFair, Scheduler, Tuning
from satprecode.service.settings import Service
from satprecode.service.slot import Radiation, serve_slot
from satprecode.service.snapshot import Snapshot

# The scheduler's average spans at least so many rounds in which every terminal could be served.
_MIN_WINDOW_ROUNDS = 8


class Served(NamedTuple):
    """Of some slots: each terminal's mean rate in bit/s/Hz and its turns, and each slot's radiation."""

    rates: Array
    turns: np.ndarray
    radiation: Array


@dataclass
class Server:
    """``weight`` is the terminals' own. Once ``stopped`` is set, no further slot is served."""

    name: str
    plan: Plan
    service: Service
    budget: LinkBudget
    weight: Array
    tuning: Tuning
    stopped: threading.Event

    def __post_init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """With a scheduler that knows nothing yet, and suits the present tuning."""
        service, rounds = self.service, np.count_nonzero(self.weight) / self.tuning.count
        window = service.fairness_window_s / service.step_s * service.slots_per_step
        fair = service.scheduler == "proportional_fair"
        self._scheduler: Scheduler = (
            ProportionalFair(self.weight, max(window, _MIN_WINDOW_ROUNDS * rounds))
            if fair
            else InTurn(self.weight)
        )

    def tuned(self, tuning: Tuning) -> "Server":
        """A copy that goes on from here with another tuning."""
        other = copy.copy(self)
        other.tuning, other._scheduler = tuning, copy.deepcopy(self._scheduler)
        return other

    def next_users(self, snapshot: Snapshot) -> np.ndarray:
        """Those whom the next slot would serve."""
        return copy.deepcopy(self._scheduler).choose(snapshot, self.tuning)[0]

    def serve(self, snapshot: Snapshot, slots: int, stream: str) -> Served:
        """``stream`` names the fading, which is the same for every scheme."""
        total, turns = np.zeros(len(self.weight)), np.zeros(len(self.weight), int)
        radiation = np.tile(Radiation(), (slots, 1))
        for slot in range(slots):
            if self.stopped.is_set():
                raise CancelledError
            terminals, weight = self._scheduler.choose(snapshot, self.tuning)
            if len(terminals):
                seed = torch_seed(self.service.seed, f"service/fading/{stream}", slot)
                rates, radiation[slot] = serve_slot(
                    self.name,
                    self.plan,
                    snapshot,
                    terminals,
                    weight,
                    self.service,
                    self.budget,
                    seed,
                )
                self._scheduler.update(terminals, rates)
                total[terminals] += rates
                turns[terminals] += 1
        return Served(total / slots, turns, radiation)
