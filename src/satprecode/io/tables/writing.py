"""Writing tables so that a spreadsheet takes no text for a formula."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from satprecode.io.disk import as_unicode, atomic_write

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_text(cell: object) -> object:
    """Keep a spreadsheet from taking text for a formula, by the usual leading apostrophe."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write CSV, or TSV if the name says so, as UTF-8. Numbers must be given as numbers."""
    buffer = io.StringIO()
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator="\n")
    # Where a spreadsheet splits at semicolons, only quotes keep what follows one in its cell.
    quoting = csv.writer(buffer, writer.dialect, quoting=csv.QUOTE_NONNUMERIC)
    for row in itertools.chain([header], rows):
        splits = any(isinstance(cell, str) and re.search("[;\t\r]", cell) for cell in row)
        (quoting if splits else writer).writerow(map(as_text, row))
    text = as_unicode(buffer.getvalue())
    with atomic_write(path) as file:
        # Excel reads UTF-8 only if it is marked, and other readers prefer no mark on ASCII.
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))
