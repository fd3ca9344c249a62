"""The one reader of places on the Earth, for terminals and for zones."""

import contextlib
import gc
from collections.abc import Iterator

import numpy as np
import shapely

from satprecode.io.geo.coordinates import looks_like_radians
from satprecode.io.geo.formats import read_rows
from satprecode.io.geo.names import IDS, NAMES, field_of, is_label
from satprecode.io.geo.rows import Request, Rows
from satprecode.io.geo.values import check_range
from satprecode.io.import_report import ImportReport
from satprecode.io.tables.writing import from_text
from satprecode.io.text import clean, name_key, warn_of_code_page

_SUMMARIES = ("total", "totals", "grandtotal", "subtotal", "sum", "average", "mean")
# Published borders overshoot the date line and the poles by a rounding error, in degrees.
_ROUNDING_DEG = 1e-6


@contextlib.contextmanager
def without_collections() -> Iterator[None]:
    """Python would search a million new objects for cycles again and again, and find none."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _without_summaries(report: ImportReport, rows: Rows) -> Rows:
    """A table's row such as "Total" is no place if it holds no coordinates, or the sum or mean."""
    named = {
        row: text
        for name in filter(is_label, rows.cells)
        for row, text in enumerate(rows.cells[name])
        if text[:1] in "tTsSaAmMgG " and len(text) < 16 and name_key(text) in _SUMMARIES
    }
    if not named or rows.places.ndim == 1:
        return rows
    others = np.delete(rows.places, list(named), 0)
    summaries = [others.sum(0), others.mean(0)] if len(others) else []
    kept = np.ones(len(rows.lines), bool)
    for row, text in named.items():
        point = rows.places[row]
        if np.isnan(point).all() or any(np.allclose(point, s, 0, 0.006) for s in summaries):
            report.skipped["rows of totals"] += 1
            kept[row] = False
        else:
            report.warn(f"row {rows.lines[row]}, {text!r}, is read as a place; is it a summary?")
    if not kept.any():
        raise report.error("there are no rows below the header")
    return rows.only(kept)


def _snapped(points: np.ndarray) -> np.ndarray:
    edge = np.copysign([180, 90], points)
    return np.where(np.abs(points - edge) < _ROUNDING_DEG, edge, points)


def _checked(report: ImportReport, rows: Rows, request: Request) -> Rows:
    """Places that are all points become coordinates. Only zones may be anything else."""
    points = places = rows.places
    lines = rows.lines
    if places.ndim == 1:
        points, owner = shapely.get_coordinates(places, return_index=True)
        lines = rows.lines[owner]
        count = np.bincount(owner, minlength=len(places))
        for row in np.flatnonzero((count > 1) & (not request.zones)):
            raise report.error("its geometry is not one point", f"{rows.unit} {rows.lines[row]}")
        if (count == 1).all():
            places = points
        else:
            points = _snapped(points)
            places = shapely.set_coordinates(shapely.force_2d(places), points)
    vertices = rows._replace(lines=lines)
    check_range(report, vertices, "latitude_deg", points[:, 1], -90, 90)
    west = -360 if request.zones else -180
    check_range(report, vertices, "longitude_deg", points[:, 0], west, 360)
    if rows.unit == "row" and looks_like_radians(*points.T[::-1]):
        report.warn(
            "all places lie within a few degrees of 0°, 0°; if they are in radians, name the "
            "columns lat_rad and lon_rad"
        )
    return rows._replace(places=places)


def labels(rows: Rows, names_first: bool) -> Iterator[tuple[str, list[str]]]:
    """The columns that could name the places, from the best on."""
    order = (*NAMES, *IDS) if names_first else (*IDS, *NAMES)
    rank = {key: place for place, key in enumerate(order)}
    for name in sorted(
        filter(is_label, rows.cells), key=lambda n: rank.get(name_key(n), len(rank))
    ):
        cells = rows.cells[name]
        text = "".join(cells)
        is_plain = text.isascii() and text.isprintable() and "'" not in text
        yield name, list(map(str.strip, cells) if is_plain else map(from_text, map(clean, cells)))


def _refuse_repeats(report: ImportReport, rows: Rows, ids: list[str]) -> None:
    seen: dict[str, int] = {}
    for line, text in zip(rows.lines.tolist(), ids, strict=True):
        if not text or seen.setdefault(text, line) != line:
            fault = (
                f"{text[:40]!r} is repeated from {rows.unit} {seen[text]}" if text else "is empty"
            )
            raise report.error(f"id {fault}", f"{rows.unit} {line}")


def place_ids(report: ImportReport, rows: Rows, request: Request) -> list[str]:
    """The best column that tells all places apart, or else their numbers."""
    first: list[str] = []
    for name, ids in labels(rows, names_first=request.zones):
        if all(ids) and len(set(ids)) == len(ids):
            report.use(name, "id")
            break
        if name_key(name) in IDS and not request.zones:
            _refuse_repeats(report, rows, ids)
        report.left_out[name] = "repeated or empty, so no id"
        first = first or ids
    else:
        report.notes.append(f"places are numbered by their {rows.unit}")
        pairs = zip(first or [""] * len(rows.lines), rows.lines.tolist(), strict=True)
        ids = [f"{text} ({rows.unit} {line})" if text else str(line) for text, line in pairs]
    if rows.guessed:
        warn_of_code_page(report.path, ids, f"give {report.setting('encoding', 'NAME')}")
    return ids


def matters_of(report: ImportReport) -> list[str]:
    """What a column that is left out could add to the places' coordinates."""
    has_angles = any(what.startswith("latitude_deg") for what in report.used.values())
    parts = ["minutes or seconds of arc", "a hemisphere"] if has_angles else []
    return [*parts, "a unit or a frame"]


def read_places(report: ImportReport, request: Request) -> Rows:
    """The checked places of the report's file. The caller takes their values, and closes it."""
    rows = read_rows(report, request)
    if rows.unit == "row":
        rows = _without_summaries(report, rows)
    rows = _checked(report, rows, request)
    report.rows = len(rows.lines)
    of_others = ("weight", "demand") if request.zones else ("flux_limit_db", "radius_m")
    for name in report.left_out:
        if field_of(name) in of_others:
            report.left_out[name] = "not needed here"
    return rows
