"""Random draws that clusters and fleets share: the static errors, and fading."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_sqrt
from satprecode._utils.seeding import torch_seed
from satprecode.system.base import System
from satprecode.system.csi import CSI
from satprecode.system.directions import true_directions
from satprecode.system.fleet import Fleet
from satprecode.system.links import direct_share

_FADING_DRAWS_PER_ERROR_DRAW = 16
_FEWEST_ERROR_DRAWS = 8
_MOST_ERROR_DRAWS = 256
_NUMBERS_AT_ONCE = 2**21


class Errors(NamedTuple):
    """Some draws of the static errors of one drop.

    Attributes:
        gain: each element's complex gain, [draw, satellite, antenna]. None is 1.
        rotation: each satellite's error of attitude, [draw, satellite, 3, 3]. None is no error.
        direction: each link's true direction before that rotation, [draw, *link, 3]. None is the
            CSI's own.
        link_gain: each link's true mean gain over the CSI's, [draw, *link]. None is 1.
    """

    gain: Tensor | None = None
    rotation: Tensor | None = None
    direction: Tensor | None = None
    link_gain: Tensor | None = None

    def select(self, draws: slice) -> "Errors":
        return Errors(*(None if field is None else field[draws] for field in self))

    def split(self, draws: int) -> Iterator["Errors"]:
        """So many draws at a time."""
        count = max((len(field) for field in self if field is not None), default=1)
        for first in range(0, count, draws):
            yield self.select(slice(first, first + draws))

    def with_csi_errors(
        self, system: CSI | Fleet, link_normal: Tensor, user_normal: Tensor
    ) -> "Errors":
        """From standard normal draws along a last axis: four a link, and three a user."""
        error = system.csi_error
        direction = link_gain = None
        if error.typical_angle_deg:
            direction = true_directions(system, link_normal[..., :3], user_normal)
        if error.gain_db:
            link_gain = 10 ** (error.gain_db / 10 * link_normal[..., 3])
            if error.keep_mean_gain:  # The mean of a log-normal number is exp(σ²/2).
                link_gain = link_gain / math.exp((error.gain_db * math.log(10) / 10) ** 2 / 2)
        return self._replace(direction=direction, link_gain=link_gain)


def error_draws_for(draws: int) -> int:
    """How many draws of the errors go with so many of the fading."""
    return min(max(draws // _FADING_DRAWS_PER_ERROR_DRAW, _FEWEST_ERROR_DRAWS), _MOST_ERROR_DRAWS)


def _normal(rng: torch.Generator, *shape: int) -> Tensor:
    return torch.randn(shape, generator=rng, device=rng.device).double()


def draw_errors(system: System, count: int, rng: torch.Generator) -> Errors:
    """Normal errors of each element's gain in dB and phase, and of the attitude about each axis.

    All errors take their random numbers whether they are zero or not, so that hardware of
    different quality is compared on the same draws.
    """
    hardware = system.hardware
    pointing_error = math.radians(hardware.pointing_error_deg)
    angle = pointing_error * _normal(rng, count, system.num_satellites, 3)
    level, phase = _normal(rng, 2, count, system.num_satellites, system.num_antennas)
    gain = torch.polar(
        (hardware.gain_error_np * level).exp(), math.radians(hardware.phase_error_deg) * phase
    )
    axes = torch.eye(3, dtype=angle.dtype, device=angle.device)
    rotation = torch.linalg.matrix_exp(torch.linalg.cross(angle[..., None, :], axes[None, None]))
    return Errors(gain.to(system.device), rotation.to(system.device))


def errors_of_drop(system: CSI | Fleet, count: int, seed: int, drop: int) -> Iterator[Errors]:
    """The ``count`` draws of the drop of this number, in batches that fit in memory."""
    rng, csi_rng = (
        torch.Generator().manual_seed(torch_seed(seed, stream, drop))
        for stream in ("errors", "csi errors")
    )
    links = system.link_shape
    at_once = max(_NUMBERS_AT_ONCE // (system.num_satellites * system.num_antennas), 1)
    for done in range(0, count, at_once):
        size = min(at_once, count - done)
        errors = draw_errors(system, size, rng) if system.hardware.has_errors else Errors()
        if not system.csi_error.is_drawn:
            yield errors
            continue
        fewer = max(_NUMBERS_AT_ONCE // (4 * math.prod(links) + 1), 1)
        for first in range(0, size, fewer):
            some = errors.select(slice(first, first + fewer))
            draws = min(fewer, size - first)
            per_link = _normal(csi_rng, draws, *links, 4).to(system.device)
            per_user = _normal(csi_rng, draws, system.num_users, 3).to(system.device)
            yield some.with_csi_errors(system, per_link, per_user)


def fading(k_factor: Tensor, phase_var: Tensor, normal: Tensor) -> tuple[Tensor, Tensor]:
    """The real and imaginary part of g = (√(κ/(κ+1)) + √(1/(κ+1))·z)·e^{jφ}, of mean power 1.

    z is standard complex normal, and φ is normal with the variance ς². ``normal`` holds three
    standard normal numbers a link along its first axis, and sets the precision.
    """
    direct, scattered, phase_std = (
        safe_sqrt(value).to(normal.dtype).contiguous()
        for value in (direct_share(k_factor), 0.5 / (1 + k_factor), phase_var)
    )
    real = direct + scattered * normal[0]
    imag = scattered * normal[1]
    phase = phase_std * normal[2]
    cos, sin = phase.cos(), phase.sin()
    return real * cos - imag * sin, real * sin + imag * cos
