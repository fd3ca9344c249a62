"""What a file says of its places: a terminal's weight and demand, and a zone's limit and radius."""

import re

import numpy as np

from satprecode._utils.checks import suggestion
from satprecode._utils.limits import MAX_DEMAND
from satprecode.io.demands import DEMAND_UNITS, IN_MBIT_S, WORDS
from satprecode.io.geo.coordinates import HEMISPHERES
from satprecode.io.geo.names import field_of
from satprecode.io.geo.rows import Request, Rows
from satprecode.io.import_report import ImportReport, listed
from satprecode.io.tables.cells import Numbers
from satprecode.io.text import clean, name_key, name_words

LIMIT_RANGE_DB = (-300.0, 0.0)
_SHAPEFILE_NAME_LENGTH = 10
_MAX_WEIGHT = 1e12
# A larger disc could hold both poles.
_MAX_RADIUS_KM = 9000
_METRES = {
    "kms?|kilomet(er|re)s?": 1000.0,
    "m|met(er|re)s?": 1.0,
    "nmi?|nautical ?(miles?)?": 1852.0,
    "mi|miles?": 1609.344,
    "ft|feet": 0.3048,
    "deg(rees?)?": 111_700.0,
}
_POPULATION = (
    r"\w*pop\w*|^z$|^value$|^band$|^dn$|density|inhabitants|residents|people|persons|households"
    r"|count|users|subscribers|demand|traffic"
)
_HTML_TAGS = re.compile(r"(?:(?:<[^<>]*>|&lt;.{0,200}?&gt;)\s*)+")
# A level in dB that stands before its unit, or after a word for a limit.
_LIMIT_IN_TEXT = re.compile(
    r"(?i)[-−–] ?\d{2,3}([.,]\d+)?\s*dB[^\s<]*"
    r"|(flux|pfd|limit|thresh|dBW).{0,60}?(?<![\w.])[-−–]\d{2,3}\b"
)


def check_range(
    report: ImportReport, rows: Rows, name: str, values: np.ndarray, low: float, high: float
) -> None:
    """Refuses the first value outside it. A coordinate must be given, and others may be NaN."""
    is_angle = name in HEMISPHERES
    for row in np.flatnonzero((values < low) | (values > high) | (np.isnan(values) & is_angle))[:1]:
        value = values[row]
        fault = f"= {value:.10g} must lie from {low:g} to {high:g}"
        if not np.isfinite(value):
            fault = "is empty or not a number" if np.isnan(value) else "is not a finite number"
        elif is_angle and abs(value) > 360:
            fault += "; it may be in metres, so state its crs, or save it as EPSG:4326"
        elif name == "latitude_deg":
            fault += "; are latitude and longitude swapped?"
        raise report.error(f"{name} {fault}", f"{rows.unit} {rows.lines[row]}")


def _numbers(report: ImportReport, rows: Rows, field: str, cells: list[str]) -> np.ndarray:
    """NaN stands for an empty cell, so one that says "NaN" becomes infinite, and is refused."""
    values = Numbers(report.path, rows.sample, rows.unit).column(field, cells, rows.lines.tolist())
    values[[row for row in np.flatnonzero(np.isnan(values)) if clean(cells[row])]] = np.inf
    return values


def weights(report: ImportReport, rows: Rows, request: Request) -> np.ndarray:
    """Each terminal's weight. An empty cell is 1 under ``weight``, and 0 in a named column."""
    named = request.weight_column
    columns = list(filter(request.is_weight, rows.cells))
    if named is not None and not columns:
        hint = suggestion(str(named), report.left_out)
        raise report.error(f"it has no column {named!r} for the weights{hint}")
    if not columns and (likely := report.unknown(_POPULATION)):
        report.warn(
            f"all places weigh the same, as {listed(map(repr, likely))} is left out; to weigh "
            f"them by it, give {report.setting('weight_column', likely[0])}"
        )
    values = np.full(len(rows.lines), 1.0 if named is None else 0.0)
    for name in columns:
        own = _numbers(report, rows, "weight", rows.cells[name])
        check_range(report, rows, "weight", own, 0, _MAX_WEIGHT)
        values = np.where(np.isnan(own), values, own)
        report.use(name, "weight")
    return values


def demands_mbit_s(
    report: ImportReport, rows: Rows, request: Request, bandwidth_mhz: float
) -> np.ndarray | None:
    """Each terminal's demand, with NaN for an empty cell, if the file has any."""
    columns = list(filter(request.is_demand, rows.cells))
    if not columns:
        return None
    name, *others = columns
    if others:
        raise report.error(f"{listed(map(repr, columns))} each give a demand; keep one")
    if name_key(name) in WORDS:
        report.warn(
            f"{name!r} has no unit, and is read in bit/s/Hz; call it demand_mbit_s or "
            f"demand_bit_s_hz, or give {report.setting('weight_column', name)} if it is no rate"
        )
    unit = DEMAND_UNITS[name_key(name)]
    factor = IN_MBIT_S.get(unit, bandwidth_mhz)
    values = _numbers(report, rows, name, rows.cells[name])
    check_range(report, rows, name, values, 0, MAX_DEMAND * bandwidth_mhz / factor)
    report.use(name, f"demand [{unit}]")
    return factor * values


def _seems_a_level(name: str, cells: list[str]) -> bool:
    """Whether a column holds only what could be flux limits. Natural Earth writes −99 for none."""
    written = [cell for cell in set(cells) if cell.strip() not in ("", "-99")]
    is_longitude = re.search("lon|lng|^x|x$|xm(in|ax)|west|east", name_key(name))
    is_level = (re.fullmatch(r"\s*[-−]([89]\d|[12]\d\d)([.,]\d+)?\s*", cell) for cell in written)
    return bool(written) and not is_longitude and all(is_level)


