"""A channel file's fields from a table with one row per link."""

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np

from satprecode._utils.errors import InputError
from satprecode.io.channels.fields import (
    ChannelData,
    Ids,
    Options,
    check_size,
    checked_values,
    choose_kind,
)
from satprecode.io.channels.names import (
    AXES,
    IDS,
    SPELLINGS,
    enter_fields,
    field_named,
    is_main_spelling,
    unit_of,
)
from satprecode.io.import_report import ImportReport
from satprecode.io.tables.cells import Numbers, only_units
from satprecode.io.tables.reading import Table, read_table
from satprecode.io.tables.writing import from_text
from satprecode.io.text import clean, name_key, plain_number, warn_of_code_page

_ROWS_AT_ONCE = 20_000
_MAX_ID_LENGTH = 200
# How km, m, radians, degrees and "linear" begin.
_OTHER_UNITS = {"km", "m", "ra", "de", "li"}


def _with_units(table: Table) -> Table:
    """A row of units below the header joins the names, as in ``sat_x`` and ``km``."""
    numeric = [at for at, name in enumerate(table.header) if field_named(name) in AXES]
    top = list(itertools.islice(table.rows, 1))
    if not top or not only_units([top[0][1][at] for at in numeric]):
        return table._replace(rows=itertools.chain(top, table.rows))
    header, (line, units) = list(table.header), top[0]
    for at in numeric:
        name, unit = header[at], clean(units[at])
        own = unit_of(name)[0]
        if field_named(f"{name} {unit}"):
            header[at] = f"{name} {unit}".strip()
        elif "bit" in own or (own and name_key(unit)[:2] in _OTHER_UNITS - {own[:2]}):
            place = f"{table.report.path}, row {line}"
            raise InputError(f"{place}: {name} cannot be in {unit}; give it in {own}")
    table.report.skipped["row of units"] += 1
    return table._replace(header=header)


def _places(report: ImportReport, header: list[str]) -> dict[str, int]:
    """The column of each of our fields."""
    found: dict[str, int] = {}
    for at, name in sorted(enumerate(header), key=lambda item: not is_main_spelling(item[1])):
        field = field_named(name) or ""
        if field in found and is_main_spelling(name) == is_main_spelling(header[found[field]]):
            raise InputError(f"{report.path}: {field} is there twice")
        if field in found:
            report.left_out[name] = "given twice"
        elif field in AXES or field in IDS:
            found[field] = at
    return found


def _columns(
    path: Path, table: Table, columns: dict[str, int]
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray], dict[str, dict[str, int]]]:
    """Line numbers; each column as numbers or codes; its empty cells; and what the codes mean."""
    lines: list[np.ndarray] = []
    parts: dict[str, list[np.ndarray]] = {name: [] for name in columns}
    blanks: dict[str, list[np.ndarray]] = {name: [] for name in columns if name in AXES}
    codes: dict[str, dict[str, int]] = {name: {} for name in columns if name in IDS}
    numbers = None
    while block := list(itertools.islice(table.rows, _ROWS_AT_ONCE)):
        lines.append(np.array([line for line, _ in block]))
        cells = {name: [row[at] for _, row in block] for name, at in columns.items()}
        numbers = numbers or Numbers(path, "".join("".join(cells[name]) for name in blanks))
        for name, known in codes.items():
            parts[name].append(np.array([known.setdefault(c, len(known)) for c in cells[name]]))
        for name in blanks:
            values = numbers.column(name, cells[name], lines[-1].tolist())
            blank = np.isnan(values)
            blank[blank] = [not plain_number(cells[name][i]) for i in np.flatnonzero(blank)]
            parts[name].append(values)
            blanks[name].append(blank)
    if not lines:
        raise InputError(f"{path}: there are no rows below the header")
    whole, empty = ({n: np.concatenate(p) for n, p in kind.items()} for kind in (parts, blanks))
    return np.concatenate(lines), whole, empty, codes


def _natural(text: str) -> tuple[list[int | str], str]:
    pieces = re.split(r"(\d+)", text.casefold())
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], text


def _loosely(text: str) -> list[int | str]:
    """What ids share that differ only as typing slips do: in case, punctuation or leading zeros."""
    return [name_key(piece) if isinstance(piece, str) else piece for piece in _natural(text)[0]]


