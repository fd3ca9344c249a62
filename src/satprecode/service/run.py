"""One run of a service, with one seed: its servers, and what they have delivered."""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import torch

from satprecode._utils import limits
from satprecode._utils.errors import InputError, warn
from satprecode.api.plan import Plan
from satprecode.api.precode import dispatch
from satprecode.api.scheme import Scheme
from satprecode.flux.samples import holds
from satprecode.flux.zones import Zone
from satprecode.scenario import Scenario
from satprecode.scenario.geometry import Array
from satprecode.service.channels import Channels
from satprecode.service.handover import Handover, Serving
from satprecode.service.scheduler import Tuning
from satprecode.service.server import Served, Server
from satprecode.service.settings import Service
from satprecode.service.slot import Radiation
from satprecode.service.snapshot import Snapshot
from satprecode.service.terminals import Terminals
from satprecode.service.tuning import HARM_SHARES, best_tuning

# Some work, and the scheme that it calls.
Job = tuple[Scheme, Callable[[], None]]

# The tuning runs take place at these shares of the duration.
_TUNING_MOMENTS = (0.17, 0.5, 0.83)
# One moment will do for a fleet, or for so many times a slot's users.
_MANY = 8
# With fewer turns than this on average, chance decides much of a terminal's throughput.
FEWEST_TURNS = 10
# A fleet's satellites do best with this share of the users that a serving set alone would take.
_FLEET_LOAD = 0.35
_NEED_DEMANDS = ("min_power", "met_demand")


class Step(NamedTuple):
    """One step of the timeline.

    Attributes:
        at_start: where the serving satellites are as the step begins.
        total_mbit_s: [scheme].
        radiation: [scheme, field of `Radiation`]: the mean of the first, and the highest of the
            rest.
    """

    serving: Serving
    at_start: Array
    handovers: int
    total_mbit_s: Array
    radiation: Array


class Tally(NamedTuple):
    """All that whole steps have delivered. It is replaced at once, so a stop cannot tear it.

    ``megabits`` and ``turns`` are [scheme, terminal], ``infeasible`` slots [scheme], and the other
    arrays [terminal]. ``gap_s`` is how long a terminal has now been without a usable satellite.
    """

    steps: int
    megabits: Array
    turns: np.ndarray
    in_view: np.ndarray
    available_s: Array
    gap_s: Array
    longest_gap_s: Array
    handovers: np.ndarray
    infeasible: np.ndarray | int = 0


def _plan(
    name: str, scheme: Scheme, scenario: Scenario, service: Service, zones: list[Zone] | None
) -> Plan:
    options = {"rounds": service.rounds} if scheme.is_built_in and scheme.takes_rounds else {}
    flux = {"zones": zones, "flux_confidence": service.flux_confidence}
    plan = Plan.serving(scheme, scenario.num_satellites, options, warn=False, name=name, **flux)
    if service.criterion is None:
        return plan
    return dataclasses.replace(plan, options={**plan.options, "criterion": service.criterion})


