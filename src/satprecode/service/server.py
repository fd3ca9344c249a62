"""One scheme with its scheduler, slot after slot."""

import copy
import dataclasses
import math
import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from satprecode._utils.seeding import torch_seed
from satprecode.api.plan import Plan
from satprecode.scenario import LinkBudget
from satprecode.scenario.geometry import Array
from satprecode.service.scheduler import ProportionalFair, RoundRobin, Scheduler, Tuning
from satprecode.service.settings import Service
from satprecode.service.slot import Radiation, serve_slot
from satprecode.service.snapshot import Snapshot
from satprecode.service.traffic import Traffic

# The scheduler's average spans at least so many rounds in which every terminal could be served.
_MIN_WINDOW_ROUNDS = 8
# Before the clock starts, the scheduler runs alone, which is cheap, and then with the scheme.
_REHEARSED_ROUNDS = 8
_SETTLING_ROUNDS = 3
_DRAINING_ROUNDS = 8  # With demands, whose queues begin full.
_FEWEST_SLOTS = 4
_MOST_REHEARSED_SLOTS = 400
_MOST_SETTLING_SLOTS = 60


class Served(NamedTuple):
    """Of some slots: each terminal's mean rate in bit/s/Hz and turns, and the radiation.

    ``estimated`` is what the scheduler expected those rates to be, up to a factor. With demands,
    the rates are those that were met, and ``infeasible`` counts slots that could not meet theirs.
    """

    rates: Array
    turns: np.ndarray
    radiation: Array
    estimated: Array
    infeasible: int = 0


@dataclass
class Server:
    """``weight`` and ``demand`` are the terminals'. Once ``stopped`` is set, no slot is served."""

    plan: Plan
    service: Service
    budget: LinkBudget
    weight: Array
    tuning: Tuning
    stopped: threading.Event
    demand: Array | None = None

    def __post_init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """With a scheduler that knows nothing yet, and suits the present tuning."""
        service = self.service
        rounds = np.count_nonzero(self.weight) / self.tuning.users
        window = service.fairness_window_s / service.step_s * service.slots_per_step
        fair = service.scheduler == "proportional_fair"
        self._scheduler: Scheduler = (
            ProportionalFair(self.weight, max(window, _MIN_WINDOW_ROUNDS * rounds))
            if fair
            else RoundRobin(self.weight)
        )
        self._traffic = None if self.demand is None else Traffic(self.demand, self.tuning.users)

    def with_full_buffers(self) -> "Server":
        """A copy without demands. If there were any, its scheme has no criterion either."""
        options = dict(self.plan.options)
        if self.demand is not None:
            options.pop("criterion", None)
        plan = dataclasses.replace(self.plan, options=options)
        return dataclasses.replace(self, plan=plan, demand=None)

    def next_users(self, snapshot: Snapshot) -> np.ndarray:
        """Those whom the next slot would serve."""
        return copy.deepcopy(self._scheduler).choose(snapshot, self.tuning)[0]

    def rehearse_slot(self, snapshot: Snapshot) -> tuple[np.ndarray, Array]:
        """Let the scheduler alone take a slot. Return its choice, and the rates it guesses."""
        self._check_stop()
        terminals, _ = self._scheduler.choose(snapshot, self.tuning)
        self._scheduler.update(terminals, None)
        return terminals, self._scheduler.estimates

    def assume(self, throughput: Array) -> None:
        """Let the precoder's weights follow from these throughputs, as if long delivered."""
        self._scheduler.assume(throughput)

    def _slots_for(self, snapshot: Snapshot, rounds: int) -> int:
        """A round is as many slots as give each terminal one turn."""
        able = np.count_nonzero(snapshot.usable_snr * self.weight)
        if able <= self.tuning.users:
            return rounds
        return max(math.ceil(rounds * able / self.tuning.users), _FEWEST_SLOTS)

    def settle(self, snapshot: Snapshot) -> None:
        """Let the scheduler find each terminal's share of the slots, and learn its rate."""
        for _ in range(min(self._slots_for(snapshot, _REHEARSED_ROUNDS), _MOST_REHEARSED_SLOTS)):
            self.rehearse_slot(snapshot)
        rounds = _DRAINING_ROUNDS if self._traffic else _SETTLING_ROUNDS
        slots = min(self._slots_for(snapshot, rounds), _MOST_SETTLING_SLOTS)
        self.serve(snapshot, slots, "settling")
        if self._traffic:
            self._traffic.start_the_clock()

    def _check_stop(self) -> None:
        if self.stopped.is_set():
            raise CancelledError

    def serve(self, snapshot: Snapshot, slots: int, stream: str) -> Served:
        """``stream`` names the fading, which is the same for every scheme."""
        total = np.zeros(len(self.weight))
        turns = np.zeros(len(self.weight), int)
        radiation = np.tile(Radiation(), (slots, 1))
        estimated = np.zeros(len(self.weight))
        infeasible = 0
        traffic = self._traffic
        steps = snapshot.fleet.hardware.efficiencies
        for slot in range(slots):
            self._check_stop()
            view = traffic.view(snapshot) if traffic else snapshot
            terminals, weight = self._scheduler.choose(view, self.tuning)
            rates = np.zeros(len(self.weight))
            if len(terminals):
                seed = torch_seed(self.service.seed, f"service/fading/{stream}", slot)
                asked = traffic.asked(terminals, steps) if traffic else None
                rates[terminals], radiation[slot], is_infeasible = serve_slot(
                    self.plan, snapshot, terminals, weight, asked, self.service, self.budget, seed
                )
                self._scheduler.update(terminals, rates[terminals])
                infeasible += is_infeasible
                turns[terminals] += 1
                estimated[terminals] += self._scheduler.estimates
            total += traffic.advance(rates) if traffic else rates
        return Served(total / slots, turns, radiation, estimated / slots, infeasible)
