"""Spreadsheets (.xlsx, .xls, .xlsb and .ods), as text. Formulas give their stored results."""

import csv
import io
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from defusedxml.ElementTree import fromstring
from python_calamine import CalamineWorkbook

from satprecode._utils import limits
from satprecode._utils.errors import InputError

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# The reader holds a sheet's whole rectangle in memory, at about this many bytes a cell.
_BYTES_PER_CELL = 64
_LAST_CELL = re.compile(rb'dimension ref="\w+:([A-Z]+)(\d+)"')


def is_workbook(path: Path) -> bool:
    """By the content, whatever the file is called."""
    with path.open("rb") as file:
        head = file.read(4)
    if head != b"PK\x03\x04":
        return head == _OLD_EXCEL
    try:
        with zipfile.ZipFile(path) as archive:
            return not {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())
    except zipfile.BadZipFile:
        return path.suffix.lower() in (".xlsx", ".xlsm", ".xlsb", ".ods")


def _cell(value: object) -> str:
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return f"{value:.0f}" if whole else " ".join(str(value).splitlines())


class Sheet(NamedTuple):
    """``text`` has tabs between the cells, and a line for every row."""

    text: str
    hidden_rows: int


def _sheet_sources(path: Path) -> dict[str, bytes]:
    """The XML of each sheet of an .xlsx file, by name. Other formats have none.

    A small archive can unpack to a huge one, and one far cell makes a huge rectangle.
    """
    if not zipfile.is_zipfile(path):
        return {}
    job = (f"{path}: reading it", "save the table's sheet as CSV")
    with zipfile.ZipFile(path) as archive:
        limits.require_memory(8 * sum(member.file_size for member in archive.infolist()), *job)
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        files = {link.get("Id"): "xl/" + link.get("Target").removeprefix("/xl/") for link in links}
        sources = {
            sheet.get("name"): archive.read(files[value])
            for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            for key, value in sheet.items()
            if key.endswith("}id")
        }
    corners = (_LAST_CELL.search(source[:4096]) for source in sources.values())
    cells = sum(_column_number(corner[1]) * int(corner[2]) for corner in corners if corner)
    limits.require_memory(8 * sum(map(len, sources.values())) + _BYTES_PER_CELL * cells, *job)
    return sources


def _column_number(letters: bytes) -> int:
    return sum((c - 64) * 26**i for i, c in enumerate(reversed(letters)))


def _mark_unknown(rows: list[list[Any]], source: bytes) -> None:
    """The reader gives an error, or a formula that was never worked out, as an empty cell."""
    if not re.search(rb'<f[ >/]|t="e"', source):
        return
    for cell in re.finditer(rb'<c (?=[^>]*r="([A-Z]+)(\d+)")([^>]*(?<!/))>(.*?)</c>', source, re.S):
        stored = re.search(rb"<v[^>/]*>([^<]+)", cell[4])
        if b't="e"' in cell[3] or (b"<f" in cell[4] and not stored and b't="str"' not in cell[3]):
            row, column = int(cell[2]), _column_number(cell[1])
            rows += [[] for _ in range(row - len(rows))]
            rows[row - 1] += [""] * (column - len(rows[row - 1]))
            rows[row - 1][column - 1] = (
                stored[1].decode() if stored else "=a formula with no stored result"
            )


def read_sheets(path: Path) -> dict[str, Sheet]:
    sheets = {}
    try:
        sources = _sheet_sources(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            for name in book.sheet_names:
                rows = book.get_sheet_by_name(name).to_python(False)
                text = io.StringIO()
                _mark_unknown(rows, source := sources.pop(name, b""))
                csv.writer(text, delimiter="\t").writerows(map(_cell, row) for row in rows)
                hidden = re.findall(rb'<row [^>]*hidden="(?:1|true)"[^>]*(?<!/)><c', source)
                sheets[name] = Sheet(text.getvalue(), len(hidden))
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic of the reader is no `Exception`.
        reason = (str(error).splitlines() or [type(error).__name__])[0][:100]
        raise InputError(f"{path}: a damaged or protected workbook ({reason})") from None
    return sheets
