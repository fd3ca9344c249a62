"""Quicker forms of the solve, for satellites that have fewer victims than antennas."""

import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode._utils.segments import Padded, segment_sum
from satprecode.kernels.steering import gram_matrix, real_steering
from satprecode.kernels.zero_forcing import (
    MAX_DUAL_POWER,
    ZeroForcing,
    regularised_inverse,
    zero_forcing,
)
from satprecode.solvers.fleet.spaces.antennas import (
    RIDGE,
    AntennaSpace,
    Geometry,
    dots,
    first_modes,
)
from satprecode.solvers.fleet.variables import Beamformers


class _Mixed(NamedTuple):
    """Beams as mixes of steering vectors.

    Attributes:
        blocks: X and its pattern G X for each block of satellites, with a column for each victim.
        power: diag(Xᵀ G X) for each beam.
    """

    blocks: list[ZeroForcing]
    power: Tensor


class VictimSpace(AntennaSpace):
    """The K×K form, for true directions and one pooled amplifier. It never touches an antenna.

    A beam is z_j = Σ_k h_k X[k, j]/λ over the satellite's victims, with X = (diag(q) G + I)⁻¹ and
    the dual powers q = weight/λ. Its amplitude at victim k is (G X)[k, j]/λ. The ``vectors`` of its
    `Beamformers` are `_Mixed`.
    """

    max_dual_power = MAX_DUAL_POWER

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        self._padded = Padded(self.victims.start, lambda count: count**2, growth=1.1)
        self._victim_satellite = torch.repeat_interleave(self.victims.start.diff())

    @functools.cached_property
    def _grams(self) -> list[Tensor]:
        """G of each block. The padding stands apart from the victims."""
        grams = []
        for _, links, filled in self._padded.blocks:
            gram = gram_matrix(self.victims.y[links], self.victims.x[links], self.victims.array)
            grams.append(gram * (filled[:, None] & filled[:, :, None]))
        return grams

    def _per_satellite(self, per_victim: Tensor) -> Tensor:
        return segment_sum(per_victim, self._victim_satellite, self.satellites)

    def _at_own_links(self, per_beam: Tensor) -> Tensor:
        return torch.zeros_like(self.victims.y).index_put((self.geometry.own,), per_beam)

    def solve(self, weight: Tensor, power_price: Tensor, diagonal: Tensor | None) -> Beamformers:
        price = power_price + (self.floor + RIDGE) * self._per_satellite(weight)
        dual_powers = self._padded.split(weight / price[self._victim_satellite])
        solved = list(map(zero_forcing, self._grams, dual_powers))
        own = self.geometry.own
        power = self._padded.joined((one.power for one in solved), weight)[own].clamp_min(1e-100)
        gain = self._padded.joined((one.own for one in solved), weight)[own] / power
        norm = power / price[self.geometry.satellite].square()
        return Beamformers(_Mixed(solved, power), norm, gain, gain + self.floor)

    def powers(self, beams: Beamformers, share: Tensor) -> Tensor:
        if not isinstance(mixed := beams.vectors, _Mixed):
            return super().powers(beams, share)
        scales = self._padded.split(self._at_own_links(share / mixed.power))
        cross = (dots(one.cross, s[:, None]) for one, s in zip(mixed.blocks, scales, strict=True))
        total = segment_sum(share, self.geometry.satellite, self.satellites)
        scattered = self.floor * total[self._victim_satellite]
        own = self._at_own_links(share * beams.gain)
        return self._padded.joined(cross, scattered) + own + scattered

    def costs(self, beams: Beamformers, weight: Tensor) -> Tensor:
        if not isinstance(mixed := beams.vectors, _Mixed):
            return super().costs(beams, weight)
        weights = self._padded.split(weight)
        cross = (
            (w[:, None] @ one.cross)[:, 0] for one, w in zip(mixed.blocks, weights, strict=True)
        )
        own = self.geometry.own
        scattered = self.floor * self._per_satellite(weight)[self.geometry.satellite]
        to_others = self._padded.joined(cross, weight)[own] / mixed.power
        return to_others + weight[own] * beams.gain + scattered

    def vectors_of(self, beams: Beamformers) -> Tensor:
        if not isinstance(mixed := beams.vectors, _Mixed):
            return beams.vectors
        victims = self.victims
        blocks = (
            one.beams.mT
            @ (real_steering(victims.y[links], victims.x[links], victims.array) * filled[..., None])
            for one, (_, links, filled) in zip(mixed.blocks, self._padded.blocks, strict=True)
        )
        vectors = self._padded.joined(blocks, mixed.power)[self.geometry.own]
        return vectors * (beams.norm / dots(vectors, vectors).clamp_min(1e-300)).sqrt()[:, None]


class ModeSpace(AntennaSpace):
    """Beams on the antennas, solved in the space of the victims' modes by Woodbury's identity.

    With errors of direction, the beams are formed for each victim's mean and two slopes. What they
    deliver and cost still counts all modes.
    """

    max_dual_power = MAX_DUAL_POWER

    @functools.cached_property
    def _blocks(self) -> tuple[Padded, list[Tensor]]:
        """The victims, and their modes in blocks [satellite, victim, mode, antenna]."""
        victims = self.victims
        padded = Padded(victims.start, lambda count: 3 * count * math.prod(victims.array))
        every = torch.arange(len(victims.y), device=victims.y.device)
        return padded, list(padded.split(first_modes(self.beams, victims, every)))

    def _solve_modes(self, weight: Tensor, power_price: Tensor, diagonal: Tensor | None) -> Tensor:
        padded, blocks = self._blocks
        solved = []
        for (satellites, *_), modes, own in zip(
            padded.blocks, blocks, padded.split(weight), strict=True
        ):
            base = power_price[satellites, None] * (1 if diagonal is None else diagonal[satellites])
            base = base + (self.floor + RIDGE) * own.sum(1, keepdim=True)
            # (B + Hᵀ W H)⁻¹ Hᵀ = B⁻¹ Hᵀ (W H B⁻¹ Hᵀ + I)⁻¹, in units that keep H B⁻¹ Hᵀ near G.
            unit = base.mean(1, keepdim=True)
            rows = modes.flatten(1, 2)
            scaled = rows * (unit / base)[:, None]
            dual_power = (own / unit).repeat_interleave(modes.shape[2], 1)
            mix = regularised_inverse(scaled @ rows.mT, dual_power)
            solved.append((mix.mT @ scaled / unit[..., None]).reshape(modes.shape))
        return padded.joined(solved, self.modes)[self.geometry.own]
