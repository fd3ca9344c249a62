"""From a file's coordinate reference system (CRS) to longitude and latitude on WGS 84."""

import re
from collections.abc import Iterable

import numpy as np
import shapely

from satprecode.io.geo.rows import moved
from satprecode.io.import_report import ImportReport

# WKT can name a grid of corrections, which PROJ would open. JSON can too, in any spelling.
NAMES_A_FILE = re.compile(r"(?i)PARAMETERFILE|_GRIDS|(grids|init|file|model)\s*=(?!@null\b)")
# An edge is straight in the file's own projection, so it is cut into pieces before it is bent.
_PIECE_M = 10_000
_LONGEST_OUTLINES_M = 1e10


def _code(report: ImportReport, name: str) -> str:
    """The code in a name such as ``urn:ogc:def:crs:EPSG::4283``. A link is never followed."""
    if re.search(r"(?i)CRS:?84|^WGS\W?84$", name):
        return "EPSG:4326"
    if code := re.search(r"(?i)(EPSG|ESRI|(?:^|')(?=\d+(?:$|'))).{0,40}?(\d{4,6})", name):
        return f"{'ESRI' if code[1].upper() == 'ESRI' else 'EPSG'}:{code[2]}"
    raise report.error(f"its crs {name[:60]!r} has no EPSG code; save it as EPSG:4326")


def one_crs(report: ImportReport, names: Iterable[str]) -> str | None:
    """The code on which all these names agree, or None if there are none."""
    codes = {_code(report, name) for name in set(names)}
    if len(codes) > 1:
        raise report.error("its places differ in their crs; save it as EPSG:4326")
    return codes.pop() if codes else None


def in_degrees(report: ImportReport, places: np.ndarray, crs: str | None) -> np.ndarray:
    """The places in degrees on WGS 84. ``crs`` is a code or WKT, and x is east in any of them."""
    if crs is None or crs == "EPSG:4326":
        return places
    if NAMES_A_FILE.search(crs) or "{" in crs:
        raise report.error("its crs is JSON, or names another file; save it as EPSG:4326")
    import pyproj  # Most files are in degrees already, and need not wait for PROJ.

    was_online = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        source = pyproj.CRS(crs)
        transformer = pyproj.Transformer.from_crs(source, "EPSG:4326", always_xy=True)
        if source.is_projected:
            places = _in_pieces(report, places, source.axis_info[0].unit_conversion_factor)
        # pyproj takes an array of one number for a scalar, but not a list.
        places = moved(places, lambda xy: np.transpose(transformer.transform(*xy.T.tolist())))
    except (pyproj.exceptions.ProjError, shapely.errors.GEOSException):
        raise report.error(
            f"its places cannot be transformed from the crs {crs[:60]!r}; save it as EPSG:4326"
        ) from None
    finally:
        pyproj.network.set_network_enabled(was_online)
    note = f"transformed from {source.name}"
    if source.name != "WGS 84" and note not in report.notes:
        report.notes.append(note)
    return places


def _in_pieces(report: ImportReport, places: np.ndarray, unit_m: float) -> np.ndarray:
    points = places if places.ndim == 2 else shapely.get_coordinates(places)
    if len(points) and np.abs(points).max() <= 360:
        report.warn("its crs is a projection, but its coordinates look like degrees; check the crs")
    if places.ndim == 2:
        return places
    if not np.nansum(shapely.length(places)) * unit_m < _LONGEST_OUTLINES_M:
        raise report.error("its coordinates lie far outside its crs")
    return np.array([shape and _cut(shape, _PIECE_M / unit_m) for shape in places], object)


def _cut(shape: shapely.Geometry, piece: float) -> shapely.Geometry:
    """Ring by ring, since Shapely would drop half of a polygon that crosses itself."""
    if shape.length <= piece:
        return shape
    if isinstance(shape, shapely.LineString):
        return shapely.segmentize(shape, piece)
    if isinstance(shape, shapely.Polygon):
        outer, *holes = (_cut(ring, piece) for ring in shapely.get_rings(shape))
        return shapely.Polygon(outer, holes)
    return shapely.GeometryCollection([_cut(part, piece) for part in shapely.get_parts(shape)])
