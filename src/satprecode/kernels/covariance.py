"""Products and solves with each satellite's interference covariance R, given as a lag table.

A beam is a real vector: its antenna weights in the real form, or its coefficients on its ports.
A table has 2n − 1 lags along an axis, so it equals as many virtual victims on an even grid of
directions g, with weights w_g of either sign:

    R = Σ_g w_g h_g h_gᵀ,   uᵀ R u = Σ_g w_g (h_gᵀ u)².

The plain forms below work on the beams' patterns h_gᵀ u on that grid, which are separable. The
compiled ones take what is quickest for the size. Each primitive's gradient is made of the others.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from satprecode._utils.segments import Padded
from satprecode.kernels.calls import Argument, Mirror, call, check_starts, empty_real, runs_compiled
from satprecode.kernels.lags import waves
from satprecode.kernels.ports import Ports
from satprecode.kernels.steering import element_phases

_NUMBERS_AT_ONCE = 2**21
_mirror = Mirror(
    "the interference covariance",
    "kernels.covariance",
    "kernels.lags",
    "kernels.ports",
    "kernels.steering",
)


class BeamList(NamedTuple):
    """How the beams are listed, and what their coordinates mean.

    Attributes:
        start: [satellite + 1], where each satellite's beams begin.
        ports: None for beams on the antennas.
    """

    start: Tensor
    array: tuple[int, int]
    ports: Ports | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """A beam's coordinates along each axis."""
        return self.array if self.ports is None else self.ports.size

    @property
    def table_shape(self) -> tuple[int, int, int]:
        return len(self.start) - 1, 2 * self.array[0] - 1, 2 * self.array[1] - 1

    @property
    def satellite(self) -> Tensor:
        return torch.repeat_interleave(self.start.diff())


def _grid_steps(side: int, like: Tensor) -> Tensor:
    """The grid's phase steps along an axis, over π."""
    count = 2 * side - 1
    return torch.arange(count, dtype=like.dtype, device=like.device) * (2 / count)


def _lags_to_grid(side: int, like: Tensor) -> Tensor:
    """[grid point, lag]: the weights on the grid that have a given row of a lag table."""
    inverse = waves(_grid_steps(side, like), side) * (2 / (2 * side - 1))
    return torch.cat([inverse[:, :1] / 2, inverse[:, 1:]], 1)


def _grid_weights(beams: BeamList, table: Tensor) -> Tensor:
    along_y, along_x = (_lags_to_grid(side, table) for side in beams.array)
    return along_y @ table @ along_x.T


def _grid_factors(beams: BeamList, rows: slice, like: Tensor) -> list[tuple[Tensor, Tensor]]:
    """Pairs (A, B) with the pattern Σ A U Bᵀ, for a beam's coordinates as a matrix U."""
    grid_y, grid_x = (_grid_steps(side, like) for side in beams.array)
    down, across = element_phases(grid_y, grid_x, beams.array)
    if beams.ports is None:
        scale = math.prod(beams.array) ** -0.5
        return [
            (scale * down.cos(), across.cos() + across.sin()),
            (scale * down.sin(), across.cos() - across.sin()),
        ]
    along_y, along_x = (
        (torch.exp(-1j * phase) @ beams.ports.select(rows).weights(axis, side).mT).real / side**0.5
        for axis, (phase, side) in enumerate(zip((down, across), beams.array, strict=True))
    )
    return [(along_y[:, None], along_x[:, None])]


