"""The terminals of a service: drawn at random, or read from a table."""

import dataclasses
import itertools
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from satprecode.checks import check_int
from satprecode.errors import InputError
from satprecode.io.cells import Numbers, only_units
from satprecode.io.disk import PathLike, readable_file
from satprecode.io.tables import Table, from_text, read_table
from satprecode.io.text import clean, name_key, warn_of_code_page
from satprecode.scenario import Region
from satprecode.scenario.geometry import Array, latitude_longitude, vertical
from satprecode.seeding import generator

MAX_TERMINALS = 200_000
# Where the scenario's region has no centre: western Europe, well inside the paper's orbits.
_DEFAULT_CENTRE = (46.0, 8.0)
# Of several spellings in one header, the first here counts.
_SPELLINGS = {
    "id": ("id", "terminalid", "userid", "terminal", "user", "name"),
    "latitude_deg": ("latitudedeg", "latitude", "latdeg", "lat", "latitudedegn", "latitudedegrees"),
    "longitude_deg": (
        *("longitudedeg", "longitude", "londeg", "lon", "long", "lng"),
        *("longitudedege", "longitudedegrees"),
    ),
    "weight": ("weight",),
}
_RANGES = {"latitude_deg": (-90, 90), "longitude_deg": (-180, 360), "weight": (0, 1e12)}
_SUMMARY_ROWS = ("total", "totals", "grandtotal", "subtotal", "sum", "average", "mean")
_HEMISPHERES = {"latitude_deg": "NS", "longitude_deg": "EW"}


class Terminals(NamedTuple):
    """Each field has one entry a terminal."""

    id: list[str]
    latitude_deg: Array
    longitude_deg: Array
    weight: Array

    @property
    def up(self) -> Array:
        return vertical(np.radians(self.latitude_deg), np.radians(self.longitude_deg))


def _columns(path: Path, table: Table) -> dict[str, int]:
    keys, columns = [name_key(name) for name in table.header], {}
    for field, spellings in _SPELLINGS.items():
        given = [key for key in spellings if key in keys]
        if sum(map(keys.count, given[:1] if field == "id" else given)) > 1:
            raise InputError(f"{path}: {field} is there twice")
        if given:
            columns[field] = keys.index(given[0])
        elif field != "weight":
            has = ", ".join(repr(name[:30]) for name in table.header[:20])
            raise InputError(f"{path}: the field {field} is missing; the file has {has}")
    return columns


def _signed(path: Path, name: str, cell: str, line: int) -> str:
    """A coordinate such as ``6.1° W`` as a plain number."""
    match = re.fullmatch(
        r"([NSEW]?)\s*([^NSEW°]*(?:E[-+]?\d+)?)\s*°?\s*([NSEW]?)", clean(cell).upper()
    )
    if (
        not match
        or name not in _HEMISPHERES
        or (match[1] and match[3])
        or not re.search(r"\d", cell)
    ):
        return cell
    letter = match[1] or match[3]
    if letter not in _HEMISPHERES[name]:
        raise InputError(
            f"{path}, row {line}: {name} = {clean(cell)!r}; are latitude and longitude swapped?"
        )
    return "-" * (letter in ("S", "W")) + match[2]


def _values(path: Path, name: str, cells: list[str], lines: list[int], numbers: Numbers) -> Array:
    texts = [_signed(path, name, cell, line) for cell, line in zip(cells, lines, strict=True)]
    values = numbers.column(name, texts, lines)
    if name == "weight":
        values[[not clean(cell) for cell in cells]] = 1
    low, high = _RANGES[name]
    for row in np.flatnonzero(~((values >= low) & (values <= high)))[:1]:
        fault = f"= {clean(cells[row])[:40]} must lie from {low:g} to {high:g}"
        swapped = name == "latitude_deg" and abs(values[row]) <= 360
        fault += "; are latitude and longitude swapped?" * bool(swapped)
        raise InputError(
            f"{path}, row {lines[row]}: {name} {fault if clean(cells[row]) else 'is empty'}"
        )
    return values


def read_terminals(
    path: PathLike, encoding: str | None = None, sheet: str | None = None
) -> Terminals:
    """A table with ``id``, ``latitude_deg``, ``longitude_deg`` and optionally ``weight``."""
    file = readable_file(path)
    table = read_table(file, [key for keys in _SPELLINGS.values() for key in keys], encoding, sheet)
    if table is None:
        raise InputError(f"{file}: found no header with id, latitude_deg and longitude_deg")
    columns = _columns(file, table)
    rows = list(itertools.islice(table.rows, MAX_TERMINALS + 2))
    if rows and only_units([rows[0][1][columns[name]] for name in _HEMISPHERES]):
        del rows[0]
    if not 0 < len(rows) <= MAX_TERMINALS:
        raise InputError(f"{file}: must have from 1 to {MAX_TERMINALS} rows below the header")
    lines = [line for line, _ in rows]
    cells = {name: [row[at] for _, row in rows] for name, at in columns.items()}

    first_line: dict[str, int] = {}
    for line, name in zip(lines, (from_text(clean(cell)) for cell in cells.pop("id")), strict=True):
        if not name or name in first_line:
            fault = f"{name[:40]!r} is repeated from row {first_line[name]}" if name else "is empty"
            raise InputError(f"{file}, row {line}: id {fault}")
        first_line[name] = line
        if name_key(name) in _SUMMARY_ROWS:
            raise InputError(
                f"{file}, row {line}: {name!r} is a summary, not a terminal; remove or rename it"
            )
    if table.guessed:
        warn_of_code_page(file, first_line, "give the encoding")
    numbers = Numbers(file, "".join("".join(column) for column in cells.values()))
    values = {name: _values(file, name, column, lines, numbers) for name, column in cells.items()}
    if not values.setdefault("weight", np.ones(len(lines))).any():
        raise InputError(f"{file}: every weight is 0")
    return Terminals(list(first_line), **values)


def load_terminals(
    terminals: int | PathLike, region: Region, seed: int, encoding: str | None, sheet: str | None
) -> Terminals:
    """Those of a table, or so many in the region."""
    if isinstance(terminals, str | os.PathLike):
        return read_terminals(terminals, encoding, sheet)
    count = check_int("terminals, unless it is a file,", terminals, 1, MAX_TERMINALS)
    if region.latitude_deg is None:
        region = dataclasses.replace(
            region, latitude_deg=_DEFAULT_CENTRE[0], longitude_deg=_DEFAULT_CENTRE[1]
        )
    places = latitude_longitude(region.draw(generator(seed, "terminals"), count, 90)[1])
    return Terminals([str(number) for number in range(count)], *places, np.ones(count))
