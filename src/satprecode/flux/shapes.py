"""From a file's geometries to valid shapes on a map that is cut at the date line."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import Geod, Proj
from shapely.affinity import translate

_EARTH = Geod(ellps="WGS84")
_EQUAL_AREAS = Proj(proj="cea", ellps="WGS84", units="km")
_WORLD = shapely.box(-180, -90, 180, 90)
_DISC_VERTICES = 360
# A shape is a sliver if it is narrower than this in degrees, and ten times as tall as wide.
_SLIVER_DEG = 1


def area_km2(shape: shapely.Geometry) -> float:
    """The area on WGS 84, from the shape on Lambert's cylindrical map of equal areas."""
    if not shape.area:
        return 0.0
    fine = shapely.segmentize(shape, 0.25)
    return float(shapely.transform(fine, _EQUAL_AREAS, interleaved=False).area)


def _short_way(points: np.ndarray) -> np.ndarray:
    """With every edge taking the short way round, so that longitudes may leave the map."""
    jump = np.diff(points[:, 0])
    along_a_pole = (np.abs(points[1:, 1]) == 90) & (np.abs(points[:-1, 1]) == 90)
    turns = np.round(jump / 360) * ((np.abs(jump) > 180) & ~(along_a_pole & (np.abs(jump) == 360)))
    return points - np.outer(np.r_[0, turns.cumsum()], [360, 0])


def _on_the_map(shape: shapely.Geometry) -> shapely.Geometry:
    west, _, east, _ = shape.bounds
    if shape.is_empty or (west >= -180 and east <= 180):
        return shape
    turns = range(math.floor((west + 180) / 360), math.floor((east + 180) / 360) + 1)
    return shapely.union_all([translate(shape, -360 * n).intersection(_WORLD) for n in turns])


def _polygon(points: np.ndarray) -> shapely.Polygon:
    """A ring that has gone once round the Earth encloses the nearer pole."""
    if abs(points[-1, 0] - points[0, 0]) > 180:
        pole = math.copysign(90, points[:, 1].mean())
        points = np.vstack([points, [points[-1, 0], pole], [points[0, 0], pole]])
    return shapely.Polygon(points if len(points) > 3 else None)


def _valid(polygon: shapely.Polygon) -> shapely.Geometry:
    return polygon if polygon.is_valid else shapely.make_valid(polygon, method="structure")


def disc(centre: shapely.Point, radius_m: float) -> shapely.Geometry:
    """A polygon that just holds all ground within a geodesic distance of a point."""
    bearing = np.linspace(0, 360, _DISC_VERTICES + 1) % 360
    longitude = np.full_like(bearing, centre.x)
    latitude = np.full_like(bearing, centre.y)
    reach = np.full_like(bearing, radius_m / math.cos(math.pi / _DISC_VERTICES))
    east, north, _ = _EARTH.fwd(longitude, latitude, bearing, reach)
    return _on_the_map(_valid(_polygon(_short_way(np.stack([east, north], 1)))))


@dataclass
class Mapper:
    """Puts one zone's geometry on the map.

    Attributes:
        long_edges: how an edge over 180° of longitude runs: ``short`` or ``literal``. With None it
            is guessed, with a warning.
        warn: takes what is said of the zone, such as "crosses itself".
        settings: how the user asks for each of the two ways.
    """

    long_edges: str | None
    warn: Callable[[str], None]
    settings: dict[str, str]

    def __call__(self, geometry: shapely.Geometry) -> shapely.Geometry:
        pieces = list(self._pieces(geometry))
        return pieces[0] if len(pieces) == 1 else shapely.union_all(pieces)

    def _pieces(self, geometry: shapely.Geometry) -> Iterator[shapely.Geometry]:
        if isinstance(geometry, shapely.Polygon):
            yield from self._area(geometry)
        elif isinstance(geometry, shapely.LineString):
            yield from self._line(geometry)
        elif isinstance(geometry, shapely.Point):
            yield _on_the_map(geometry)
        else:
            for part in shapely.get_parts(geometry):
                yield from () if part.is_empty else self._pieces(part)

    def _area(self, polygon: shapely.Polygon) -> Iterator[shapely.Geometry]:
        outer, *inner = (self._inside(self._course(ring)) for ring in shapely.get_rings(polygon))
        holes = [ring for ring in inner if ring.intersects(outer) and not ring.touches(outer)]
        if len(holes) < len(inner):
            self.warn("has a hole outside its outline, which is protected as a further area")
            yield from (ring for ring in inner if not any(ring is hole for hole in holes))
        yield outer.difference(shapely.union_all(holes)) if holes else outer

    def _line(self, line: shapely.LineString) -> Iterator[shapely.Geometry]:
        points = self._course(line)
        yield _on_the_map(shapely.make_valid(shapely.LineString(points)))
        if line.is_closed and (inside := self._inside(points)).area:
            self.warn("is a closed line, so the area within it is protected too")
            yield inside

    def _inside(self, points: np.ndarray) -> shapely.Geometry:
        polygon = _polygon(points)
        area = _valid(polygon)
        # A ring that only touches itself, as published borders do, keeps its area.
        if not math.isclose(area.area, polygon.area, rel_tol=1e-6):
            self.warn(f"crosses itself ({shapely.is_valid_reason(polygon)}), and is repaired")
        return _on_the_map(area)

    def _course(self, line: shapely.LineString) -> np.ndarray:
        """The vertices, with longitudes between which each edge runs straight."""
        literal = shapely.get_coordinates(line)
        short = _short_way(literal)
        if self.long_edges == "literal" or np.array_equal(short, literal):
            return literal
        if line.is_closed and _spans_the_map(literal):
            return literal
        if self.long_edges == "short":
            return short
        if line.is_closed and abs(short[-1, 0] - short[0, 0]) > 180:  # It goes round a pole.
            beyond = _on_the_map(_valid(_polygon(literal))) - _on_the_map(_valid(_polygon(short)))
            if beyond.area < 0.01 * _polygon(short).area:
                return short
        width, height = np.ptp(short, 0)
        is_sliver = width < _SLIVER_DEG and 10 * width <= height
        edge = int(np.flatnonzero(short[:, 0] != literal[:, 0])[0])
        start, end = literal[edge - 1 : edge + 1, 0]
        span = abs(end - start)
        ways = {
            "short": f"the short way round, over {abs(360 - span):g}°",
            "literal": f"as written, over {span:g}°",
        }
        taken, other = ("literal", "short") if is_sliver else ("short", "literal")
        self.warn(
            f"has an edge from longitude {start:g}° to {end:g}°, which is read {ways[taken]}, and "
            f"not {ways[other]}; give {self.settings[other]} for that, or {self.settings[taken]} "
            "to confirm this"
        )
        return literal if is_sliver else short


def _spans_the_map(ring: np.ndarray) -> bool:
    """Whether the ring is a band or a cap whose sides run along both edges of the map."""
    west, east = ring[:, 0].min(), ring[:, 0].max()
    has_sides = all(len(set(ring[ring[:, 0] == side, 1])) > 1 for side in (west, east))
    jump = np.abs(np.diff(ring[:, 0]))
    is_whole = east - west == 360 and (jump[jump > 180] == 360).all()
    return bool(is_whole and has_sides and _polygon(ring).is_valid)
