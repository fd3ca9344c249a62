"""The distribution of the rates that users ask for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from satprecode._utils.checks import check_list, check_number, check_range
from satprecode._utils.errors import InputError
from satprecode._utils.limits import MAX_DEMAND
from satprecode._utils.seeding import generator


@dataclass(frozen=True)
class Demand:
    """Each user's demand is one of ``levels`` if there are any, and else uniform in ``between``."""

    between: tuple[float, float] = (0.0, 0.0)
    levels: tuple[float, ...] = ()

    def draw(self, users: int, indices: Iterable[int], split: str, seed: int) -> np.ndarray:
        """[drop, user], from a stream of its own, so that a demand changes nothing else."""
        uniform = np.stack([generator(seed, f"{split}/demand", i).random(users) for i in indices])
        if self.levels:
            return np.take(self.levels, (uniform * len(self.levels)).astype(int))
        low, high = self.between
        return low + (high - low) * uniform


def as_demand(given: Any, name: str = "demand", most: float = MAX_DEMAND) -> Demand | None:
    """From a number, a range ``[low, high]``, or equally likely ``{"levels": [...]}``."""
    if given is None or isinstance(given, Demand):
        return given
    if isinstance(given, Mapping) and set(given) == {"levels"}:
        levels = check_list(f"{name}.levels", given["levels"])
        return Demand(levels=tuple(check_number(name, one, 0, most) for one in levels))
    pair = given if isinstance(given, Iterable) else (given, given)
    if isinstance(pair, str | Mapping) or len(pair := list(pair)) != 2:
        forms = "a number, a range [low, high], or {levels: [1, 2, 4]}"
        raise InputError(f"{name} must be {forms}, not {given!r}")
    return Demand(check_range(name, pair, 0, most))
