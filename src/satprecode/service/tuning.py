"""The same search for every scheme: its users a slot, and how its scheduler spaces them."""

import dataclasses
import functools
import math

import numpy as np

from satprecode.limits import MAX_USERS
from satprecode.seeding import generator
from satprecode.service.scheduler import Tuning
from satprecode.service.server import Server
from satprecode.service.snapshot import Snapshot

# Plain beams bear all of what neighbours cost each other, and precoders that null only a little.
HARM_SHARES = (0.1, 0.3, 1.0)
_LADDER_STEP = math.sqrt(2)
# A round is as many slots as give each terminal one turn. A pilot run has a sample of the terminals,
# of at most so many slots a round.
_PILOT_ROUNDS, _FEWEST_SLOTS, _MOST_SLOTS_A_ROUND = 1.5, 6, 24
_SETTLING_ROUNDS, _MOST_SETTLING_SLOTS = 3, 200
# A pilot run is too short to be fair to each terminal, so this much of its usual rate is added.
_MEMORY = 0.3


def _slots(server: Server, snapshot: Snapshot, rounds: float) -> int:
    able = np.count_nonzero(snapshot.usable_snr * server.weight)
    return (
        1
        if able <= server.tuning.count / 2
        else max(math.ceil(rounds * able / server.tuning.count), _FEWEST_SLOTS)
    )


def settled(server: Server, snapshot: Snapshot) -> np.ndarray:
    """Let the scheduler learn the terminals' rates. Returns those."""
    slots = min(_slots(server, snapshot, _SETTLING_ROUNDS), _MOST_SETTLING_SLOTS)
    return server.serve(snapshot, slots, "settling").rates


def best_tuning(server: Server, snapshots: list[Snapshot]) -> Tuning:
    """The one with the highest geometric mean in short pilot runs, from the server's own.

    The search changes the count in steps of √2, and then the harm share, for as long as either gains.
    What the service's settings fix stays as it is.
    """
    service, first, weight = server.service, server.tuning, server.weight.copy()
    order = generator(service.seed, "pilot").permutation(np.flatnonzero(weight))
    weight[order[_MOST_SLOTS_A_ROUND * first.count :]] = 0
    most = np.count_nonzero(weight) if service.fleet else min(np.count_nonzero(weight), MAX_USERS)

    @functools.cache
    def pilots() -> list[tuple[Server, Snapshot, np.ndarray]]:
        servers = [dataclasses.replace(server, weight=weight) for _ in snapshots]
        return [(one, at, settled(one, at)) for one, at in zip(servers, snapshots, strict=True)]

    @functools.cache
    def score(tuning: Tuning) -> float:
        total = 0.0
        for pilot, snapshot, usual in pilots():
            trial, able = pilot.tuned(tuning), snapshot.usable_snr * weight > 0
            rates = trial.serve(snapshot, _slots(trial, snapshot, _PILOT_ROUNDS), "pilot").rates
            floor = _MEMORY * (usual + 0.1 * usual.sum() / max(able.sum(), 1)) + 1e-9
            total += float(weight[able] @ np.log(rates + floor)[able])
        return total

    def counts(tuning: Tuning) -> list[Tuning]:
        steps = (math.floor(tuning.count / _LADDER_STEP), math.ceil(tuning.count * _LADDER_STEP))
        fixed = isinstance(service.users_per_slot, int)
        return [] if fixed else [tuning._replace(count=int(np.clip(n, 1, most))) for n in steps]

    def shares(tuning: Tuning) -> list[Tuning]:
        fixed = (
            service.harm_share is not None or service.scheduler == "in_turn" or tuning.count >= most
        )
        return [] if fixed else [tuning._replace(harm_share=share) for share in HARM_SHARES]

    best, before = first, None
    while best != before:
        before = best
        for neighbours in (counts, shares):
            while better := next(
                (t for t in neighbours(best) if t != best and score(t) > score(best)), None
            ):
                best = better
    return best
