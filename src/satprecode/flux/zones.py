"""Protected zones, from any file of places."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from satprecode._utils.checks import check_choice, check_number
from satprecode._utils.errors import InputError, warn
from satprecode.flux.outlines import join_corners, warn_of_open_outlines
from satprecode.flux.shapes import Mapper, area_km2, disc
from satprecode.io.disk import PathLike, readable_file
from satprecode.io.geo.places import matters_of, place_ids, read_places, without_collections
from satprecode.io.geo.rows import Request, Rows
from satprecode.io.geo.values import LIMIT_RANGE_DB as LIMIT_RANGE_DB
from satprecode.io.geo.values import flux_limits, radii_m
from satprecode.io.import_report import ImportReport, listed

# In dBW/m²/MHz. docs/flux.md says where it comes from.
DEFAULT_LIMIT_DB = -109.0
# From 500 km, this flux density takes an EIRP of 65 dBW/MHz. A limit above it protects nothing.
_LOOSEST_LIMIT_DB = -60.0
# The settings of how a file of zones is read.
ZONE_OPTIONS = ("columns", "sheet", "layer", "encoding", "long_edges")
_IN_PYTHON = 'read_zones(FILE, {name}="{value}")'
_LONG_EDGES = ("short", "literal")
_MOST_ZONES_DESCRIBED = 1000


class Zone(NamedTuple):
    """An area, a line or a point on which the flux density is limited.

    Attributes:
        shape: a valid Shapely geometry in degrees of longitude and latitude, cut at the date line.
        limit_db: the limit in dBW/m²/MHz.
    """

    name: str
    shape: shapely.Geometry
    limit_db: float

    @property
    def kind(self) -> str:
        """``point``, ``line``, ``area`` or ``disc``."""
        return ("point", "line", "area")[shapely.get_dimensions(self.shape)]

    @property
    def area_km2(self) -> float:
        """The area on WGS 84."""
        return area_km2(self.shape)

    @property
    def limit_source(self) -> str:
        """``file`` for the zone's own limit, ``setting`` for one that was given, or ``default``."""
        return "setting"

    def describe(self) -> str:
        """Its kind, its area, its limit and where that came from."""
        area = self.area_km2
        sources = {"file": "from the file", "setting": "as set", "default": "by default"}
        return (
            f"{self.name!r}: {self.kind} of {area:,.{0 if area >= 100 or not area else 3}f} km², "
            f"limit {self.limit_db:g} dBW/m²/MHz {sources[self.limit_source]}"
        )


Protect = PathLike | Zone | Sequence[PathLike | Zone]


class _ReadZone(Zone):
    """It remembers how it was read, and is still a tuple of three."""

    is_disc = False
    limit_source = "default"

    def _replace(self, **changes: Any) -> Zone:  # type: ignore[override]
        """A changed copy is no longer what the file said."""
        return Zone(*self)._replace(**changes)

    @property
    def kind(self) -> str:
        return "disc" if self.is_disc else super().kind


def _shapes(
    report: ImportReport, rows: Rows, ids: list[str], radii: np.ndarray, long_edges: str | None
) -> np.ndarray:
    """Each zone's valid shape. A point with a radius is a disc."""
    shapes: np.ndarray = rows.places.copy()
    settings = {way: report.setting("long_edges", way) for way in _LONG_EDGES}
    is_point = shapely.get_type_id(shapes) == shapely.GeometryType.POINT
    is_ready = is_point & (np.abs(shapely.get_x(shapes)) <= 180) & (radii == 0)
    remarks: dict[str, list[str]] = {}
    for row in np.flatnonzero(~is_ready).tolist():
        said: list[str] = []
        shape = Mapper(long_edges, said.append, settings)(shapes[row])
        if shape.is_empty:
            raise report.error(f"the zone {ids[row]!r} encloses nothing")
        if radii[row] and not shape.length:
            shape = shapely.union_all([disc(one, radii[row]) for one in shapely.get_parts(shape)])
        # A disc that was drawn as a polygon often keeps its radius as a field.
        elif radii[row] and not 0.8 < area_km2(shape) / (np.pi * (radii[row] / 1e3) ** 2) < 1.2:
            said.append("has a radius, which widens only a point; widen the shape in the file")
        shapes[row] = shape
        for remark in dict.fromkeys(said):
            remarks.setdefault(remark, []).append(ids[row])
    for remark, (first, *others) in remarks.items():
        more = f" (and so do {len(others):,} more)" if others else ""
        report.warn(f"the zone {first!r} {remark}{more}")
    return shapes