def _in_chunks(beams: BeamList, vectors: Tensor) -> Iterator[tuple[slice, Tensor, list[Any]]]:
    """A few beams at a time: their rows, their satellites, and their `_grid_factors`."""
    numbers = max(math.prod(beams.table_shape[1:]), vectors.shape[-1] ** 2 * bool(beams.ports))
    size = max(_NUMBERS_AT_ONCE // numbers, 1)
    satellite = beams.satellite
    for first in range(0, max(len(vectors), 1), size):
        rows = slice(first, first + size)
        yield rows, satellite[rows], _grid_factors(beams, rows, vectors)


def _patterns(beams: BeamList, factors: list[Any], vectors: Tensor) -> Tensor:
    """h_gᵀ u, [beam, row, grid, grid], for ``vectors`` [beam, ..., coordinate]."""
    matrices = vectors.reshape(len(vectors), math.prod(vectors.shape[1:-1]), *beams.shape)
    return functools.reduce(torch.add, (left @ (matrices @ right.mT) for left, right in factors))


def _plain_apply(beams: BeamList, table: Tensor, vectors: Tensor) -> Tensor:
    grid = _grid_weights(beams, table)
    parts = []
    for rows, satellite, factors in _in_chunks(beams, vectors):
        weighted = _patterns(beams, factors, vectors[rows]) * grid[satellite, None]
        parts.append(functools.reduce(torch.add, (a.mT @ weighted @ b for a, b in factors)))
    return torch.cat(parts).reshape(vectors.shape)


def _plain_correlate(beams: BeamList, scale: Tensor, left: Tensor, right: Tensor) -> Tensor:
    grid = left.new_zeros(beams.table_shape)
    for rows, satellite, factors in _in_chunks(beams, left):
        pattern = _patterns(beams, factors, left[rows])
        other = pattern if left is right else _patterns(beams, factors, right[rows])
        grid = grid.index_add(0, satellite, (pattern * other).sum(1) * scale[rows, None, None])
    along_y, along_x = (_lags_to_grid(side, left) for side in beams.array)
    return along_y.T @ grid @ along_x


def _antenna_matrices(beams: BeamList, grid: Tensor) -> Tensor:
    """R, [satellite, antenna, antenna]."""
    factors = _grid_factors(beams, slice(None), grid)
    terms = (
        torch.einsum(
            "sgh,gac,hbd->sabcd", grid, a[..., None] * c[:, None], b[..., None] * d[:, None]
        )
        for (a, b), (c, d) in itertools.product(factors, repeat=2)
    )
    return functools.reduce(torch.add, terms).flatten(3).flatten(1, 2)


def _solved(matrix: Tensor, rows: Tensor) -> Tensor:
    return torch.cholesky_solve(rows.mT, torch.linalg.cholesky_ex(matrix).L).mT


def _plain_solve(beams: BeamList, table: Tensor, added: Tensor, vectors: Tensor) -> Tensor:
    grid = _grid_weights(beams, table)
    size = vectors.shape[-1]
    parts = []
    if beams.ports is None:
        padded = Padded(beams.start, lambda count: size * (size + count))
        for (satellites, *_), block in zip(padded.blocks, padded.split(vectors), strict=True):
            matrix = _antenna_matrices(beams, grid[satellites]) + added[satellites].diag_embed()
            parts.append(_solved(matrix, block.flatten(1, -2)).reshape(block.shape))
        return padded.joined(parts, vectors)
    for rows, satellite, ((along_y, along_x),) in _in_chunks(beams, vectors):
        pairs = (f[:, 0, :, :, None] * f[:, 0, :, None, :] for f in (along_y, along_x))
        matrix = torch.einsum("jgac,jgh,jhbd->jabcd", next(pairs), grid[satellite], next(pairs))
        matrix = matrix.reshape(-1, size, size) + added[satellite]
        parts.append(_solved(matrix, vectors[rows].unsqueeze(1).flatten(1, -2)))
    return torch.cat(parts).reshape(vectors.shape)


def _is_compiled(beams: BeamList, vectors: Tensor, *more: Argument) -> bool:
    check_starts(beams.start, len(vectors))
    arguments = [Argument("vectors", vectors, (*vectors.shape[:-1], math.prod(beams.shape))), *more]
    if beams.ports is not None:
        arguments.append(Argument("centre", beams.ports.centre, (len(vectors), 2), torch.int64))
    return len(vectors) > 0 and runs_compiled(_mirror, *arguments, differentiable=True)


def _call(kernel: str, beams: BeamList, vectors: Tensor, *arguments: Tensor) -> Tensor:
    """The last argument is the result."""
    each = math.prod(vectors.shape[1:-1])
    sizes = (len(beams.start) - 1, *beams.array)
    work = vectors.shape[-1] * vectors.numel()
    if beams.ports is None:
        call(f"antennas_{kernel}", work, *sizes, beams.start * each, *arguments)
    else:
        ports = (*beams.ports.size, each, beams.start, beams.ports.centre)
        call(f"ports_{kernel}", 8 * work, *sizes, *ports, *arguments)
    return arguments[-1]


class _Apply(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, beams: BeamList, table: Tensor, vectors: Tensor) -> Tensor:
        ctx.beams = beams
        ctx.save_for_backward(table, vectors)
        return _call("apply", beams, vectors, table, vectors, empty_real(vectors.shape))

    @staticmethod
    def backward(ctx: Any, given: Tensor) -> tuple[Tensor | None, ...]:
        table, vectors = ctx.saved_tensors
        d_table = correlate(ctx.beams, vectors.new_ones(len(vectors)), given, vectors)
        return None, d_table, apply_covariance(ctx.beams, table, given)


class _Correlate(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, beams: BeamList, scale: Tensor, left: Tensor, right: Tensor) -> Tensor:
        ctx.beams = beams
        ctx.same = left is right
        ctx.save_for_backward(scale, left, right)
        if beams.ports is None and left.ndim > 2:
            scale = scale.repeat_interleave(math.prod(left.shape[1:-1]))
        return _call(
            "correlate", beams, left, scale, left, right, left.new_empty(beams.table_shape)
        )

    @staticmethod
    def backward(ctx: Any, given: Tensor) -> tuple[Tensor | None, ...]:
        scale, left, right = ctx.saved_tensors
        scale = scale.reshape(-1, *[1] * (left.ndim - 1))
        of_right = apply_covariance(ctx.beams, given, right)
        d_left = scale * of_right
        d_right = d_left if ctx.same else scale * apply_covariance(ctx.beams, given, left)
        return None, (left * of_right).flatten(1).sum(1), d_left, d_right


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, beams: BeamList, table: Tensor, added: Tensor, vectors: Tensor) -> Tensor:
        solved = _call("solve", beams, vectors, table, added, vectors, empty_real(vectors.shape))
        ctx.beams = beams
        ctx.save_for_backward(table, added, solved)
        return solved

    @staticmethod
    def backward(ctx: Any, given: Tensor) -> tuple[Tensor | None, ...]:
        table, added, solved = ctx.saved_tensors
        beams = ctx.beams
        back = solve_covariance(beams, table, added, given)
        left, right = (one.reshape(len(one), -1, one.shape[-1]) for one in (back, solved))
        products = (left * right).sum(1) if beams.ports is None else left.mT @ right
        d_added = torch.zeros_like(added).index_add(0, beams.satellite, products, alpha=-1)
        d_added = d_added if beams.ports is None else (d_added + d_added.mT) / 2
        return None, correlate(beams, -back.new_ones(len(back)), back, solved), d_added, back


