"""The points at which the zones are priced and checked, in one drop of a fleet."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from satprecode.flux import samples
from satprecode.flux.density import POINTS_AT_ONCE
from satprecode.flux.zones import Zone
from satprecode.scenario.geometry import Array
from satprecode.scenario.ground_points import earth_places, footprint_m, links_to
from satprecode.system.fleet import Fleet
from satprecode.system.protection import Protection


class Density(NamedTuple):
    """How many points there are to a beam's footprint, inside a zone and along its outline."""

    inside: float
    outline: float


# A network's few rounds cannot use as many points as a solver's.
FOR_NETWORKS = Density(4, 10)
FOR_SOLVERS = Density(6, 24)
FOR_CHECKS = Density(10, 40)
# The check looks closer around each point that is within this factor of its zone's peak. Of a
# grid's, it takes only so many, and beyond those only what is within the second factor.
_NEAR = 2.0
_MOST_NEAR = 20_000
_VERY_NEAR = 1.1


class Points(NamedTuple):
    """Some points of all zones.

    Attributes:
        up: their verticals, [point, 3].
        zone: the index of each one's zone.
    """

    up: Array
    zone: np.ndarray

    def take(self, which: slice | np.ndarray) -> "Points":
        return Points(self.up[which], self.zone[which])

    @staticmethod
    def joined(parts: Sequence["Points"]) -> "Points":
        return Points(*map(np.concatenate, zip(*parts, strict=True)))


class Sample(NamedTuple):
    """The points of one zone.

    Attributes:
        grid: those inside it.
        outline: those on its outline, thinned to the density that was asked for.
        stand_in: for each point of the whole outline, the one of ``outline`` that stands for it.
    """

    grid: Array
    outline: Array
    stand_in: np.ndarray


class ZonePoints:
    """Makes the points of those zones that a satellite may see.

    Attributes:
        limit: each zone's limit in W/m²/MHz.
    """

    def __init__(self, fleet: Fleet, zones: Sequence[Zone]) -> None:
        self._fleet = fleet
        self._footprint = footprint_m(fleet)
        self.limit = 10 ** (np.array([zone.limit_db for zone in zones]) / 10)
        reach = samples.reach_of(earth_places(fleet).satellites[0])
        shapes = np.array([zone.shape for zone in zones], object)
        self._seen = np.flatnonzero(shapely.intersects(reach, shapes))
        self._shapes = []
        self._outlines = []
        for shape in shapes[self._seen]:
            outline = samples.outline(shape, self._footprint / FOR_CHECKS.outline / 2)
            if not reach.covers(shape):
                outline = outline[samples.holds(reach, outline)]
                shape = shapely.make_valid(shape).intersection(reach)
            self._shapes.append(shape)
            self._outlines.append(outline)

    def grid_size(self, density: Density) -> float:
        spacing = self._footprint / density.inside
        return sum(samples.grid_size(shape, spacing) for shape in self._shapes)

    def samples(self, density: Density) -> list[Sample]:
        found = []
        for shape, outline in zip(self._shapes, self._outlines, strict=True):
            grid = samples.grid(shape, self._footprint / density.inside)
            kept, stand_in = samples.thinned(outline, self._footprint / density.outline)
            found.append(Sample(grid, outline[kept], stand_in))
        return found

    def _joined(self, parts: Sequence[Sequence[Array]]) -> Points:
        """From some lists of points for each zone."""
        up = np.concatenate([np.zeros((0, 3)), *(one for own in parts for one in own)])
        return Points(up, self._seen.repeat([sum(map(len, own)) for own in parts]))

    def of(self, sampled: list[Sample]) -> Points:
        return self._joined([(sample.grid, sample.outline) for sample in sampled])

    def near_peaks(self, sampled: list[Sample], flux: Array) -> Points:
        """Closer points around the highest of ``flux``, which has a value for each sampled one."""
        parts = []
        start = 0
        for shape, outline, sample in zip(self._shapes, self._outlines, sampled, strict=True):
            middle = start + len(sample.grid)
            end = middle + len(sample.outline)
            on_grid, on_outline = flux[start:middle], flux[middle:end]
            peak = flux[start:end].max(initial=0)
            least = peak / _NEAR
            if len(on_grid) > _MOST_NEAR:
                least = np.clip(np.sort(on_grid)[-_MOST_NEAR], least, peak / _VERY_NEAR)
            high = sample.grid[on_grid > least]
            between = samples.around(high, self._footprint / FOR_CHECKS.inside / 3)
            is_high = on_outline[sample.stand_in] > peak / _NEAR
            parts.append((high, between[samples.holds(shape, between)], outline[is_high]))
            start = end
        return self._joined(parts)

    def links(self, points: Points) -> Protection:
        """The links to these points, whose flux densities count over their zones' limits."""
        return links_to(self._fleet, points.up, self.limit[points.zone])

    def batches(self, points: Points) -> Iterator[Points]:
        for first in range(0, len(points.up), POINTS_AT_ONCE):
            yield points.take(slice(first, first + POINTS_AT_ONCE))
