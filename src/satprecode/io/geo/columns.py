"""Which columns of a table give the place."""

import re
from collections.abc import Sequence

from satprecode.io.geo.coordinates import HEMISPHERES
from satprecode.io.geo.names import PARTS, field_of
from satprecode.io.geo.rows import Request
from satprecode.io.import_report import ImportReport
from satprecode.io.tables.reading import Table
from satprecode.io.text import clean, name_key

# The ways of giving a point, of which the first that a table has counts.
_FORMS = (tuple(HEMISPHERES), ("shape",), ("pair",), ("y", "x"), ("northing", "easting"))
_OUTLINE = re.compile(
    r"""(?i)\s*((SRID=\d+;\s*)?\w*(POLYGON|STRING|MULTIPOINT|COLLECTION|CURVE|SURFACE)[\sZM]*\("""
    r"|\{.*(Polygon|LineString)|0[01]0[02-7]0{4}[0-9A-F]{40})"
)
_NOT_A_PLACE = ("weight", "demand", "flux_limit_db", "radius_m", "crs")

Sample = Sequence[Sequence[str]]


def _is_part(part: str, name: str, cells: Sequence[str], degrees: Sequence[str]) -> bool:
    """Whether a column such as ``h`` or ``m`` holds that part of an angle, and not a height."""
    if not re.fullmatch(PARTS[part], name_key(name)):
        return False
    if part != "hemisphere":
        return len(name_key(name)) > 1 or not any(re.search(r"[.,]\d*[1-9]", c) for c in degrees)
    written = [name_key(cell) for cell in cells if clean(cell)]
    sides = sum(
        key in ("", "n", "s", "e", "w", "north", "south", "east", "west") for key in written
    )
    return 2 * sides >= len(written)


def _fields(table: Table, sample: Sample) -> list[str | None]:
    """What each column holds, by its name and by the angle that stands before it."""
    fields: list[str | None] = []
    angle = None
    degrees: Sequence[str] = ()
    sides = {letters.lower(): name for name, letters in HEMISPHERES.items()}
    for name, cells in zip(table.header, sample, strict=True):
        field = field_of(name)
        if field is None and name_key(name) in sides:  # NS and EW may stand anywhere.
            field = f"{sides[name_key(name)]} hemisphere"
        if field is None and angle:
            parts = (part for part in PARTS if _is_part(part, name, cells, degrees))
            field = next((f"{angle} {part}" for part in parts), None)
        angle = next((one for one in HEMISPHERES if str(field).startswith(one)), None)
        degrees = cells if field == angle else degrees
        fields.append(field)
    return fields


def _outline_column(table: Table, sample: Sample) -> int | None:
    """The column that holds lines or areas, whatever it is called."""
    found = [at for at, cells in enumerate(sample) if any(map(_OUTLINE.match, cells))]
    found.sort(key=lambda at: field_of(table.header[at]) != "shape")
    if len(found) > 1:
        used, other = (table.header[at] for at in found[:2])
        table.report.warn(f"both {used!r} and {other!r} hold shapes, and only the first is read")
    return found[0] if found else None


def place_columns(table: Table, sample: Sample, request: Request) -> dict[str, int]:
    """The number of each column that gives the place, by its field.

    Args:
        sample: the first cells of each column.
    """
    report = table.report
    outline = _outline_column(table, sample) if request.zones else None
    fields = _fields(table, sample)
    columns = {f: at for at, f in enumerate(fields) if f and f not in _NOT_A_PLACE}
    if outline is not None:
        columns["shape"] = outline
    forms = [form for form in _FORMS if set(form) <= columns.keys()]
    if not forms:
        has = ", ".join(repr(name[:30]) for name in table.header[:20])
        missing = next(name for name in HEMISPHERES if name not in columns)
        raise report.error(
            f"the field {missing} is missing; the file has {has}; {header_advice(table.report)}"
        )
    # A zone's shape goes before its centre, which then stands in only where a row has no shape.
    chosen = {*forms[0], *(["shape"] if request.zones else [])}
    for field in [field for field in columns if field.split()[0] not in chosen]:
        report.left_out[table.header[columns.pop(field)]] = "other columns give the place"
    for field in [*columns, *([] if request.zones else ["weight"])]:
        if fields.count(field) > 1 and not (field == "shape" and outline is not None):
            raise report.error(f"{field} is there twice")
    return columns


def header_advice(report: ImportReport) -> str:
    setting = report.setting("columns", "name,lat,lon")
    return f"for a table without a header, name its columns, as in {setting}"
