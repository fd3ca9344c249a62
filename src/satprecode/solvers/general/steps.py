"""Two ways to follow a fixed point's steps x ← x + step(x), for each drop on its own."""

import torch
from torch import Tensor

from satprecode._utils.segments import segment_sum

_MEMORY = 8
_RIDGE = 1e-6
_MAX_CORRECTION = 1.0


class Damping:
    """Shortens the steps of a drop while they swing to and fro, and lets them grow back.

    Args:
        drop: the drop of each entry of x.
        drops: their number.
    """

    def __init__(self, drop: Tensor, drops: int) -> None:
        self._drop = drop
        self._length = drop.new_ones(drops, dtype=torch.float64)
        self._last_step = torch.zeros_like(drop, dtype=torch.float64)

    def shortened(self, step: Tensor, weight: Tensor) -> Tensor:
        """``weight`` says how much each entry's step counts."""
        along = segment_sum(weight * step * self._last_step, self._drop, len(self._length))
        self._length = (self._length * torch.where(along < 0, 0.7, 1.1)).clamp(0.05, 1)
        self._last_step = step
        return self._length[self._drop] * step


class Anderson:
    """Extrapolates from the last steps (Walker and Ni, 2011). It takes the arguments of `Damping`.

    It finds the mix of the last points whose steps cancel best, and goes on from that mix. That
    leads to a saddle as readily as to an optimum, so it suits only a convex problem.
    """

    def __init__(self, drop: Tensor, drops: int) -> None:
        counts = drop.bincount(minlength=drops)
        order = drop.argsort(stable=True)
        rank = order.argsort() - (counts.cumsum(0) - counts)[drop]
        self._shape = (drops, int(counts.max()))
        self._place = drop * self._shape[1] + rank
        self._last: tuple[Tensor, Tensor] | None = None
        self._count = 0
        size = (drops, _MEMORY, self._shape[1])
        self._step_changes = drop.new_zeros(size, dtype=torch.float64)
        self._goal_changes = torch.zeros_like(self._step_changes)

    def _by_drop(self, values: Tensor) -> Tensor:
        rows = values.new_zeros(self._shape)
        rows.view(-1)[self._place] = values
        return rows

    def correction(self, x: Tensor, step: Tensor, weight: Tensor, forget: Tensor) -> Tensor:
        """What to add to x + step.

        Args:
            weight: how much each entry's step counts.
            forget: the drops that start afresh.
        """
        goal, step, weight = map(self._by_drop, (x + step, step, weight))
        if self._last is not None:
            self._goal_changes[:, self._count % _MEMORY] = goal - self._last[0]
            self._step_changes[:, self._count % _MEMORY] = step - self._last[1]
            self._count += 1
        self._last = goal, step
        self._goal_changes[forget] = 0
        self._step_changes[forget] = 0

        weighted = self._step_changes * weight[:, None]
        gram = weighted @ self._step_changes.mT
        diagonal = gram.diagonal(dim1=1, dim2=2)
        diagonal.mul_(1 + _RIDGE).add_(1e-30)
        mix = torch.linalg.solve_ex(gram, weighted @ step[..., None]).result
        correction = -(mix.mT @ self._goal_changes).nan_to_num().flatten()[self._place]
        return correction.clamp(-_MAX_CORRECTION, _MAX_CORRECTION)
