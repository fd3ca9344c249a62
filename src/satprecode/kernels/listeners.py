"""Sums over all who hear a satellite, for many satellites with lists of any length.

Listener k has the real steering vector h_k, and gets the mean power uᵀ C_k u from a beam u. On
perfect hardware C_k = h_k h_kᵀ. Calibration error adds ε/N_T on the diagonal, and pointing error
the squares of h_k's two slopes.

The plain forms below build every h_k. The compiled ones use that an entry of Σ weight_k C_k depends
only on the distance between two elements, its *lag*. So they form no array of listeners by antennas
or by beams. Each primitive's gradient is made of the other two.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor

from satprecode.derivatives import needs_gradient
from satprecode.kernels.calls import Array, call, runs_compiled
from satprecode.kernels.definition import plain
from satprecode.kernels.steering import element_offsets, real_steering
from satprecode.memory import empty_real

# This share of the weights' sum goes on the diagonal of a solve, so that rounding cannot break it.
_RIDGE = 1e-11
# With more antennas than this, and few listeners, a matrix of the listeners is the smaller one.
_FEW_ANTENNAS = 256
_PLAIN = plain(__name__, "_plain_weigh", "_plain_spread", "_plain_solve")


class Listeners(NamedTuple):
    """Who hears each satellite, and how its beams are listed.

    Attributes:
        start: [satellite + 1], where each satellite's listeners begin.
        y, x: [listener], the phase steps from one element to the next, over π.
        beam_start: [satellite + 1], where each satellite's beams begin.
        calibration: ε.
        pointing: the standard deviation of the phase step that pointing error makes, in radians.
    """

    start: Tensor
    y: Tensor
    x: Tensor
    beam_start: Tensor
    array: tuple[int, int]
    calibration: float = 0.0
    pointing: float = 0.0


def slopes(steering: Tensor, array: tuple[int, int], pointing: float) -> Tensor:
    """How real steering vectors [..., antenna] move with pointing error, [..., 2, antenna]."""
    offsets = torch.cartesian_prod(*(element_offsets(side, steering) for side in array)).T
    return steering.flip(-1)[..., None, :] * (pointing * offsets)


def _satellites(heard: Listeners) -> Iterator[tuple[slice, slice, Tensor]]:
    """Each satellite's listeners, beams, and [listener, mode, antenna] whose squares are C."""
    for listeners, beams in zip(
        *(pairwise(start.tolist()) for start in (heard.start, heard.beam_start)), strict=True
    ):
        own = slice(*listeners)
        steering = real_steering(heard.y[own], heard.x[own], heard.array)
        more = [slopes(steering, heard.array, heard.pointing)] if heard.pointing else []
        yield own, slice(*beams), torch.cat([steering[:, None], *more], 1)


def _floor(heard: Listeners) -> float:
    return heard.calibration / math.prod(heard.array)


def _plain_weigh(heard: Listeners, weight: Tensor, beams: Tensor) -> Tensor:
    parts = []
    for own, rows, modes in _satellites(heard):
        weighted = (weight[own, None, None] * modes).flatten(0, 1)
        scattered = _floor(heard) * weight[own].sum() * beams[rows]
        parts.append(beams[rows] @ modes.flatten(0, 1).T @ weighted + scattered)
    return torch.cat(parts)


def _plain_spread(heard: Listeners, scale: Tensor, left: Tensor, right: Tensor) -> Tensor:
    parts = []
    for _, rows, modes in _satellites(heard):
        first, second = left[rows].flatten(0, -2), right[rows].flatten(0, -2)
        factor = _for_each_row(scale[rows], left)
        pattern = modes @ first.T
        pattern = pattern * (pattern if left is right else modes @ second.T)
        parts.append(pattern.sum(1) @ factor + _floor(heard) * (first * second).sum(1) @ factor)
    return torch.cat(parts)


def _plain_solve(heard: Listeners, weight: Tensor, diagonal: Tensor, beams: Tensor) -> Tensor:
    parts = []
    for base, (own, rows, modes) in zip(diagonal, _satellites(heard), strict=True):
        base = base + (_floor(heard) + _RIDGE) * weight[own].sum()
        weighted = (weight[own, None, None] * modes).flatten(0, 1)
        modes, given = modes.flatten(0, 1), beams[rows].flatten(0, -2)
        if len(modes) >= len(base):
            solved = torch.linalg.solve(modes.T @ weighted + base.diag(), given.T).T
        else:  # Woodbury's identity keeps the matrix as small as the listeners.
            small = (weighted / base) @ modes.T + torch.ones_like(modes[:, 0]).diag()
            solved = (
                given - torch.linalg.solve(small, (weighted / base) @ given.T).T @ modes
            ) / base
        parts.append(solved.reshape(beams[rows].shape))
    return torch.cat(parts)


def _for_each_row(per_beam: Tensor, beams: Tensor) -> Tensor:
    count = math.prod(beams.shape[1:-1])
    return per_beam if count == 1 else per_beam.repeat_interleave(count)


