"""Features as the readers of JSON, KML and GPX find them, and the layer that they make."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from satprecode.io.geo.names import field_of
from satprecode.io.geo.rows import Request, as_cell
from satprecode.io.import_report import ImportReport


class Feature(NamedTuple):
    """A geometry and its fields, in tuples, as a million dictionaries would take a gigabyte.

    ``geometry`` is a point's longitude and latitude, any geometry in GeoJSON's form, or None.
    """

    geometry: Any
    names: tuple[str, ...]
    values: tuple[Any, ...]


@functools.lru_cache
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    """One copy for all features that have the same fields."""
    return names


def feature(geometry: Any, fields: Mapping[str, Any]) -> Feature:
    return Feature(geometry, _shared(tuple(fields)), tuple(fields.values()))


def vertices(line: Sequence[Any]) -> np.ndarray:
    """[vertex, 2], without heights. Numbers that are written as text count too."""
    return np.array([vertex[:2] for vertex in line], float).reshape(len(line), 2)


def _line(line: Sequence[Any], arcs: Sequence[np.ndarray] | None) -> np.ndarray:
    """TopoJSON lists a line's arcs, which join end to end. Arc ~n is arc n backwards."""
    if arcs is None:
        return vertices(line)
    pieces = [arcs[n] if n >= 0 else arcs[~n][::-1] for n in line]
    return np.concatenate([pieces[0][:1], *(piece[1:] for piece in pieces)])


def _has_three_corners(ring: np.ndarray) -> bool:
    return len(ring) > 3 or (len(ring) == 3 and (ring[0] != ring[-1]).any())


def _shape(geometry: Any, arcs: Sequence[np.ndarray] | None) -> shapely.Geometry:
    """An outline that is left open is closed. What is no geometry raises an exception."""
    if isinstance(geometry, tuple):
        return shapely.Point(geometry)
    kind = geometry["type"].lower()
    if kind == "geometrycollection":
        return shapely.GeometryCollection([_shape(one, arcs) for one in geometry["geometries"]])
    key = "arcs" if "arcs" in geometry else "coordinates"
    own_arcs = arcs if key == "arcs" else None
    parts = geometry[key]
    if parts == []:
        return shapely.Point()
    if kind.startswith("multi"):
        members = [{"type": kind.removeprefix("multi"), key: part} for part in parts]
        return shapely.GeometryCollection([_shape(member, arcs) for member in members])
    if kind == "polygon":
        outer, *holes = (_line(ring, own_arcs) for ring in parts)
        if not _has_three_corners(outer):
            return shapely.Polygon()
        return shapely.Polygon(outer, list(filter(_has_three_corners, holes)))
    if kind in ("linestring", "linearring"):
        return shapely.LineString(_line(parts, own_arcs))
    if kind == "point":
        return shapely.Point(vertices([parts]))
    raise ValueError(kind)


@np.errstate(invalid="ignore")
def places_of(
    report: ImportReport,
    features: list[Feature],
    first: int = 1,
    arcs: Sequence[np.ndarray] | None = None,
) -> np.ndarray:
    """As a `Layer` holds them. ``first`` is the number of the first feature in its file."""
    geometries = [one.geometry for one in features]
    if set(map(type, geometries)) == {tuple}:
        return np.fromiter(itertools.chain.from_iterable(geometries), float).reshape(-1, 2)
    shapes = np.full(len(geometries), None)
    for index, geometry in enumerate(geometries):
        try:
            shapes[index] = None if geometry is None else _shape(geometry, arcs)
        except Exception:  # A file may hold anything in place of any part of a geometry.
            fault = f"not a valid geometry ({str(geometry)[:60]})"
            raise report.error(fault, f"feature {first + index}") from None
    return shapes


def cells_of(report: ImportReport, features: list[Feature], request: Request) -> dict[str, Any]:
    """The fields as columns. One that is nested, as Leaflet's options are, is spread out."""
    every = dict.fromkeys([one.names for one in features])
    names = dict.fromkeys(name for own in every for name in own)
    report.leave_out(name for name in names if name != "crs")
    cells = {}
    for name in filter(request.needs, names):
        values = [own[keys.index(name)] if name in keys else None for _, keys, own in features]
        cells[name] = list(map(as_cell, values))
        nested = {key for value in values if isinstance(value, dict) for key in value}
        for key in sorted(key for key in nested if field_of(key) in ("radius_m", "flux_limit_db")):
            cells.setdefault(
                key, [as_cell(v.get(key) if type(v) is dict else None) for v in values]
            )
    return cells