class Run:
    def __init__(
        self,
        terminals: Terminals,
        schemes: Mapping[str, Scheme],
        scenario: Scenario,
        service: Service,
        zones: list[Zone] | None,
    ) -> None:
        self.terminals = terminals
        self.scenario = scenario
        self.service = service
        self.zones = zones
        self._stopped = threading.Event()
        weight, up = terminals.weight, terminals.up
        demand = terminals.demand_mbit_s
        demand = None if demand is None else demand * (weight > 0) / service.bandwidth_mhz
        fixed = service.users_per_slot if isinstance(service.users_per_slot, int) else None
        users = min(fixed or scenario.num_users, int(np.count_nonzero(weight)))
        first = Tuning(users, service.harm_share or HARM_SHARES[1])
        if not service.fleet:
            limits.drops_per_chunk(users, scenario.num_satellites, math.prod(scenario.array))
        self.handover = Handover(scenario, service, up[weight > 0])
        self._channels = Channels(scenario, service, up, self.handover)
        plans = [_plan(name, scheme, scenario, service, zones) for name, scheme in schemes.items()]
        self.servers = [
            Server(plan, service, scenario.link_budget, weight, first, self._stopped, demand)
            for plan in plans
        ]
        each = np.zeros((len(schemes), len(up)))
        zeros = np.zeros(len(up))
        counts = np.zeros(len(up), int)
        self.tally = Tally(0, each, each.astype(int), zeros > 0, zeros, zeros, zeros, counts)
        self.history: list[Step] = []

    def check_criterion(self) -> None:
        """Refuse one that lacks its demands, and say once which schemes cannot aim at it."""
        criterion = self.service.criterion
        if criterion and criterion.name in _NEED_DEMANDS and self.terminals.demand_mbit_s is None:
            raise InputError(
                f"the criterion {criterion.name} needs demands; give demand_mbit_s, as a setting "
                "or as a column of the terminals' file"
            )
        if blind := [server.plan.name for server in self.servers if server.plan.missed]:
            names = ", ".join(blind)
            note = f"{names} cannot aim at {criterion.name}, which is ignored; pricing can"
            warn(note, stacklevel=4)

    def stop(self) -> None:
        """End the jobs that other threads still work on."""
        self._stopped.set()

    def _peek(self, seconds: float) -> list[Snapshot]:
        serving = self.handover.peek(seconds)
        found = [self._channels.at(serving, seconds)] if len(serving.numbers) else []
        return [one for one in found if (one.usable_snr * self.terminals.weight).any()]

    def preparations(self, warns: bool) -> list[Job]:
        """Tune each scheme in tuning runs, and let its scheduler settle before the clock starts."""
        service = self.service
        is_large = service.fleet or len(self.terminals.id) > _MANY * self.scenario.num_users
        moments = _TUNING_MOMENTS[1:2] if is_large else _TUNING_MOMENTS
        start = self._peek(service.span(0)[1] / 2)
        snapshots = [one for moment in moments for one in self._peek(moment * service.duration_s)]
        snapshots = snapshots or start

        def prepare(server: Server) -> None:
            if service.fleet and snapshots and not isinstance(service.users_per_slot, int):
                count = round(self.scenario.num_users * max(_FLEET_LOAD / snapshots[0].sharing, 1))
                most = int(np.count_nonzero(server.weight))
                server.tuning = server.tuning._replace(users=min(count, most))
            if snapshots:
                server.tuning = best_tuning(server.with_full_buffers(), snapshots)
            server.restart()
            for snapshot in start:
                server.settle(snapshot)
            if warns and snapshots and server.plan.scheme.is_trained:
                self._warn_if_out_of_range(server, snapshots[0])

        return [(server.plan.scheme, functools.partial(prepare, server)) for server in self.servers]

    @staticmethod
    def _warn_if_out_of_range(server: Server, snapshot: Snapshot) -> None:
        users = torch.from_numpy(server.next_users(snapshot))
        plan = server.with_full_buffers().plan
        plan = dataclasses.replace(plan, warn=True, zones=None, missed=None)
        dispatch(snapshot.known.of_users(users), plan)

    def begin(self, step: int) -> list[Job]:
        """Move the satellites. The jobs serve the step, and `finish` then counts it."""
        middle = sum(self.service.span(step)) / 2
        count = len(self.terminals.id)
        self._serving = self.handover.advance(middle)
        zeros = np.zeros(count)
        idle = Served(zeros, zeros.astype(int), np.array([Radiation()]), zeros)
        self._served = [idle] * len(self.servers)
        self._snapshot: Snapshot | None = None
        if not len(self._serving.numbers):
            return []
        self._snapshot = snapshot = self._channels.at(self._serving, middle, True)

        def serve(place: int) -> None:
            slots = self.service.slots_per_step
            self._served[place] = self.servers[place].serve(snapshot, slots, str(step))

        return [(s.plan.scheme, functools.partial(serve, n)) for n, s in enumerate(self.servers)]

    def finish(self, step: int) -> None:
        (start, end) = self.service.span(step)
        done = self.tally
        snapshot = self._snapshot
        nothing = np.zeros_like(done.handovers)
        usable, seen, handovers = (
            (snapshot.usable_snr > 0, snapshot.in_view, snapshot.handovers * snapshot.in_view)
            if snapshot
            else (nothing > 0, nothing > 0, nothing)
        )
        mbit_s = self.service.bandwidth_mhz * np.array([one.rates for one in self._served])
        radiation = np.array(
            [[one.radiation[:, 0].mean(), *one.radiation[:, 1:].max(0)] for one in self._served]
        )
        count = int(handovers.sum()) if self.service.fleet else self._serving.handovers
        at_start = self.handover.state(start)[0][self._serving.numbers]
        self.history.append(Step(self._serving, at_start, count, mbit_s.sum(1), radiation))
        gap_s = np.where(usable, 0, done.gap_s + end - start)
        self.tally = Tally(
            step + 1,
            done.megabits + (end - start) * mbit_s,
            done.turns + np.array([one.turns for one in self._served]),
            done.in_view | seen,
            done.available_s + (end - start) * usable,
            gap_s,
            np.maximum(done.longest_gap_s, gap_s),
            done.handovers + handovers,
            done.infeasible + np.array([one.infeasible for one in self._served]),
        )

    @property
    def counted(self) -> list[Step]:
        """The steps in the tally. A stop may leave one more in the history."""
        return self.history[: self.tally.steps]

    def mean_turns(self) -> Array:
        """[scheme]: of the terminals that could ever be served. With none, no turn is lacking."""
        able = (self.tally.available_s > 0) & (self.terminals.weight > 0)
        return (
            self.tally.turns[:, able].mean(1) if able.any() else np.full(len(self.servers), np.inf)
        )

    def warn_of_the_unserved(self) -> None:
        ids = self.terminals.id
        unseen = np.flatnonzero(~self.tally.in_view)
        notes = []
        if len(unseen):
            notes.append(
                f"{len(unseen)} of {len(ids)} terminals, such as {ids[unseen[0]]!r}, never see a "
                f"serving satellite above {self.scenario.min_elevation_deg:g}° and get 0; they are "
                "far from the "
                f"orbits{'' if self.service.fleet else ' or from the other terminals'}, or their "
                "latitude and longitude are swapped"
            )
        if (each := self.mean_turns().min()) < FEWEST_TURNS:
            notes.append(
                f"a terminal gets only about {each:.1f} slots, so its throughput is a rough "
                "figure, and one that had no turn is not counted as in outage; raise "
                "slots_per_step or duration_s"
            )
        areas = [zone.shape for zone in self.zones or () if zone.shape.area]
        if inside := np.any([holds(shape, self.terminals.up) for shape in areas], 0).sum():
            notes.append(
                f"{inside} terminals are inside a protected zone, and are served only as far as "
                "its limit allows"
            )
        for note in notes:
            warn(note, stacklevel=4)
