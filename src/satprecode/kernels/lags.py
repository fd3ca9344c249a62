"""A satellite's *lag table*: all that its beams need to know of any number of victims.

The *victims* of a satellite are all whom its signal reaches: users, served or not, and protected
points. Victim k has the steering vector h_k, and gets the mean power uᵀ C_k u from a beam u, with
C_k = E{h_k h_kᵀ}. An entry of C_k depends only on the distance between two elements, its *lag*.
Along an axis of n elements, a victim with the phase step π·y has the 2n − 1 waves

    Φ(y) = (1, τ_1 cos πy, …, τ_{n−1} cos π(n−1)y, τ_1 sin πy, …, τ_{n−1} sin π(n−1)y).

The taper τ_l = exp(−l²σ²/2) is the exact effect of a normal error σ of the phase step. So

    T = Σ_k weight_k Φ(y_k) Φ(x_k)ᵀ

holds the whole interference covariance Σ_k weight_k C_k, in about 4 N_T numbers.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from satprecode._utils.derivatives import needs_gradient
from satprecode._utils.segments import Padded
from satprecode.kernels.calls import Argument, Mirror, call, check_starts, runs_compiled

_mirror = Mirror("the lag table", "kernels.lags")


class Victims(NamedTuple):
    """Whom each satellite reaches.

    Attributes:
        start: [satellite + 1], where each satellite's victims begin.
        y: [victim], the phase step from one element to the next along the first axis, over π.
        x: the same along the second axis.
        decay: τ_1 along each of the two axes, [victim]. None is no error of direction.
    """

    start: Tensor
    y: Tensor
    x: Tensor
    array: tuple[int, int]
    decay: tuple[Tensor, Tensor] | None = None

    @property
    def table_shape(self) -> tuple[int, int, int]:
        return len(self.start) - 1, 2 * self.array[0] - 1, 2 * self.array[1] - 1


def waves(step: Tensor, side: int, decay: Tensor | None = None) -> Tensor:
    """Φ along an axis of ``side`` elements, [..., 2·side − 1]."""
    lags = torch.arange(side, dtype=step.dtype, device=step.device)
    phase = step[..., None] * (math.pi * lags)
    taper = 1 if decay is None else decay[..., None] ** lags.square()
    return torch.cat([taper * phase.cos(), (taper * phase.sin())[..., 1:]], -1)


def _padded_waves(victims: Victims) -> tuple[Padded, Iterator[tuple[Tensor, Tensor]]]:
    """The victims in blocks, and each block's Φ(y) and Φ(x), [satellite, slot, lag]."""
    padded = Padded(victims.start, lambda count: count * 2 * sum(victims.array))
    axes = zip((victims.y, victims.x), victims.array, victims.decay or (None, None), strict=True)
    y_blocks, x_blocks = (
        map(functools.partial(_waves_of, *axis), [items for _, items, _ in padded.blocks])
        for axis in axes
    )
    return padded, zip(y_blocks, x_blocks, strict=True)


def _waves_of(step: Tensor, side: int, decay: Tensor | None, items: Tensor) -> Tensor:
    return waves(step[items], side, None if decay is None else decay[items])


def _plain_table(victims: Victims, weight: Tensor) -> Tensor:
    padded, blocks = _padded_waves(victims)
    pairs = zip(blocks, padded.split(weight), strict=True)
    tables = ((along_y * own[..., None]).mT @ along_x for (along_y, along_x), own in pairs)
    return padded.by_owner(tables, weight.new_zeros(victims.table_shape))


def _plain_values(victims: Victims, table: Tensor) -> Tensor:
    padded, blocks = _padded_waves(victims)
    pairs = zip(blocks, padded.blocks, strict=True)
    values = ((along_y @ table[own] * along_x).sum(-1) for (along_y, along_x), (own, *_) in pairs)
    return padded.joined(values, victims.y)


def _is_compiled(victims: Victims, given: Argument) -> bool:
    check_starts(victims.start, len(victims.y))
    per_victim = (victims.y, victims.x, *(victims.decay or ()))
    arguments = [Argument("a victim's direction", one, victims.y.shape) for one in per_victim]
    return (
        len(victims.y) > 0
        and not needs_gradient(*per_victim)
        and runs_compiled(_mirror, given, *arguments, differentiable=True)
    )


def _call(kernel: str, victims: Victims, given: Tensor, result: Tensor) -> Tensor:
    satellites, *lags = victims.table_shape
    lists = (victims.start, victims.y, victims.x, *(victims.decay or (None, None)))
    call(
        kernel, math.prod(lags) * len(victims.y), satellites, *victims.array, *lists, given, result
    )
    return result


class _Table(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, victims: Victims, weight: Tensor) -> Tensor:
        ctx.victims = victims
        return _call("lag_table", victims, weight, weight.new_empty(victims.table_shape))

    @staticmethod
    def backward(ctx: Any, given: Tensor) -> tuple[None, Tensor]:
        return None, at_victims(ctx.victims, given)


class _Values(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, victims: Victims, table: Tensor) -> Tensor:
        ctx.victims = victims
        return _call("at_victims", victims, table, table.new_empty(len(victims.y)))

    @staticmethod
    def backward(ctx: Any, given: Tensor) -> tuple[None, Tensor]:
        return None, lag_table(ctx.victims, given)


def lag_table(victims: Victims, weight: Tensor) -> Tensor:
    """T of each satellite, [satellite, lag, lag], for ``weight`` [victim]."""
    if _is_compiled(victims, Argument("weight", weight, victims.y.shape)):
        return _Table.apply(victims, weight)
    return _plain_table(victims, weight)


def at_victims(victims: Victims, table: Tensor) -> Tensor:
    """The adjoint: Φ(y_k)ᵀ table Φ(x_k) for each victim, with the table of its satellite."""
    if _is_compiled(victims, Argument("table", table, victims.table_shape)):
        return _Values.apply(victims, table)
    return _plain_values(victims, table)
