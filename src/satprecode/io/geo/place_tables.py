"""Places from a table, whatever its columns are called and however its angles are written."""

import itertools
import re

import numpy as np
import shapely

from satprecode.io.geo.columns import header_advice, place_columns
from satprecode.io.geo.coordinates import HEMISPHERES, angle_of_parts, split_pairs
from satprecode.io.geo.crs import in_degrees, one_crs
from satprecode.io.geo.names import KnownNames, field_of
from satprecode.io.geo.rows import Request, Rows
from satprecode.io.import_report import ImportReport
from satprecode.io.tables.cells import Numbers, only_units
from satprecode.io.tables.reading import Table, read_table
from satprecode.io.text import clean, name_key

_ROWS_AT_ONCE = 20_000
_SRID = re.compile(r"(?i)SRID=(\d+);")
_AXES = {
    **dict.fromkeys(("y", "northing"), "latitude_deg"),
    **dict.fromkeys(("x", "easting"), "longitude_deg"),
}

# Some rows with their line numbers.
Block = list[tuple[int, list[str]]]


def _cells(block: Block, at: int) -> list[str]:
    return [row[at] for _, row in block]


def _take_units(table: Table, block: Block, columns: dict[str, int], request: Request) -> list[str]:
    """Take a row of units off the first block. Returns the header, with the units that count."""
    top = block[0][1]
    angles = [top[at] for field, at in columns.items() if field in (*HEMISPHERES, *_AXES)]
    if not only_units(angles or top) and not only_units([top[at] for at in columns.values()]):
        return table.header
    del block[0]
    table.report.skipped["row of units"] = 1
    measured = (*HEMISPHERES, *_AXES, "radius_m", "flux_limit_db")
    return [
        f"{name} ({clean(unit)})"
        if (field_of(name) in measured or request.is_demand(name)) and name_key(unit)
        else name
        for name, unit in zip(table.header, top, strict=False)
    ]


def _is_in_radians(name: str) -> bool:
    return bool(re.search("rad(ians?)?$", name_key(name)))


def _stated_crs(table: Table, block: Block) -> str | None:
    """What a column such as ``epsg`` says of x and y, or of the shapes."""
    columns = [at for at, name in enumerate(table.header) if field_of(name) == "crs"]
    names = {clean(cell) for at in columns for cell in _cells(block, at)} - {""}
    if not names or not all(re.search(r"\d{4}|(?i:WGS\W?84)$", name) for name in names):
        return None
    for at in columns:
        table.report.use(table.header[at], "crs")
    return one_crs(table.report, names)


def _points(
    table: Table, block: Block, columns: dict[str, int], header: list[str], numbers: Numbers
) -> np.ndarray:
    """Longitudes and latitudes [row, 2], which are NaN where no column gives them."""
    lines = [line for line, _ in block]
    cells = {_AXES.get(field, field): _cells(block, at) for field, at in columns.items()}
    if "pair" in cells:
        cells |= split_pairs(numbers, cells["pair"], lines)
    if "latitude_deg" not in cells:
        return np.full((len(block), 2), np.nan)
    angles = {name: angle_of_parts(numbers, name, cells, lines) for name in HEMISPHERES}
    for field, at in columns.items():
        if (name := _AXES.get(field, field)) in angles and _is_in_radians(header[at]):
            angles[name] = np.degrees(angles[name])
    points = np.stack([angles["longitude_deg"], angles["latitude_deg"]], 1)
    if _AXES.keys() & columns.keys() and (crs := _stated_crs(table, block)):
        return in_degrees(table.report, points, crs)
    return points


@np.errstate(all="ignore")
def _parsed(report: ImportReport, texts: np.ndarray, lines: list[int]) -> np.ndarray:
    """From WKT, or from the GeoJSON or hexadecimal WKB that databases export. None if neither."""
    try:
        shapes: np.ndarray = shapely.from_wkt(texts, on_invalid="fix")
        is_curved = np.array(shapely.get_type_id(shapes) > shapely.GeometryType.GEOMETRYCOLLECTION)
    except NotImplementedError:
        is_curved = np.array([bool(re.search("(?i)CURVE|CIRCULAR|SURFACE", t)) for t in texts])
    if is_curved.any():
        raise report.error(
            "curved WKT is not read; export the shapes with straight edges",
            f"row {lines[is_curved.argmax()]}",
        )
    for parse in (shapely.from_geojson, shapely.from_wkb):
        rest = shapely.is_missing(shapes)
        shapes[rest] = parse(texts[rest], on_invalid="ignore")
    return shapes


