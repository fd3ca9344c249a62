"""Tables as people and spreadsheets save them, and as we write them."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from satprecode.checks import check_choice
from satprecode.errors import InputError
from satprecode.io.disk import atomic_write
from satprecode.io.text import clean, name_key, read_text
from satprecode.io.workbooks import is_workbook, sheets_as_text

_HEADER_WITHIN_ROWS, _HEADER_WITHIN_CHARACTERS = 200, 2**20
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class Table(NamedTuple):
    """A header, and the rows below it with their line numbers.

    ``guessed`` is true if nothing told which code page the file is in.
    """

    header: list[str]
    rows: Iterator[tuple[int, list[str]]]
    guessed: bool = False


def _records(path: Path, stream: io.StringIO, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    stream.seek(0)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; is a quote left open?") from None


def _header_line(text: str, known: Collection[str]) -> tuple[int, int, str]:
    """How many of the ``known`` name keys the best line has, its number, and its delimiter."""
    best = (0, 0, "")
    lines = itertools.islice(
        io.StringIO(text[:_HEADER_WITHIN_CHARACTERS], None), _HEADER_WITHIN_ROWS
    )
    for number, line in enumerate(lines, start=1):
        for candidate in ",;\t| ":
            score = len({name_key(cell) for cell in line[:65536].split(candidate)} & set(known))
            if score > best[0]:
                best = (score, number, candidate)
    return best


def read_table(
    path: Path, known: Collection[str], encoding: str | None = None, sheet: str | None = None
) -> Table | None:
    """`find_table` in a text file, or in the sheet of a workbook that has the table."""
    if not is_workbook(path):
        text = read_text(path, encoding)
        table = find_table(path, text.content, known)
        return table and table._replace(guessed=text.guessed)
    sheets = sheets_as_text(path)
    if sheet is None:
        scores = {name: _header_line(text, known)[0] for name, text in sheets.items()}
        best = [name for name in sheets if scores[name] == max(scores.values()) > 0]
        if len(best) > 1:
            raise InputError(
                f"{path}: the sheets {', '.join(best)} all hold such a table; name one as the "
                "sheet, with --sheet"
            )
        return find_table(path, sheets[best[0]], known) if best else None
    return find_table(path, sheets[check_choice("the sheet", str(sheet), sheets)], known)


def find_table(path: Path, text: str, known: Collection[str]) -> Table | None:
    """The table whose header has the most of the ``known`` name keys, under any title.

    Empty rows, comments and repeats of the header are left out; short rows are filled up.
    """
    stream = io.StringIO(text, newline=None)
    best, start, delimiter = _header_line(text, known)
    if not best:
        return None
    records = itertools.dropwhile(lambda item: item[0] < start, _records(path, stream, delimiter))
    header = next(records)[1]
    while header and not clean(header[-1]):
        header.pop()

    def rows() -> Iterator[tuple[int, list[str]]]:
        width = len(header)
        for number, row in records:
            first = row[0].strip() if row else ""
            if not first and not clean("".join(row)):
                continue
            if first.startswith(("#", "```")) and (len(row) < width or not any(row[1:])):
                continue
            if row[1:width] == header[1:] and name_key(first) == name_key(header[0]):
                continue
            if len(row) > width and clean("".join(row[width:])):
                raise InputError(
                    f"{path}, row {number}: {len(row)} cells under a header of {width}; "
                    "decimal commas need semicolons or tabs between the cells"
                )
            yield number, row if len(row) >= width else row + [""] * (width - len(row))

    return Table(header, rows())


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
    tabs = path.suffix.lower() == ".tsv"
    writer = csv.writer(buffer, delimiter="\t" if tabs else ",", lineterminator="\n")
    # Where a spreadsheet splits at semicolons, only quotes keep what follows one in its cell.
    quoting = csv.writer(
        buffer,
        delimiter=writer.dialect.delimiter,
        lineterminator="\n",
        quoting=csv.QUOTE_NONNUMERIC,
    )
    for row in itertools.chain([header], rows):
        splits = any(isinstance(cell, str) and re.search("[;\t\r]", cell) for cell in row)
        (quoting if splits else writer).writerow(map(as_text, row))
    text = buffer.getvalue()
    with atomic_write(path) as file:
        # Excel reads UTF-8 only if it is marked, and other readers prefer no mark on ASCII.
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))
