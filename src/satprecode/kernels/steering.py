"""Steering vectors of a planar array: their Gram matrix, and antenna weights made from them.

Directions are given as ``y`` and ``x`` [..., user]: the phase step from one element to the next
along each axis, over π. Phases are referred to the array's centre.
"""

import math

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_sqrt
from satprecode._utils.checks import check_int
from satprecode.kernels.calls import MAX_COMPILED_USERS, Argument, Mirror, call, runs_compiled

_mirror = Mirror("the array's steering", "kernels.steering", "_utils.arithmetic")


def element_offsets(size: int, like: Tensor) -> Tensor:
    """Each element's distance from the centre of an axis, in elements."""
    return torch.arange(size, dtype=like.dtype, device=like.device) - (size - 1) / 2


def element_phases(y: Tensor, x: Tensor, array: tuple[int, int]) -> tuple[Tensor, Tensor]:
    """The phases along each of the two axes, [..., user, element]."""
    return (
        y[..., None] * (math.pi * element_offsets(array[0], y)),
        x[..., None] * (math.pi * element_offsets(array[1], x)),
    )


def conjugate_steering(y: Tensor, x: Tensor, array: tuple[int, int]) -> Tensor:
    """ṽ*, of unit norm, [..., user, antenna]."""
    vertical, horizontal = (torch.complex(p.cos(), p.sin()) for p in element_phases(y, x, array))
    vertical = vertical / math.sqrt(math.prod(array))
    return (vertical[..., :, None] * horizontal[..., None, :]).flatten(-2)


def real_steering(y: Tensor, x: Tensor, array: tuple[int, int]) -> Tensor:
    """(cos + sin of each element's phase)/√N_T, [..., user, antenna]. See ``real_form.py``."""
    vertical, horizontal = element_phases(y, x, array)
    cos, sin = (part / math.sqrt(math.prod(array)) for part in (horizontal.cos(), horizontal.sin()))
    first, second = vertical.cos()[..., None], vertical.sin()[..., None]
    return torch.addcmul(
        first * (cos + sin)[..., None, :], second, (cos - sin)[..., None, :]
    ).flatten(-2)


def _sides(array: tuple[int, int]) -> tuple[int, int]:
    return check_int("rows", array[0], 1), check_int("columns", array[1], 1)


def gram_matrix(y: Tensor, x: Tensor, array: tuple[int, int]) -> Tensor:
    """G[k, i] = ṽ_kᵀ ṽ_i*, real, [..., user, user].

    Each axis gives a Dirichlet kernel. It is summed here as F Fᵀ with F = cos + sin of the element
    phases, whose cross terms cancel about the centre. Unlike sin(Nx)/sin(x) that has no 0/0, and it
    takes N sines a user instead of K.
    """
    users, sides = y.shape[-1], _sides(array)
    fits = runs_compiled(_mirror, Argument("y", y, y.shape), Argument("x", x, y.shape))
    if fits and users <= MAX_COMPILED_USERS:
        gram = y.new_empty(*y.shape, users)
        work = gram.numel() * sum(sides)
        call("gram_matrix", work, y.numel() // users, users, *sides, y, x, gram)
        return gram
    vertical, horizontal = (phase.cos() + phase.sin() for phase in element_phases(y, x, sides))
    return (vertical / math.prod(sides)) @ vertical.mT * (horizontal @ horizontal.mT)


def weights_from_coefficients(
    y: Tensor, x: Tensor, array: tuple[int, int], coefficients: Tensor, phase: Tensor, limit: Tensor
) -> Tensor:
    """w_k = e^{j·phase_k} Σ_i ṽ_i* coefficients[i, k], as [..., antenna, user].

    All beams are scaled down together where their power is over ``limit`` [...]. Where G is
    singular, powers computed from it are slightly off, while the antennas' are exact.
    """
    users, sides = y.shape[-1], _sides(array)
    fits = runs_compiled(
        _mirror,
        Argument("y", y, y.shape),
        Argument("x", x, y.shape),
        Argument("coefficients", coefficients, (*y.shape, users)),
        Argument("phase", phase, y.shape),
        Argument("limit", limit, y.shape[:-1]),
    )
    if fits and users <= MAX_COMPILED_USERS:
        weights = y.new_empty(*limit.shape, math.prod(sides), users, dtype=torch.complex128)
        arguments = (limit.numel(), users, *sides, y, x, coefficients, phase, limit, weights)
        call("weights_from_coefficients", weights.numel() * users, *arguments)
        return weights
    parts = coefficients.mT @ torch.view_as_real(conjugate_steering(y, x, sides)).flatten(-2)
    used = parts.square().sum((-2, -1))
    over = used > limit
    scale = safe_sqrt(torch.where(over, limit / torch.where(over, used, 1), 1))
    factor = scale[..., None] * torch.complex(phase.cos(), phase.sin())
    return (torch.view_as_complex(parts.unflatten(-1, (-1, 2))) * factor[..., None]).mT