def _shapes(table: Table, block: Block, at: int, centres: np.ndarray) -> np.ndarray:
    """The rows' geometries in degrees. A row's centre stands in where it has no line or area."""
    report = table.report
    lines = [line for line, _ in block]
    cells = [c.strip() if c.isascii() else " ".join(clean(c).split()) for c in _cells(block, at)]
    codes = set(_SRID.findall("".join(cells)))
    texts = np.array([_SRID.sub("", cell) for cell in cells] if codes else cells, object)
    shapes = _parsed(report, texts, lines)
    has_centre = np.isfinite(centres).all(1)
    is_lacking = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    for row in np.flatnonzero(is_lacking).tolist():
        if not has_centre[row] or len(re.findall(r"[\d.]+", texts[row])) > 3:
            raise report.error(f"{texts[row][:40]!r} is not WKT", f"row {lines[row]}")
    is_centre = has_centre & (is_lacking | (shapely.get_type_id(shapes) == 0))
    if not is_centre.all():
        crs = one_crs(report, codes) or _stated_crs(table, block)
        shapes = in_degrees(report, shapes, crs)
    shapes[is_centre] = shapely.points(centres[is_centre])
    return shapes


def _report_columns(table: Table, columns: dict[str, int], header: list[str]) -> None:
    for field, at in columns.items():
        field = _AXES.get(field, field)
        unit = " [rad]" if _is_in_radians(header[at]) else " [°]"
        table.report.used[table.header[at]] = field + (unit if field in HEMISPHERES else "")
    table.report.leave_out(name for at, name in enumerate(header) if at not in columns.values())


def _other_columns(header: list[str], columns: dict[str, int], request: Request) -> dict[str, int]:
    """Those that are needed beside the place. Spaces keep those of one name apart."""
    others: dict[str, int] = {}
    for at, name in enumerate(header):
        if at not in columns.values() and request.needs(name):
            others[name + " " * header[at + 1 :].count(name)] = at
    return others


def rows_of_table(table: Table, request: Request) -> Rows:
    """The first rows tell what the columns hold. Then all are read, a block at a time."""
    blocks = iter(lambda: list(itertools.islice(table.rows, _ROWS_AT_ONCE)), [])
    first = next(blocks, [])
    sample = [_cells(first, at) for at in range(len(table.header))]
    columns = place_columns(table, sample, request)
    header = _take_units(table, first, columns, request) if first else table.header
    if not first:
        raise table.report.error("there are no rows below the header")
    _report_columns(table, columns, header)
    numeric = [at for field, at in columns.items() if field not in ("shape", "pair")]
    numeric += [at for at, name in enumerate(header) if request.is_number(name)]
    decimals = "".join(row[at] for at in numeric for _, row in first)
    numbers = Numbers(table.report.path, decimals)
    others = _other_columns(header, columns, request)

    lines: list[int] = []
    places = []
    cells: dict[str, list[str]] = {name: [] for name in others}
    for block in itertools.chain([first], blocks):
        lines += [line for line, _ in block]
        points = _points(table, block, columns, header, numbers)
        places.append(
            _shapes(table, block, columns["shape"], points) if "shape" in columns else points
        )
        for name, at in others.items():
            cells[name] += _cells(block, at)
    asides = "\n".join(table.asides)
    return Rows(
        "row", np.array(lines), np.concatenate(places), cells, asides, decimals, table.guessed
    )


def read_place_table(report: ImportReport, request: Request) -> Rows:
    """From a text file or a workbook."""
    table = read_table(report, KnownNames(), request.encoding, request.sheet, request.columns)
    if table is None:
        raise report.error(
            f"found no header with latitude_deg and longitude_deg; {header_advice(report)}"
        )
    return rows_of_table(table, request)
