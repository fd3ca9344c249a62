"""Points and lines that may stand for the area within them."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
import shapely

from satprecode.io.geo.places import labels
from satprecode.io.geo.rows import Rows
from satprecode.io.import_report import ImportReport, listed
from satprecode.io.text import name_key

# What tells one corner from another, at the end of a name.
_COUNTER = re.compile(r"(?i)([\W_]|\d|\b([a-z]|[ns][ew]|(north|south)\W?(east|west))\b)+$")
_GROUPS = "(zone|area|polygon|poly|region|ring|shape|part)(id|name|no)?"
_CORNERS = "(corner|vertex|vertices|node|order|seq|sequence)(id|no|number|index)?"
_MOST_COUNTED_CORNERS = 100_000
# The ends of a straight line are half its hull's perimeter apart, and those of three sides of a
# square a quarter.
_NEARLY_CLOSED = 0.36


def _runs(names: list[str]) -> Iterator[slice]:
    """Three or more rows in a run that have one name."""
    start = 0
    for _, run in itertools.groupby(names):
        count = len(list(run))
        if count >= 3:
            yield slice(start, start + count)
        start += count


def _possible_outlines(rows: Rows) -> list[slice]:
    """The runs of points that share a name, or that are merely counted and go round an area."""
    groups = [cells for name, cells in rows.cells.items() if re.fullmatch(_GROUPS, name_key(name))]
    _, names = next(labels(rows, names_first=True), ("", [""] * len(rows.lines)))
    for column in [*groups, names]:
        if len(set(column)) < len(column) and (runs := list(_runs(column))):
            return runs
    if any(re.fullmatch(_CORNERS, name_key(name)) for name in rows.cells):
        return list(_runs([""] * len(names)))
    if len(names) > _MOST_COUNTED_CORNERS:
        return []
    runs = list(_runs([_COUNTER.sub("", name[-80:]) for name in names]))
    return [r for r in runs if r.stop - r.start > 3 and shapely.Polygon(rows.places[r]).is_valid]


def join_corners(
    report: ImportReport, rows: Rows, radii: np.ndarray, limits: np.ndarray
) -> tuple[Rows, np.ndarray, np.ndarray]:
    """Make shapes of a file of points. A run that ends where it began is one closed line.

    Returns:
        The rows, radii and limits of the zones. A closed line has its points' strictest limit.
    """
    shapes = np.asarray(shapely.points(rows.places))
    limits = limits.copy()
    kept = np.ones(len(shapes), bool)
    doubtful = []
    for run in (run for run in _possible_outlines(rows) if not radii[run].any()):
        corners = rows.places[run]
        if (corners[0] == corners[-1]).all() and len(np.unique(corners, axis=0)) > 2:
            shapes[run.start] = shapely.LineString(corners)
            limits[run.start] = np.fmin.reduce(limits[run])
            kept[run.start + 1 : run.stop] = False
        else:
            doubtful.append(f"{rows.lines[run.start]} to {rows.lines[run.stop - 1]}")
    if doubtful:
        report.warn(
            f"the {rows.unit}s {listed(doubtful)} are protected as single points; if they are the "
            "corners of an area, give them one name, and repeat the first after the last"
        )
    return rows._replace(places=shapes).only(kept), radii[kept], limits[kept]


def warn_of_open_outlines(report: ImportReport, ids: list[str], shapes: np.ndarray) -> None:
    """Warn of lines that nearly close, alone or together, and of zones of several points."""
    is_line = (shapely.area(shapes) == 0) & (shapely.get_num_coordinates(shapes) > 1)
    lines = shapes[is_line]
    names = list(itertools.compress(ids, is_line))
    doubtful = []
    for name, shape in zip(names, lines, strict=True):
        hull = shape.convex_hull
        ends = shapely.get_coordinates(shape)[[0, -1]]
        comes_back = (
            not shape.length or np.hypot(*(ends[1] - ends[0])) < _NEARLY_CLOSED * hull.length
        )
        if hull.area and comes_back:
            doubtful.append(name)
    if not doubtful and shapely.polygonize(shapely.get_parts(lines)).area:
        doubtful = names
    if doubtful:
        report.warn(
            f"{listed(map(repr, doubtful))} may outline an area, but only the line or the points "
            "are protected; to protect what lies within, give it as a polygon"
        )