def _is_compiled(heard: Listeners, beams: Tensor, *more: Array) -> bool:
    satellites, listeners, antennas = len(heard.start) - 1, len(heard.y), math.prod(heard.array)
    starts = torch.stack([heard.start, heard.beam_start])
    if (starts.diff() < 0).any() or starts[:, ::satellites].tolist() != [
        [0, listeners],
        [0, len(beams)],
    ]:
        raise ValueError("the starts must rise from 0 to the numbers of listeners and of beams")
    if not len(beams) or not listeners or needs_gradient(heard.y, heard.x):
        return False
    if antennas > max(_FEW_ANTENNAS, (6 if heard.pointing else 2) * listeners / satellites):
        return False
    arrays = (
        Array("start", starts, (2, satellites + 1), torch.int64),
        *(Array("a phase step", step, (listeners,)) for step in (heard.y, heard.x)),
        Array("beams", beams, (*beams.shape[:-1], antennas)),
    )
    return runs_compiled(_PLAIN, *arrays, *more, differentiable=True)


def _call(kernel: str, heard: Listeners, beams: Tensor, *arguments: Tensor) -> Tensor:
    """The last argument is the result."""
    rows = heard.beam_start * math.prod(beams.shape[1:-1])
    errors = float(heard.calibration), float(heard.pointing)
    work = beams.shape[-1] * (beams.numel() + 4 * len(heard.y))
    lists = (heard.start, rows, heard.y, heard.x)
    call(f"listeners_{kernel}", work, len(rows) - 1, *heard.array, *errors, *lists, *arguments)
    return arguments[-1]


class _Weigh(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, heard: Listeners, weight: Tensor, beams: Tensor) -> Tensor:
        ctx.heard = heard
        ctx.save_for_backward(weight, beams)
        return _call("weigh", heard, beams, weight, beams, empty_real(beams.shape))

    @staticmethod
    def backward(ctx: Any, given: Tensor) -> tuple[Tensor | None, ...]:
        weight, beams = ctx.saved_tensors
        d_weight = spread(ctx.heard, beams.new_ones(len(beams)), given, beams)
        return None, d_weight, weigh(ctx.heard, weight, given)


class _Spread(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, heard: Listeners, scale: Tensor, left: Tensor, right: Tensor) -> Tensor:
        ctx.heard, ctx.same = heard, left is right
        ctx.save_for_backward(scale, left, right)
        arguments = (_for_each_row(scale, left), left, right, heard.y.new_empty(len(heard.y)))
        return _call("spread", heard, left, *arguments)

    @staticmethod
    def backward(ctx: Any, given: Tensor) -> tuple[Tensor | None, ...]:
        scale, left, right = ctx.saved_tensors
        scale = scale.reshape(-1, *[1] * (left.ndim - 1))
        of_right = weigh(ctx.heard, given, right)
        d_left = scale * of_right
        d_right = d_left if ctx.same else scale * weigh(ctx.heard, given, left)
        return None, (left * of_right).flatten(1).sum(1), d_left, d_right


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, heard: Listeners, weight: Tensor, diagonal: Tensor, beams: Tensor
    ) -> Tensor:
        solved = _call("solve", heard, beams, weight, diagonal, beams, empty_real(beams.shape))
        ctx.heard = heard
        ctx.save_for_backward(weight, diagonal, solved)
        return solved

    @staticmethod
    def backward(ctx: Any, given: Tensor) -> tuple[Tensor | None, ...]:
        (weight, diagonal, solved), heard = ctx.saved_tensors, ctx.heard
        back = solve(heard, weight, diagonal, given)
        products = (back * solved).reshape(len(back), -1, back.shape[-1]).sum(1)
        owners = torch.repeat_interleave(heard.beam_start.diff())
        d_diagonal = torch.zeros_like(diagonal).index_add(0, owners, products, alpha=-1)
        d_ridge = _RIDGE * d_diagonal.sum(1).repeat_interleave(heard.start.diff())
        d_weight = d_ridge - spread(heard, back.new_ones(len(back)), back, solved)
        return None, d_weight, d_diagonal, back


def weigh(heard: Listeners, weight: Tensor, beams: Tensor) -> Tensor:
    """(Σ_k weight_k C_k) u for each u of ``beams`` [beam, ..., antenna], by its satellite."""
    if _is_compiled(heard, beams, Array("weight", weight, heard.y.shape)):
        return _Weigh.apply(heard, weight, beams)
    return _plain_weigh(heard, weight, beams)


def spread(heard: Listeners, scale: Tensor, left: Tensor, right: Tensor) -> Tensor:
    """Σ_j scale_j left_jᵀ C_k right_j for each listener: with beams twice, the power it gets."""
    if _is_compiled(
        heard, left, Array("scale", scale, left.shape[:1]), Array("right", right, left.shape)
    ):
        return _Spread.apply(heard, scale, left, right)
    return _plain_spread(heard, scale, left, right)


def solve(heard: Listeners, weight: Tensor, diagonal: Tensor, beams: Tensor) -> Tensor:
    """(diag(diagonal) + Σ_k weight_k C_k)⁻¹ u for each u. ``diagonal`` is [satellite, antenna]."""
    shape = (len(heard.start) - 1, beams.shape[-1])
    if _is_compiled(
        heard, beams, Array("weight", weight, heard.y.shape), Array("diagonal", diagonal, shape)
    ):
        return _Solve.apply(heard, weight, diagonal, beams)
    return _plain_solve(heard, weight, diagonal, beams)
