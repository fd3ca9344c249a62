"""A fleet's beams as real antenna weights, [serving link, antenna]."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_sqrt
from satprecode._utils.segments import segment_sum, starts_of
from satprecode.kernels.covariance import BeamList, apply_covariance, correlate, solve_covariance
from satprecode.kernels.lags import Victims, at_victims, lag_table
from satprecode.kernels.ports import Ports
from satprecode.kernels.steering import element_offsets
from satprecode.solvers.fleet.variables import Beamformers
from satprecode.system.fleet import Fleet
from satprecode.system.real_form import (
    axis_factors,
    complex_beams,
    paired,
    real_beams,
    separable_beams,
    steering_in,
)
from satprecode.system.sparse_precoder import SparsePrecoder, link_rotation, links_of_beams, size_of

# This share of the weights' sum goes on the diagonal of a solve, so that rounding cannot break it.
RIDGE = 1e-11
# A beam's power on its own user is summed over the modes up to this order along each axis.
MODE_ORDER = 6


def dots(first: Tensor, second: Tensor) -> Tensor:
    return torch.einsum("...n,...n->...", first, second)


class Geometry(NamedTuple):
    """What a space knows of a fleet.

    Attributes:
        victims: each satellite's victim links.
        own: each beam's own link, as an index into those.
        satellite: each beam's satellite.
        calibration: ε, the variance of the elements' errors.
    """

    victims: Victims
    own: Tensor
    satellite: Tensor
    calibration: float


def link_factors(victims: Victims, links: Tensor, order: int) -> list[Tensor]:
    """The modes of some links along each axis, as conjugate steering vectors [link, mode, element].

    For a normal error σ of the phase step, E{h hᵀ} is the sum of the outer products of the modes
    t·(jσa)^k/√k!·h. Here a is an element's offset, and t = exp(−σ²a²/2). Mode 0 is the mean.
    """
    factors = axis_factors(victims.y[links], victims.x[links], victims.array)
    if victims.decay is None:
        return [factor[:, None] for factor in factors]
    modes = []
    for factor, decay in zip(factors, victims.decay, strict=True):
        phase = _deviation(decay[links])[:, None] * element_offsets(factor.shape[-1], decay)
        own = [factor * (-phase.square() / 2).exp()]
        for k in range(1, order + 1):
            own.append(own[-1] * phase * (1j / math.sqrt(k)))
        modes.append(torch.stack(own, 1))
    return modes


def _deviation(decay: Tensor) -> Tensor:
    """σ, from τ_1 = exp(−σ²/2)."""
    return safe_sqrt(-2 * decay.log())


def first_modes(beams: BeamList, victims: Victims, links: Tensor) -> Tensor:
    """[link, mode, coordinate]: the mean steering vector and, with errors, its two slopes."""
    if victims.decay is None:
        return steering_in(beams, victims.y[links], victims.x[links])[:, None]
    along_y, along_x = link_factors(victims, links, 1)
    orders = ((0, 0), (1, 0), (0, 1))
    return torch.stack([separable_beams(beams, along_y[:, k], along_x[:, m]) for k, m in orders], 1)


class AntennaSpace:
    """The steps of a round that touch the antennas.

    Attributes:
        beam_start: [satellite + 1], where each satellite's beams begin.
        can_clip: whether the weights of a single antenna can be cut down.
        max_dual_power: the highest π·g/λ that its solve resolves.
    """

    can_clip = True
    max_dual_power = 1 / RIDGE

    def __init__(self, geometry: Geometry, ports: Ports | None = None) -> None:
        self.geometry = geometry
        self.victims = geometry.victims
        self.satellites = len(self.victims.start) - 1
        self.beam_start = starts_of(geometry.satellite, self.satellites)
        self.beams = BeamList(self.beam_start, self.victims.array, ports)
        self.floor = geometry.calibration / math.prod(self.victims.array)

    @functools.cached_property
    def modes(self) -> Tensor:
        """The `first_modes` of each beam's own link. The first of them is h_j."""
        return first_modes(self.beams, self.victims, self.geometry.own)

    def _with_calibration(self, table: Tensor) -> Tensor:
        """Calibration error adds ε/N_T to the diagonal of every C, which is the lag 0."""
        if not self.geometry.calibration:
            return table
        factor = table.new_ones(table.shape[1:])
        factor[0, 0] += self.geometry.calibration
        return table * factor

    def table(self, weight: Tensor) -> Tensor:
        """Σ_k weight_k C_k of each satellite, as a lag table."""
        return self._with_calibration(lag_table(self.victims, weight))

    def fixed(self, windows: Sequence[Tensor] | None = None) -> Beamformers:
        """Beams without nulls: MRT, or tapered by a window [satellite, element] along each axis."""
        own = self.geometry.own
        factors = axis_factors(self.victims.y[own], self.victims.x[own], self.victims.array)
        if windows is not None:
            factors = [
                f * w[self.geometry.satellite] for f, w in zip(factors, windows, strict=True)
            ]
        return self.measured(separable_beams(self.beams, *factors))

    def solve(self, weight: Tensor, power_price: Tensor, diagonal: Tensor | None) -> Beamformers:
        """z_j = (λ_s D_s + Σ_k weight_k C_k)⁻¹ h_j. A ``diagonal`` of None is D = I."""
        solved = self._solve_modes(weight, power_price, diagonal)
        if solved.shape[1] == 1:
            return self.measured(solved[:, 0])
        # A beam need not avoid its own user's slopes, so Woodbury's formula takes them back out.
        overlap = weight[self.geometry.own, None, None] * (self.modes[:, 1:] @ solved.mT)
        rest = torch.eye(2, dtype=weight.dtype, device=weight.device) - overlap[..., 1:]
        amount = torch.linalg.solve_ex(rest, overlap[..., :1]).result
        return self.measured(solved[:, 0] + (amount * solved[:, 1:]).sum(1))

    def _solve_modes(self, weight: Tensor, power_price: Tensor, diagonal: Tensor | None) -> Tensor:
        table = self.table(weight)
        added = self._priced(power_price, diagonal, RIDGE * table[:, 0, 0])
        return solve_covariance(self.beams, table, added, self.modes)

    def _priced(self, power_price: Tensor, diagonal: Tensor | None, ridge: Tensor) -> Tensor:
        """λ_s D_s + ridge, in the form that `solve_covariance` takes."""
        priced = power_price[:, None] * (1 if diagonal is None else diagonal) + ridge[:, None]
        return priced.expand(-1, math.prod(self.victims.array))

    def measured(self, vectors: Tensor) -> Beamformers:
        """Any beams, with what they bring their own users."""
        norm = dots(vectors, vectors).clamp_min(1e-300)
        gain = dots(vectors, self.modes[:, 0]).square() / norm
        own_power = gain if self.victims.decay is None else self._power_in_modes(vectors) / norm
        return Beamformers(vectors, norm, gain, own_power + self.floor)

    @functools.cached_property
    def _mode_weights(self) -> list[tuple[Tensor, Tensor]]:
        """For the even and the odd modes: a^k b^m/√(k! m!) by antenna, and σ_y^k σ_x^m by beam."""
        assert self.victims.decay is not None
        like = self.victims.y
        orders = torch.arange(MODE_ORDER + 1, dtype=like.dtype, device=like.device)
        orders = torch.cartesian_prod(orders, orders)
        offsets = torch.cartesian_prod(*(element_offsets(n, like) for n in self.victims.array))
        deviations = torch.stack([_deviation(d[self.geometry.own]) for d in self.victims.decay], -1)
        by_parity = (
            orders[(orders.sum(1) % 2 == odd) & (orders.sum(1) <= MODE_ORDER)] for odd in (0, 1)
        )
        return [
            (
                (offsets[:, None] ** own / ((own + 1).lgamma() / 2).exp()).prod(-1),
                (deviations[:, None] ** own).prod(-1),
            )
            for own in by_parity
        ]

    def _power_in_modes(self, vectors: Tensor) -> Tensor:
        """z_jᵀ E{h_j h_jᵀ} z_j. In the real form, an odd mode has the opposite element's entry."""
        mean = self.modes[:, 0]
        even, odd = (
            ((vectors * steering) @ by_antenna * by_beam).square().sum(1)
            for steering, (by_antenna, by_beam) in zip(
                (mean, mean.flip(-1)), self._mode_weights, strict=True
            )
        )
        return even + odd

    def powers(self, beams: Beamformers, share: Tensor) -> Tensor:
        """Σ_j share_j u_jᵀ C_k u_j, for each victim link k."""
        table = correlate(self.beams, share / beams.norm, beams.vectors, beams.vectors)
        return at_victims(self.victims, self._with_calibration(table))

    def costs(self, beams: Beamformers, weight: Tensor) -> Tensor:
        """Σ_k weight_k u_jᵀ C_k u_j, for each beam j."""
        weighted = apply_covariance(self.beams, self.table(weight), beams.vectors)
        return dots(beams.vectors, weighted) / beams.norm

    def antenna_power(self, beams: Beamformers, share: Tensor) -> Tensor:
        """Σ_j share_j |u_j[n]|², [satellite, antenna]."""
        squares = beams.vectors.square() * (share / beams.norm)[:, None]
        return paired(segment_sum(squares, self.geometry.satellite, self.satellites))

    def priced_power(self, beams: Beamformers, diagonal: Tensor) -> Tensor:
        """u_jᵀ D_s u_j, for each beam."""
        return dots(beams.vectors.square(), diagonal[self.geometry.satellite]) / beams.norm

    def vectors_of(self, beams: Beamformers) -> Tensor:
        """The z_j in the coordinates that `precoder` takes."""
        return beams.vectors

    def precoder(self, fleet: Fleet, links: Tensor, vectors: Tensor) -> SparsePrecoder:
        """The precoder of real beams in √W, each turned to arrive in phase over its link."""
        weights = complex_beams(vectors) * link_rotation(fleet, links)[:, None]
        return SparsePrecoder(fleet.satellite[links], fleet.user[links], weights, size_of(fleet))

    def parts_of(self, fleet: Fleet, links: Tensor, precoder: SparsePrecoder) -> list[Tensor]:
        """The inverse: what arrives in phase and in quadrature of each link's beam, or zeros."""
        turned = on_links(fleet, links, precoder, precoder.weights)
        return [real_beams(turned), real_beams(-1j * turned)]


def on_links(fleet: Fleet, links: Tensor, precoder: SparsePrecoder, values: Tensor) -> Tensor:
    """A precoder's ``values`` [beam, coordinate] for these links, without their links' phases."""
    beams, own = links_of_beams(fleet, precoder)
    is_listed = torch.isin(own, links)
    beams, own = beams[is_listed], own[is_listed]
    turned = values[beams] * link_rotation(fleet, own).conj()[:, None]
    rows = torch.searchsorted(links, own)
    return turned.new_zeros(len(links), values.shape[1]).index_put((rows,), turned)
