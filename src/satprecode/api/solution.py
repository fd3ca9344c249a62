"""What `solve` returns."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from satprecode._utils.errors import UnmetDemandsError
from satprecode.system.sparse_precoder import SparsePrecoder


@dataclass(frozen=True, eq=False)
class Solution:
    """A precoder, with how good it is and how good any can be.

    Attributes:
        precoder: as `precode` returns it. For an infeasible drop it is that of ``max_min``.
        value: the criterion's value of that precoder, [drop]. It is ∞ where ``min_power`` has
            not met every demand.
        bound: a value that no precoder on the same serving links can beat, [drop]. None where
            there is no proof. `gap` is its relative distance from the value.
        status: for each drop, ``optimal`` if the gap is within the tolerance; ``stationary`` if
            the rounds have converged without such a proof; ``iteration_limit``; or ``infeasible``.
        iterations: the rounds that each drop took.
        share: for ``min_power``, the share of its demand that every user can get at once, up to 1,
            [drop]. Otherwise None.
    """

    precoder: Any = dataclasses.field(repr=False)
    value: Tensor
    bound: Tensor | None
    status: list[str]
    iterations: Tensor
    share: Tensor | None = None

    @property
    def gap(self) -> Tensor | None:
        """The distance from the value to the bound, over the smaller of them, [drop]."""
        if self.bound is None:
            return None
        gap = (self.bound - self.value).abs() / self.value.minimum(self.bound)
        return gap.where(self.bound != self.value, 0)

    def of_drop(self, drop: int) -> "Solution":
        fields = (getattr(self, field.name) for field in dataclasses.fields(self))
        return Solution(*(None if one is None else one[drop : drop + 1] for one in fields))  # type: ignore[arg-type]

    @staticmethod
    def concat(parts: Sequence["Solution"]) -> "Solution":
        """Join solutions with sparse precoders along the drop axis."""

        def joined(name: str) -> Any:
            fields = [getattr(part, name) for part in parts]
            return None if fields[0] is None else torch.cat(fields)

        precoder = SparsePrecoder.concat([part.precoder for part in parts])
        status = [one for part in parts for one in part.status]
        tensors = {name: joined(name) for name in ("value", "bound", "iterations", "share")}
        return Solution(precoder, status=status, **tensors)

    def require_demands_met(self) -> None:
        """Refuse to pass for a precoder that meets all demands, if it does not."""
        missed = [drop for drop, value in enumerate(self.value.tolist()) if math.isinf(value)]
        if self.share is not None and missed:
            raise UnmetDemandsError(
                f"the demands cannot all be met in {len(missed)} of {len(self.status)} drops: in "
                f"drop {missed[0]}, every user can get {self.share[missed[0]]:.4g} of its demand. "
                "Lower them, or use the criterion met_demand or max_min; `solve` reports each drop"
            )