def _rank_ids(
    report: ImportReport, name: str, cells: list[str], codes: np.ndarray, lines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ids in natural order, so that row order does not matter, and each row's rank."""
    texts = [from_text(clean(cell)) for cell in cells]
    for code, text in enumerate(texts):
        if not 0 < len(text) <= _MAX_ID_LENGTH:
            fault = f"is over {_MAX_ID_LENGTH} characters long" if text else "is empty"
            raise InputError(f"{report.path}, row {lines[codes == code][0]}: {name} {fault}")
    whole = [re.fullmatch(r"(0|[1-9][0-9]{0,14})([.,]0{1,2})?", plain_number(t)) for t in texts]
    if all(whole):
        ids, rank = np.unique([int(match[1]) for match in whole if match], return_inverse=True)
        return ids, rank[codes]
    order = sorted(set(texts), key=_natural)
    for first, second in itertools.pairwise(sorted(order, key=_loosely)):
        if _loosely(first) == _loosely(second):
            report.warn(f"{name} {first!r} and {name} {second!r} are taken to be different")
            break
    position = {text: i for i, text in enumerate(order)}
    return np.array(order), np.array([position[text] for text in texts])[codes]


def _within_drops(drop: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """Each row's position among the distinct ranks of its drop."""
    size = rank.max() + 1
    pairs, position = np.unique(drop * size + rank, return_inverse=True)
    return position - np.searchsorted(pairs, drop * size)


def read_link_table(path: Path, options: Options) -> ChannelData:
    """From a text file or a workbook."""
    table = read_table(ImportReport(path), SPELLINGS, options.encoding, options.sheet)
    if table is None:
        raise InputError(f"{path}: found no header with the fields user, satellite and gain_db")
    return from_link_table(path, table, options)


def from_link_table(path: Path, table: Table, options: Options) -> ChannelData:
    """Drops are padded to the largest with links that carry nothing."""
    table, report = _with_units(table), table.report
    columns = _places(report, table.header)
    kind, wanted = choose_kind(report, columns, table.header, options.kind)
    enter_fields(report, {name: table.header[at] for name, at in columns.items()}, [*wanted, *IDS])
    report.leave_out(table.header)
    columns = {name: at for name, at in columns.items() if name in wanted or name in IDS}
    for name in IDS[1:]:
        if name not in columns:
            raise InputError(f"{path}: the field {name} is missing")
    lines, cells, blank, codes = _columns(path, table, columns)
    ranked = {n: _rank_ids(report, n, list(known), cells[n], lines) for n, known in codes.items()}
    report.rows = len(lines)
    values = {name: cells[name] * unit_of(table.header[columns[name]])[1] for name in blank}
    values = checked_values(path, kind, values, lambda _, index: f"row {lines[index]}", blank)
    if table.guessed:
        warn_of_code_page(path, itertools.chain(*codes.values()), "give the encoding")

    drop_ids, drop = ranked.get("drop", (np.zeros(1, int), np.zeros(len(lines), int)))
    index = {"d": drop, **{name[0]: _within_drops(drop, ranked[name][1]) for name in IDS[1:]}}
    size = {axis: int(position.max()) + 1 for axis, position in index.items()}
    sparse = options.fleet and kind == "positions"
    check_size(path, size["d"], size["u"], size["s"], sparse)

    def spread(axes: str, value: np.ndarray, fill: object, rows: Any = ...) -> np.ndarray:
        """The rows' values on their axes. Where rows share a place, the last one stays."""
        grid = np.full([size[axis] for axis in axes], fill, value.dtype)
        grid[tuple(index[axis][rows] for axis in axes)] = value[rows]
        return grid

    keys = (index["d"] * size["s"] + index["s"]) * size["u"] + index["u"]
    listed, from_end, same = np.unique(keys[::-1], return_index=True, return_inverse=True)
    last_line = lines[::-1][from_end][same][::-1]
    if (twice := last_line != lines).any():
        row = twice.argmax()
        link = ", ".join(f"{name} {own[rank[row]]}" for name, (own, rank) in ranked.items())
        hint = "" if "drop" in ranked else "; several drops need a drop column"
        raise InputError(
            f"{path}, row {last_line[row]}: duplicate link ({link}), also in row {lines[row]}{hint}"
        )

    fields = {}
    values.setdefault("gain_db", np.full(len(lines), np.nan))  # It marks the links that are listed.
    for name, value in values.items():
        axes, given = AXES[name], ~np.isnan(value)
        if sparse and axes == "dus":
            fields[name] = value[::-1][from_end]
            continue
        fill = {"gain_db": -np.inf, "theta_x": 0, "theta_y": 0}.get(name, np.nan)
        fields[name] = spread(axes, value, fill, ... if axes == "dus" else given)
        place = tuple(index[axis] for axis in axes)
        if (differs := given & (fields[name][place] != value)).any():
            row = differs.argmax()
            other = spread(axes, lines, 0, given)[place][row]
            owner = "user" if "u" in axes else "satellite"
            raise InputError(
                f"{path}, row {lines[row]}: {name} differs from row {other}, for the same {owner}"
            )
    padded = [
        spread("d" + name[0], known[rank], "" if known.dtype.kind == "U" else -1)
        for name, (known, rank) in ((name, ranked[name]) for name in IDS[1:])
    ]
    ids = Ids(drop_ids, *padded)
    return ChannelData(kind, fields, ids, report, listed=listed if sparse else None)
