"""Keeping a precoder within its zones' limits, everywhere and not only at sample points."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.segments import segment_sum
from satprecode.flux import samples
from satprecode.flux.density import Senders
from satprecode.flux.exceedance import back_off_for_errors
from satprecode.flux.points import FOR_CHECKS, FOR_SOLVERS, Density, Points, ZonePoints
from satprecode.flux.zones import Zone
from satprecode.scenario.geometry import Array
from satprecode.scenario.ground_points import earth_places, protection_at
from satprecode.system.fleet import Fleet
from satprecode.system.protection import Protection, back_off
from satprecode.system.sparse_precoder import SparsePrecoder

# The check keeps this far under a limit, for what may lie between its closest points.
CHECK_MARGIN = 10 ** (0.01 / 10)
# A larger zone is checked piece by piece, to bound the memory.
_LINKS_AT_ONCE = 4_000_000
# A larger zone is priced on a wider grid, as an array can shape its pattern at far fewer points.
_PRICED_POINTS_PER_ANTENNA = 400
_PRICED_POINTS = (40_000, 400_000)
_ADDED_POINTS = 4_000


class FluxResult(NamedTuple):
    """What the check found in one drop.

    Attributes:
        peak_db: each zone's highest flux density in dBW/m²/MHz, as a mean over the hardware's
            errors. It is −∞ where no power arrives.
        kept: the share of its power that each satellite has kept.
        users_inside: how many users are inside a zone.
    """

    peak_db: Array
    kept: Tensor
    users_inside: int


class _Arrivals(NamedTuple):
    """What a precoder brings to some points.

    Attributes:
        flux: each link's flux density over its point's limit, before any back-off.
        satellite: each link's satellite.
        point: each link's point.
        points: how many points there are.
    """

    flux: Tensor
    satellite: Tensor
    point: Tensor
    points: int

    def total(self, kept: Tensor) -> Tensor:
        """At each point, if the satellites keep these shares of their power."""
        return segment_sum(self.flux * kept[self.satellite], self.point, self.points)

    def backed_off(self, kept: Tensor) -> Tensor:
        """The shares, lowered until no point is over its limit."""
        over = (CHECK_MARGIN * self.total(kept) > 1)[self.point]
        satellite = self.satellite[over]
        flux = CHECK_MARGIN * self.flux[over] * kept[satellite]
        return kept * back_off(flux, satellite, self.point[over], len(kept), self.points)


class FluxCheck:
    """The zones of one drop of a fleet.

    Args:
        confidence: the share of the draws of the hardware's errors in which each limit must hold.
            With None it holds for their mean alone.
    """

    def __init__(
        self, fleet: Fleet, zones: Sequence[Zone], confidence: float | None = None
    ) -> None:
        self._fleet = fleet
        self._zones = zones
        self._confidence = confidence if fleet.hardware.has_errors else None
        self._points = ZonePoints(fleet, zones)
        self._added: list[Points] = []

    def protection(self, density: Density = FOR_SOLVERS) -> Protection | None:
        """The points that a scheme prices. None if no satellite sees any."""
        most = np.clip(_PRICED_POINTS_PER_ANTENNA * self._fleet.num_antennas, *_PRICED_POINTS)
        excess = max(self._points.grid_size(density) / most, 1)
        density = density._replace(inside=density.inside / math.sqrt(excess))
        points = Points.joined([self._points.of(self._points.samples(density)), *self._added])
        return protection_at(self._fleet, points.up, self._points.limit[points.zone])

    def add_points(self, precoder: SparsePrecoder) -> bool:
        """Let `protection` also give the points that `enforce` would find over. Are there any?"""
        every = torch.ones_like(self._fleet.power_w[0])

        def flux_at(points: Points) -> Array:
            totals = (piece.total(every) for piece in self._arrivals(precoder, points))
            return torch.cat([every[:0], *totals]).numpy(force=True)

        sampled = self._points.samples(FOR_CHECKS)
        points = self._points.near_peaks(sampled, flux_at(self._points.of(sampled)))
        flux = flux_at(points)
        highest = np.argsort(-flux)[:_ADDED_POINTS]
        self._added.append(points.take(highest[CHECK_MARGIN * flux[highest] > 1]))
        return bool(len(self._added[-1].up))

    def enforce(self, precoder: SparsePrecoder) -> tuple[SparsePrecoder, FluxResult]:
        """Check on a fine grid, then closer around its peaks, and back off what is over."""
        kept = torch.ones_like(self._fleet.power_w[0])
        sampled = self._points.samples(FOR_CHECKS)
        points = self._points.of(sampled)
        kept, flux = self._lower(precoder, kept, points)
        if self._confidence is not None:
            lowered = precoder.scaled(kept)
            kept = kept * back_off_for_errors(self._fleet, lowered, self._points, self._confidence)
            kept, flux = self._lower(precoder, kept, points)
        points = self._points.near_peaks(sampled, flux)
        kept, flux = self._lower(precoder, kept, points)

        peak = np.zeros(len(self._zones))
        np.maximum.at(peak, points.zone, flux)
        with np.errstate(divide="ignore"):
            peak_db = 10 * np.log10(peak * self._points.limit)
        result = FluxResult(peak_db, kept, self._users_inside())
        return precoder if (kept == 1).all() else precoder.scaled(kept), result

    def _lower(
        self, precoder: SparsePrecoder, kept: Tensor, points: Points
    ) -> tuple[Tensor, Array]:
        """Back the satellites off further for these points.

        Returns:
            The shares of their power that they then keep, and each point's flux over its limit.
        """
        totals = []
        for piece in self._arrivals(precoder, points):
            kept = piece.backed_off(kept)
            totals.append(piece.total(kept))
        if len(totals) > 1:  # The later pieces have lowered what the earlier ones get.
            totals = [piece.total(kept) for piece in self._arrivals(precoder, points)]
        return kept, torch.cat([kept[:0], *totals]).numpy(force=True)

    def _arrivals(self, precoder: SparsePrecoder, points: Points) -> Iterator[_Arrivals]:
        """At the points in their order, in pieces that fit in memory."""
        parts: list[tuple[Tensor, Tensor, Tensor]] = []
        count = 0
        left = len(points.up)
        for batch in self._points.batches(points):
            links = self._points.links(batch)
            flux = Senders(self._fleet, precoder, links).mean_flux()
            parts.append((flux, links.satellite, count + links.point))
            count += len(batch.up)
            if count == left or sum(len(part[0]) for part in parts) > _LINKS_AT_ONCE:
                flux, satellite, point = map(torch.cat, zip(*parts, strict=True))
                yield _Arrivals(flux, satellite, point, count)
                left -= count
                parts, count = [], 0

    def _users_inside(self) -> int:
        up = earth_places(self._fleet).up[0][self._fleet.present[0].numpy(force=True)]
        inside = np.zeros(len(up), bool)
        for zone in (zone for zone in self._zones if zone.shape.area):
            inside |= samples.holds(zone.shape, up)
        return int(inside.sum())