def _warn_of_unread_limits(report: ImportReport, rows: Rows, lacking: np.ndarray) -> None:
    """A limit in prose may be in any unit and for any band, so it is not taken, but shown."""
    rest = {name: cells for name, cells in rows.cells.items() if name not in report.used}
    places = np.flatnonzero(lacking).tolist()
    texts = {"its text": rows.asides}
    texts |= {repr(name): "\n".join([cells[n] for n in places]) for name, cells in rest.items()}
    advice = "which is not read as a limit; give it in dBW/m²/MHz, in a field flux_limit_db"
    for where, text in texts.items():
        has_minus = any(sign in text for sign in "-−–")
        if has_minus and (found := _LIMIT_IN_TEXT.search(_HTML_TAGS.sub(" ", text))):
            report.warn(f"{where} says {' '.join(found[0].split())!r}, {advice}")
    for name, cells in rest.items():
        if _seems_a_level(name, cells):
            report.left_out[name] = "perhaps a flux limit"
            report.warn(f"{name!r} may hold a flux limit, {advice}")


def _warn_of_other_units(report: ImportReport, rows: Rows, name: str) -> None:
    """Warn of any sign that the limits in this column are not in dBW/m²/MHz."""
    is_cut = len(name) == _SHAPEFILE_NAME_LENGTH and name.endswith(("_", "_d", "_db"))
    signs = ["its name seems cut short"] if is_cut else []
    for other, cells in rows.cells.items():
        if re.search("units?$", name_key(other)):
            units = {cell for cell in cells if "db" in cell.lower()}
            if units:
                report.use(other, "the unit of the limit")
            wrong = [unit for unit in units if field_of(f"limit {unit}") != "flux_limit_db"]
            signs += [f"{other!r} says {unit!r}" for unit in sorted(wrong)[:1]]
        elif re.search("bandwidth|^(ref)?bw", name_key(other)):
            signs.append(f"{other!r} may give another bandwidth")
    for sign in signs:
        report.warn(f"{name!r} is read in dBW/m²/MHz, though {sign}; convert it if that is wrong")


def flux_limits(report: ImportReport, rows: Rows) -> np.ndarray:
    """Each zone's own limit in dBW/m²/MHz, or NaN. Of several, the strictest counts."""
    values = np.full(len(rows.lines), np.nan)
    for name in (name for name in rows.cells if field_of(name) == "flux_limit_db"):
        own = _numbers(report, rows, "flux_limit_db", rows.cells[name])
        check_range(report, rows, "flux_limit_db", own, *LIMIT_RANGE_DB)
        values = np.fmin(values, own)
        report.use(name, "flux_limit_db")
        _warn_of_other_units(report, rows, name)
    if np.isnan(values).any():
        _warn_of_unread_limits(report, rows, np.isnan(values))
    return values


def _metres_in(text: str) -> float:
    """The length of the unit that a name or a cell gives, or NaN."""
    words = re.sub(r"radius|buffer|^r(ad)?(?=k?m$)", " ", " ".join(name_words(text)))
    units = (metres for unit, metres in _METRES.items() if re.search(rf"\b({unit})\b", words))
    return next(units, np.nan)


def _guessed_unit(report: ImportReport, rows: Rows, name: str, sizes: np.ndarray) -> float:
    """Of radii that have none. Leaflet and GPS units write metres, and people kilometres."""
    largest = sizes.max()
    is_circle = any("circle" in map(str.lower, cells) for cells in rows.cells.values())
    in_metres = rows.unit == "feature" or largest >= 1000
    if largest <= _MAX_RADIUS_KM and not (in_metres and is_circle):
        taken, other = ("metres", "km") if in_metres else ("kilometres", "m")
        report.warn(
            f"{name!r} has no unit, and is read in {taken}; call it radius_{other} if that is wrong"
        )
    return 1.0 if in_metres else 1000.0


def _radii_in(report: ImportReport, rows: Rows, name: str) -> np.ndarray:
    """The unit may be in the cell, in a column of its own, or in the column's name."""
    split = [re.fullmatch(r"(?s)(.*?\d)\s*([^\W\d][\w ]*)\.?", clean(c)) for c in rows.cells[name]]
    split = [found if found and _metres_in(found[2]) > 0 else None for found in split]
    texts = [found[1] if found else c for found, c in zip(split, rows.cells[name], strict=True)]
    sizes = _numbers(report, rows, name, texts)
    units = np.array([_metres_in(found[2]) if found else _metres_in(name) for found in split])
    for other in (n for n in rows.cells if re.fullmatch("(radius|buffer)?units?", name_key(n))):
        stated = np.array(list(map(_metres_in, rows.cells[other])))
        if (stated > 0).any():
            units = np.where(np.isnan(units), stated, units)
            report.use(other, "the unit of the radius")
    if (lacking := np.isnan(units) & (sizes > 0)).any():
        units[lacking] = _guessed_unit(report, rows, name, sizes[lacking])
    radii = sizes * np.nan_to_num(units, nan=1)
    check_range(report, rows, "the radius in km", radii / 1000, 0, _MAX_RADIUS_KM)
    return radii


def radii_m(report: ImportReport, rows: Rows) -> np.ndarray:
    """Each zone's radius, or 0. Of several, the largest counts."""
    values = np.zeros(len(rows.lines))
    for name in (name for name in rows.cells if field_of(name) == "radius_m"):
        values = np.fmax(values, _radii_in(report, rows, name))
        report.use(name, "radius")
    return values
