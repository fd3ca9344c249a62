"""Who is served in a slot, and with which weights for the precoder."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from satprecode.scenario.geometry import Array

# For some terminals, a function that gives the overlap of one of them with each.
Overlap = Callable[[np.ndarray], Callable[[int], Array]]

# Interference that a user is taken to have even among well-separated others, over its signal.
_RESIDUAL = 0.05
# Only so many times a slot's users compete for it, so that a slot's cost has a bound.
_CANDIDATES_PER_USER, _FEWEST_CANDIDATES = 6, 256
# A terminal's average counts as at least this share of the mean, which bounds its priority.
_MIN_SHARE = 1e-3


class Scheduler(Protocol):
    def choose(self, snr: Array, overlap: Overlap, count: int) -> tuple[np.ndarray, Array]:
        """Up to ``count`` terminals, of those with a positive ``snr``, and their weights."""

    def update(self, terminals: np.ndarray, rates: Array) -> None:
        """Learn what the slot delivered."""


class InTurn:
    """Takes those who have waited longest. A terminal's weight scales how often its turn comes."""

    def __init__(self, weight: Array) -> None:
        self._weight, self._due = weight, np.zeros(len(weight))

    def choose(self, snr: Array, overlap: Overlap, count: int) -> tuple[np.ndarray, Array]:
        able = np.flatnonzero((snr > 0) & (self._weight > 0))
        chosen = able[np.argsort(self._due[able], kind="stable")[:count]]
        if len(chosen):  # Being out of view saves up no turns.
            np.maximum(self._due, self._due[chosen[0]], out=self._due)
        self._due[chosen] += 1 / self._weight[chosen]
        return chosen, np.ones(len(chosen))

    def update(self, terminals: np.ndarray, rates: Array) -> None:
        """Turns do not depend on rates."""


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
        harm_share: how much of that cost counts, above 0. A precoder that nulls spares most of it.
    """

    def __init__(self, weight: Array, window_slots: float, harm_share: float = 1.0) -> None:
        self._harm_share = harm_share
        self._weight, self._forgetting = weight, 1 / max(window_slots, 1)
        self._estimated, self._delivered, self._slots = np.zeros((3, len(weight)))
        self._able, self._estimates = np.zeros(len(weight), bool), np.zeros(0)

    def _priority(self, average: Array) -> Array:
        """Of the terminals that can be served."""
        per_weight = average[self._able] / self._weight[self._able]
        priority = np.zeros_like(average)
        priority[self._able] = 1 / np.maximum(per_weight, _MIN_SHARE * per_weight.mean() or 1)
        return priority

    def choose(self, snr: Array, overlap: Overlap, count: int) -> tuple[np.ndarray, Array]:
        self._able = (snr > 0) & (self._weight > 0)
        pool = np.flatnonzero(self._able)
        if not len(pool):
            return pool, np.zeros(0)
        priority = self._priority(self._estimated)[pool]
        disturbance = _RESIDUAL + min(count, len(pool)) / snr[pool]
        most = max(_CANDIDATES_PER_USER * count, _FEWEST_CANDIDATES)
        if len(pool) > most:
            best = np.argpartition(-priority * np.log1p(1 / disturbance), most)[:most]
            pool, priority, disturbance = pool[best], priority[best], disturbance[best]

        overlap_with, harm, chosen = overlap(pool), np.zeros(len(pool)), []
        for _ in range(min(count, len(pool))):
            rate = np.log1p(1 / disturbance)
            chosen.append(place := int(np.argmax(priority * rate - self._harm_share * harm)))
            shared = overlap_with(place)
            harm += priority[place] * (rate[place] - np.log1p(1 / (disturbance[place] + shared)))
            harm[place], disturbance = (
                np.inf,
                disturbance + shared * (np.arange(len(pool)) != place),
            )
        self._estimates = np.log1p(1 / disturbance[chosen])
        weight = self._priority(self._delivered)[pool[chosen]]
        return pool[chosen], weight / weight.mean()

    def update(self, terminals: np.ndarray, rates: Array) -> None:
        """A terminal out of view keeps its averages, and a young average is the plain mean."""
        self._slots += self._able
        pace = self._able * np.maximum(1 / np.maximum(self._slots, 1), self._forgetting)
        for average, values in ((self._estimated, self._estimates), (self._delivered, rates)):
            average *= 1 - pace
            average[terminals] += pace[terminals] * values