@without_collections()
def zones_in(
    path: PathLike,
    flux_limit_db: float | None,
    spelling: str,
    long_edges: str | None = None,
    **options: Any,
) -> list[Zone]:
    """`read_zones` for a command, whose messages write a setting with this ``spelling``."""
    given = DEFAULT_LIMIT_DB if flux_limit_db is None else flux_limit_db
    default = check_number("flux_limit_db", given, *LIMIT_RANGE_DB)
    if long_edges is not None:
        check_choice("long_edges", long_edges, _LONG_EDGES)
    report = ImportReport(readable_file(path), spelling=spelling)
    request = Request(zones=True, **options)
    rows = read_places(report, request)
    radii = radii_m(report, rows)
    limits = flux_limits(report, rows)
    if rows.places.ndim == 2:
        rows, radii, limits = join_corners(report, rows, radii, limits)
    ids = place_ids(report, rows, request)
    shapes = _shapes(report, rows, ids, radii, long_edges)
    warn_of_open_outlines(report, ids, shapes)

    is_disc = (radii > 0) & (shapely.length(rows.places) == 0)
    if is_disc.any() and (bare := ~is_disc & (shapely.length(shapes) == 0)).any():
        names = listed(repr(ids[row]) for row in np.flatnonzero(bare))
        report.warn(f"only a point is protected for {names}, as the radius is empty or 0")
    fallback = "default" if flux_limit_db is None else "setting"
    zones: list[Zone] = []
    for row, limit in enumerate(limits.tolist()):
        zone = _ReadZone(ids[row], shapes[row], default if math.isnan(limit) else limit)
        # Most zones of a long list need neither, and so take no memory for them.
        if is_disc[row]:
            zone.is_disc = True
        if (source := fallback if math.isnan(limit) else "file") != zone.limit_source:
            zone.limit_source = source
        zones.append(zone)
    if loose := [zone for zone in zones if zone.limit_db > _LOOSEST_LIMIT_DB]:
        report.warn(
            f"the limit of {listed(repr(zone.name) for zone in loose)} protects nothing, at "
            f"{loose[0].limit_db:g} dBW/m²/MHz; check its unit, and leave a missing limit empty"
        )
    report.details = [zone.describe() for zone in zones[:_MOST_ZONES_DESCRIBED]]
    if (more := len(zones) - _MOST_ZONES_DESCRIBED) > 0:
        report.details.append(f"and {more:,} more zones")
    has_points = (shapely.length(shapes) == 0).any()
    report.close([*matters_of(report), "a flux limit", *["the size of a zone"] * int(has_points)])
    return zones


def read_zones(
    path: PathLike,
    flux_limit_db: float | None = None,
    *,
    encoding: str | None = None,
    long_edges: str | None = None,
    **options: Any,
) -> list[Zone]:
    """The zones of a table, GeoJSON, TopoJSON, KML, KMZ, GPX, a Shapefile or a GeoPackage.

    Each has a ``name``, a Shapely ``shape`` in degrees and a ``limit_db``, and tells its ``kind``,
    ``area_km2`` and ``limit_source``. Where the file could be read so as to protect more, a
    ``SatprecodeWarning`` says so.

    Args:
        path: the file. Its content decides the format.
        flux_limit_db: the limit in dBW/m²/MHz, for each zone that has none of its own; −109 by
            default.
        encoding: the code page of a table or a Shapefile that does not tell its own.
        long_edges: how an edge runs whose ends are over 180° of longitude apart: ``short`` is
            across the date line, and ``literal`` is as written. By default a warning names both.
        options: ``sheet`` for a workbook with several tables, ``layer`` for one layer of a
            GeoPackage, or ``columns`` for a table without a header.

    Example:
        >>> [(zone.name, zone.limit_db) for zone in read_zones("data/example_zones.geojson")]
        [('neighbour', -109.0), ('telescope', -125.0)]
    """
    for name in options:
        check_choice("an option of read_zones", name, ("sheet", "layer", "columns"))
    return zones_in(path, flux_limit_db, _IN_PYTHON, long_edges, encoding=encoding, **options)


def as_zones(
    protect: Protect | None,
    flux_limit_db: float | None,
    spelling: str = _IN_PYTHON,
    **options: Any,
) -> list[Zone] | None:
    """The zones of a file, of some zones, or of a list of both. Files are read as in `zones_in`."""
    is_list = isinstance(protect, Sequence) and not isinstance(protect, str | Zone)
    parts: list[Any] = list(protect) if is_list else [] if protect is None else [protect]  # type: ignore[arg-type]
    given = {"flux_limit_db": flux_limit_db, **{f"zone_{k}": v for k, v in options.items()}}
    if all(isinstance(part, Zone) for part in parts):
        for name in (name for name, value in given.items() if value is not None):
            raise InputError(f"{name} goes with a file of zones in protect")
    zones: list[Zone] = []
    for part in parts:
        if isinstance(part, Zone):
            is_valid = isinstance(part, _ReadZone) or shapely.is_valid(part.shape)
            if not is_valid or part.shape.is_empty or math.isnan(part.limit_db):
                raise InputError(f"the zone {part.name!r} needs a valid shape and a limit")
            zones.append(part)
        elif isinstance(part, str | os.PathLike):
            own = zones_in(part, flux_limit_db, spelling, **options)
            taken = {zone.name for zone in zones}
            zones += [_of_file(zone, part) if zone.name in taken else zone for zone in own]
        else:
            raise InputError(
                f"protect must be files, or the zones of read_zones, not {type(part).__name__}"
            )
    if flux_limit_db is not None and all(zone.limit_source == "file" for zone in zones):
        warn("the flux limit that was set has no effect, as every zone has its own", stacklevel=3)
    return zones or None


def _of_file(zone: Zone, path: PathLike) -> Zone:
    """The same zone, with its file in its name."""
    renamed = _ReadZone(f"{zone.name} ({Path(path).name})", zone.shape, zone.limit_db)
    vars(renamed).update(vars(zone))
    return renamed
