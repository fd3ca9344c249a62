"""Domain-randomised training data, where every batch is made of several systems."""

from typing import Any

from satprecode._utils.checks import check_int
from satprecode.scenario import DropSource, RandomSystems, Variation
from satprecode.system.csi import CSI
from satprecode.training.batches import Batch
from satprecode.training.data import USUAL_VARIATION, DropData
from satprecode.training.labels import solver_label

_MOST_DROPS = 16
_HELD_OUT_DROPS_PER_SYSTEM = 2


def _cost(users: int, satellites: int) -> float:
    """Of a drop in a training step, up to a factor: terms for the links and for their pairs."""
    return satellites * users * (1 + users / 64)


class RandomSystemData(DropData):
    """Fresh systems of every size for every step, which is domain randomisation.

    ``batch_size`` counts drops of the paper's size. A system gets as many of its own drops as cost
    the same, so that the threads of a step end together.

    Args:
        source: the ranges of the systems.
        variation: the random conditions that their drops are put under, or None.
        systems: how many systems a step takes on each rank.
        labelled: whether the MS-JoCDWM solver labels each batch as it is drawn.
        **kwargs: ``batch_size``, ``val_drops`` and the other arguments of `DropData`.
    """

    source: RandomSystems

    def __init__(
        self,
        source: RandomSystems,
        variation: Variation | None = USUAL_VARIATION,
        *,
        systems: int = 2,
        labelled: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(source, variation, **kwargs)
        self._systems = check_int("data.systems", systems, 1, 1024)
        self._labelled = labelled

    @staticmethod
    def _takes(source: DropSource) -> bool:
        return not DropData._takes(source)

    def _system(self, number: int, split: str, drops: int | None = None) -> CSI:
        system = self.source.system(number, split, self.seed)
        if drops is None:
            budget = self.batch_size * _cost(48, 5) / self._systems
            drops = min(
                max(round(budget / _cost(system.num_users, system.num_satellites)), 1), _MOST_DROPS
            )
        return self._draw(system, range(number * _MOST_DROPS, number * _MOST_DROPS + drops), split)

    def _batch(self, csi: CSI, first_drop: int | None = None) -> Batch:
        return Batch(csi, solver_label(csi) if self._labelled else None, first_drop)

    def batch(self, step: int, rank: int = 0, ranks: int = 1) -> list[Batch]:
        first = (step * ranks + rank) * self._systems
        return [self._batch(self._system(first + i, "train")) for i in range(self._systems)]

    def held_out_batches(self, split: str) -> list[Batch]:
        each = _HELD_OUT_DROPS_PER_SYSTEM
        numbers = range(max(self.counts[split] // each, 1))
        return [self._batch(self._system(n, split, each), each * n) for n in numbers]

    def describe(self) -> dict[str, Any]:
        bounds = (self.source.num_users, self.source.num_satellites, *[self.source.array_side] * 2)
        return super().describe() | {"size_ranges": [list(pair) for pair in bounds]}