def apply_covariance(beams: BeamList, table: Tensor, vectors: Tensor) -> Tensor:
    """R u for each u of ``vectors`` [beam, ..., coordinate], with the R of the beam's satellite."""
    if _is_compiled(beams, vectors, Argument("table", table, beams.table_shape)):
        return _Apply.apply(beams, table, vectors)
    return _plain_apply(beams, table, vectors)


def correlate(beams: BeamList, scale: Tensor, left: Tensor, right: Tensor) -> Tensor:
    """The table for which `at_victims` gives Σ_j scale_j left_jᵀ C_k right_j over the beams j.

    With the same beams twice, that is the power that victim k gets.
    """
    more = Argument("scale", scale, left.shape[:1]), Argument("right", right, left.shape)
    if _is_compiled(beams, left, *more):
        return _Correlate.apply(beams, scale, left, right)
    return _plain_correlate(beams, scale, left, right)


def solve_covariance(beams: BeamList, table: Tensor, added: Tensor, vectors: Tensor) -> Tensor:
    """(R + A)⁻¹ u for each u of ``vectors``.

    ``added`` is each satellite's A: its diagonal [satellite, antenna], or on ports the whole
    symmetric matrix [satellite, port, port].
    """
    shape = (len(beams.start) - 1, *[vectors.shape[-1]] * (1 if beams.ports is None else 2))
    more = Argument("table", table, beams.table_shape), Argument("added", added, shape)
    if _is_compiled(beams, vectors, *more):
        return _Solve.apply(beams, table, added, vectors)
    return _plain_solve(beams, table, added, vectors)
