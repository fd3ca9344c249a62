"""Spreadsheets (.xlsx, .xls, .xlsb and .ods), as text. Formulas give their stored results."""

import csv
import io
import re
import zipfile
from pathlib import Path

from python_calamine import CalamineWorkbook

from satprecode import limits
from satprecode.errors import InputError

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# The reader holds a sheet's whole rectangle in memory, at about this many bytes a cell.
_BYTES_PER_CELL = 64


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


def _check_size(path: Path) -> None:
    """A small archive can unpack to a huge one, and one far cell makes a huge rectangle."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        needed = 8 * sum(member.file_size for member in archive.infolist())
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/sheet")):
            with archive.open(name) as sheet:
                corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
            if corner:
                columns = sum((c - 64) * 26**i for i, c in enumerate(reversed(corner[1])))
                needed += _BYTES_PER_CELL * columns * int(corner[2])
    limits.require_memory(needed, f"{path}: reading it", "save the table's sheet as CSV")


def _cell(value: object) -> str:
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return f"{value:.0f}" if whole else " ".join(str(value).splitlines())


def sheets_as_text(path: Path) -> dict[str, str]:
    """Each sheet by name, with tabs between the cells and a line for every row."""
    sheets = {}
    try:
        _check_size(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            for name in book.sheet_names:
                rows, text = book.get_sheet_by_name(name).to_python(False), io.StringIO()
                csv.writer(text, delimiter="\t").writerows(map(_cell, row) for row in rows)
                sheets[name] = text.getvalue()
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic of the reader is no `Exception`.
        reason = (str(error).splitlines() or [type(error).__name__])[0][:100]
        raise InputError(f"{path}: a damaged or protected workbook ({reason})") from None
    return sheets
