"""Who is served in a slot, and with which weights for the precoder."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from satprecode.scenario.geometry import Array

# Interference that a user is taken to have even among well-separated others, over its signal.
_RESIDUAL = 0.05
# Only so many times a slot's users compete for it, so that a slot's cost has a bound.
_CANDIDATES_PER_USER = 6
_FEWEST_CANDIDATES = 800
# A terminal's average counts as at least this share of the mean, which bounds its priority.
_MIN_SHARE = 1e-3
# A newcomer's averages start from a guess, which counts for so many rounds of one turn each.
_GUESS_ROUNDS = 2


class Tuning(NamedTuple):
    """The users a slot, and how much of what they cost each other counts when they are chosen.

    A precoder that nulls spares most of that cost, so its best ``harm_share`` is a small one.
    """

    users: int
    harm_share: float


class View(Protocol):
    """What a scheduler reads of a `Snapshot`."""

    usable_snr: Array
    sharing: float
    cell: np.ndarray

    def overlap(self, terminals: np.ndarray) -> csr_array: ...


class Scheduler(Protocol):
    """``estimates`` are the rates that it expects, up to a factor, for those whom it chose last."""

    estimates: Array

    def choose(self, view: View, tuning: Tuning) -> tuple[np.ndarray, Array]:
        """Some of the terminals that have a usable SNR, in rising order, and their weights."""

    def update(self, terminals: np.ndarray, rates: Array | None) -> None:
        """Learn what the slot delivered. None is a rehearsal, in which nothing was sent."""

    def assume(self, throughput: Array) -> None:
        """Take this for each terminal's true average, in bit/s/Hz."""


class RoundRobin:
    """Takes those who have waited longest. A terminal's weight scales how often its turn comes."""

    def __init__(self, weight: Array) -> None:
        self._weight = weight
        self._due = np.zeros(len(weight))
        self.estimates = np.zeros(0)

    def choose(self, view: View, tuning: Tuning) -> tuple[np.ndarray, Array]:
        able = np.flatnonzero((view.usable_snr > 0) & (self._weight > 0))
        chosen = able[np.argsort(self._due[able], kind="stable")[: tuning.users]]
        if len(chosen):  # Being out of view saves up no turns.
            np.maximum(self._due, self._due[chosen[0]], out=self._due)
        self._due[chosen] += 1 / self._weight[chosen]
        self.estimates = np.ones(len(chosen))
        return np.sort(chosen), self.estimates

    def update(self, terminals: np.ndarray, rates: Array | None) -> None:
        """Turns do not depend on rates."""

    def assume(self, throughput: Array) -> None:
        """Nor do they depend on throughputs."""


def _candidates(merit: Array, cell: np.ndarray, most: int) -> np.ndarray:
    """Those who compete for a slot: the best of each cell, then the second best, and so on.

    By merit alone, the dwellers of a town would fill the list, though only one of them can be
    served.
    """
    order = np.lexsort((-merit, cell))
    rank = np.empty(len(order))
    rank[order] = np.arange(len(order)) - np.searchsorted(cell[order], cell[order])
    return np.sort(np.argpartition(-merit / (1 + rank) ** 2, most)[:most])


class ProportionalFair:
    """Climbs Σ weight · log(throughput), with users who are far enough apart to share a slot.

    Users join one by one, by the highest priority × log(1 + SINR), less what they would cost those
    already chosen. The SINR is estimated from the overlaps. A terminal's priority is its weight
    over the average of these estimates, so that an error in them that lasts does not change its
    share of the slots. The precoder, which knows the true rates, gets the weight over the true
    average.

    Args:
        weight: the terminals' own.
        window_slots: the length of the exponential average.
    """

    def __init__(self, weight: Array, window_slots: float) -> None:
        self._weight = weight
        self._forgetting = 1 / max(window_slots, 1)
        self._estimated, self._delivered, self._slots, self._true_slots = np.zeros((4, len(weight)))
        self._able = np.zeros(len(weight), bool)
        self.estimates = np.zeros(0)

    def _priority(self, average: Array) -> Array:
        """Of the terminals that can be served."""
        per_weight = average[self._able] / self._weight[self._able]
        priority = np.zeros_like(average)
        priority[self._able] = 1 / np.maximum(per_weight, _MIN_SHARE * per_weight.mean() or 1)
        return priority

    def _guess(self, pool: np.ndarray, count: int, rate: Array, cell: np.ndarray) -> None:
        """From averages of 0, all who wait in a town would be crammed into the same few slots."""
        if (new := self._slots[pool] == 0).any():
            weight = self._weight[pool]
            share = np.minimum(
                count * weight / weight.sum(), weight / np.bincount(cell, weight)[cell]
            )
            self._estimated[pool[new]] = self._delivered[pool[new]] = (share * rate)[new]
            self._slots[pool[new]] = _GUESS_ROUNDS * len(pool) / count
            self._true_slots[pool[new]] = _GUESS_ROUNDS * len(pool) / count

    def choose(self, view: View, tuning: Tuning) -> tuple[np.ndarray, Array]:
        self._able = (view.usable_snr > 0) & (self._weight > 0)
        pool = np.flatnonzero(self._able)
        if not len(pool):
            return pool, np.zeros(0)
        count = min(tuning.users, len(pool))
        interference_plus_noise = _RESIDUAL + max(count * view.sharing, 1) / view.usable_snr[pool]
        self._guess(pool, count, np.log1p(1 / interference_plus_noise), view.cell[pool])
        priority = self._priority(self._estimated)[pool]
        most = max(_CANDIDATES_PER_USER * count, _FEWEST_CANDIDATES)
        if len(pool) > most:
            alone = priority * np.log1p(1 / interference_plus_noise)
            best = _candidates(alone, view.cell[pool], most)
            pool = pool[best]
            priority = priority[best]
            interference_plus_noise = interference_plus_noise[best]

        overlap = view.overlap(pool)
        harm = np.zeros(len(pool))
        chosen = []
        merit = priority * np.log1p(1 / interference_plus_noise)
        for _ in range(count):
            chosen.append(place := int(merit.argmax()))
            row = slice(overlap.indptr[place], overlap.indptr[place + 1])
            own = interference_plus_noise[place]
            near, shared = overlap.indices[row], overlap.data[row]
            harm[near] += priority[place] * (np.log1p(1 / own) - np.log1p(1 / (own + shared)))
            interference_plus_noise[near] += shared
            harm[place] = np.inf
            interference_plus_noise[place] = own
            merit[place] = -np.inf
            merit[near] = (
                priority[near] * np.log1p(1 / interference_plus_noise[near])
                - tuning.harm_share * harm[near]
            )
        chosen.sort()
        self.estimates = np.log1p(1 / interference_plus_noise[chosen])
        weight = self._priority(self._delivered)[pool[chosen]]
        return pool[chosen], weight / weight.mean()

    def update(self, terminals: np.ndarray, rates: Array | None) -> None:
        """A terminal out of view keeps its averages, and a young average is the plain mean."""
        self._average(self._estimated, self._slots, terminals, self.estimates)
        if rates is None:
            self._delivered[:] = self._estimated
        else:
            self._average(self._delivered, self._true_slots, terminals, rates)

    def assume(self, throughput: Array) -> None:
        self._delivered[:] = throughput

    def _average(self, average: Array, slots: Array, terminals: np.ndarray, values: Array) -> None:
        slots += self._able
        pace = self._able * np.maximum(1 / np.maximum(slots, 1), self._forgetting)
        average *= 1 - pace
        average[terminals] += pace[terminals] * values
