"""Terminals that ask for a steady rate, in place of always having data to receive."""

from types import SimpleNamespace
from typing import cast

import numpy as np

from satprecode._utils.limits import MAX_DEMAND
from satprecode.scenario.geometry import Array
from satprecode.service.scheduler import View
from satprecode.service.snapshot import Snapshot

# A terminal that gets less than this share of its demand is left short.
ENOUGH = 0.99
# A turn carries a terminal's data of at most so many rounds.
_MOST_ROUNDS_A_TURN = 4
# The queue's length, in turns: when it is steady, from which it competes for a slot, and when full.
_STEADY = 2.0
_DUE = 1.5
_FULL = 8.0


class Traffic:
    """Each terminal's queue at the satellites, and its buffer of what it has received.

    In each slot the demand joins the queue, which drops what it cannot hold, and the terminal takes
    as much from its buffer. The queue begins full and the buffer empty, so a terminal never gets
    what was not sent, and can save up for a late turn. Amounts are in bit/s/Hz times slots.

    Args:
        demand: each terminal's, in bit/s/Hz.
        users: how many a slot serves.
    """

    def __init__(self, demand: Array, users: int) -> None:
        self._demand = demand
        round_slots = max(np.count_nonzero(demand) / users, 1)
        # Power is convex in the rate, so all turns carry the same, and more demand gets more turns.
        self._turn = np.clip(
            demand.sum() / users, demand, _MOST_ROUNDS_A_TURN * round_slots * demand
        )
        self._queue = _FULL * self._turn
        self._buffer = np.zeros_like(demand)

    def start_the_clock(self) -> None:
        """Drop what is left of the first backlog, which would cost power that no demand needs."""
        self._queue = np.minimum(self._queue, _STEADY * self._turn)

    def view(self, snapshot: Snapshot) -> View:
        """The snapshot for a scheduler, which is to pass over those who have little waiting."""
        usable_snr = snapshot.usable_snr * (self._queue >= _DUE * self._turn)
        same = {name: getattr(snapshot, name) for name in ("sharing", "cell", "overlap")}
        return cast(View, SimpleNamespace(usable_snr=usable_snr, **same))

    def asked(self, terminals: np.ndarray, steps: list[float]) -> Array:
        """The slot's demands for the precoder, within the ``steps`` of any MCS table.

        They grow with the queue, which makes up for a late turn, and for whatever the true rates
        fall short of those that the precoder aims at.
        """
        queue = self._queue[terminals]
        lowest = min(steps, default=0) * queue / (_DUE * self._turn[terminals])
        return np.clip(queue / _STEADY, lowest, max(steps, default=MAX_DEMAND))

    def advance(self, rates: Array) -> Array:
        """Send what these rates of all terminals carry. Returns the demand met in the slot."""
        sent = np.minimum(rates, self._queue)
        self._queue = np.minimum(self._queue - sent + self._demand, _FULL * self._turn)
        met = np.minimum(self._buffer + sent, self._demand)
        self._buffer += sent - met
        return met
