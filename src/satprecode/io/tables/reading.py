"""Reading tables as people and spreadsheets save them."""

import csv
import io
import itertools
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from satprecode._utils.checks import check_choice
from satprecode.io.import_report import ImportReport
from satprecode.io.tables.workbooks import is_workbook, read_sheets
from satprecode.io.text import clean, name_key, read_text

_HEADER_WITHIN_ROWS = 200
_HEADER_WITHIN_CHARACTERS = 2**20
_DELIMITERS = ",;\t| "
_UNNAMED = ("", "-", "_", "None")
_NUMBER = re.compile(r"\s*[-+]?\d[\d.,eE+-]*\s*")
# A footnote opens with a mark, or with a word and a colon. Or else it is a sentence.
_MARKED = re.compile(r"([*†‡§©¹²³]+|\(?\d\)|\[\d\])\s*\S+\s+\S|[^\W\d][\w .]{0,20}:\s|Total\b")
_SENTENCE = re.compile(r"[^\W\d]{2}\S*\s+(\S+\s+){2}(.*\.$|(\S+\s+){3})")
_TWO_NUMBERS = re.compile(r"\d[^\d.]+\d")
# A column that a mere list of ids and names would not have.
_COORDINATE = re.compile(r"(?im)(^|\t)(\w*lat|wkt|geom|northing|y\b)")
_SHAPE = re.compile(r'\(\s*[-+]?[\d.]+\s+[-+]?[\d.]|"coordinates"')


class Table(NamedTuple):
    """A header, and the rows below it with their line numbers.

    Attributes:
        report: it learns of the rows that are left out as they are passed.
        asides: the titles, and the comments and footnotes that were passed so far.
        guessed: whether nothing told which code page the file is in.
    """

    header: list[str]
    rows: Iterator[tuple[int, list[str]]]
    report: ImportReport
    asides: list[str]
    guessed: bool = False


def _lines(text: str) -> Iterator[str]:
    """With any line ending, and without a second copy of the text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline=None)
        start = end


def _rows(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _is_left_open(line: str, delimiter: str) -> bool:
    """Whether a quoted cell goes on beyond this line."""
    return len(list(_rows([line, "x\n"], delimiter))) == 1


def _mended(
    report: ImportReport, lines: Iterator[str], delimiter: str, start: int
) -> Iterator[str]:
    """A stray quote would swallow the rows below it. Where it stands in a whole row, it is text."""

    def is_row(line: str) -> bool:
        cells = line.split(delimiter)
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        return len(cells) >= width and numbers >= min(2, width - 1)

    width, opened = 0, 0
    for number, (line, below) in enumerate(itertools.pairwise(itertools.chain(lines, [""])), 1):
        if number == start:
            width = len(next(csv.reader([line], delimiter=delimiter), []))
        if number < start:
            line = "\n"
        elif opened:
            if is_row(line) and '"' not in line:
                raise report.error(
                    f"a quote is left open, and would swallow row {number}", f"row {opened}"
                )
            opened *= _is_left_open('"' + line, delimiter)
        elif '"' in line and line.count('"') % 2 and _is_left_open(line, delimiter):
            cells = line.rstrip("\n").split(delimiter)
            if len(cells) == width and (is_row(below) or not below.strip()) and is_row(line):
                line = delimiter.join('"' + cell.replace('"', '""') + '"' for cell in cells) + "\n"
                if not report.notes:
                    report.notes.append(f"a stray quote, as in row {number}, is read as text")
            else:
                opened = number
        yield line
    if opened:
        raise report.error("a quote is left open", f"row {opened}")


def _records(
    report: ImportReport, text: str, delimiter: str, start: int
) -> Iterator[tuple[int, list[str]]]:
    """The rows from line ``start`` on."""
    lines = _mended(report, _lines(text), delimiter, start) if '"' in text else _lines(text)
    reader = _rows(lines, delimiter)
    try:
        for row in reader:
            if reader.line_num >= start:
                yield reader.line_num, row
    except csv.Error as error:
        raise report.error(f"{error}; is a quote left open?", f"row {reader.line_num}") from None


def _header_line(text: str, known: Container[str]) -> tuple[int, int, str]:
    """How many of the ``known`` name keys the best line has, its number, and its delimiter."""
    best = (0, 0, "")
    lines = itertools.islice(_lines(text[:_HEADER_WITHIN_CHARACTERS]), _HEADER_WITHIN_ROWS)
    for number, line in enumerate(lines, start=1):
        for candidate in _DELIMITERS:
            keys = {name_key(cell) for cell in line[:65536].split(candidate)}
            if (score := sum(key in known for key in keys)) > best[0]:
                best = (score, number, candidate)
    return best


def _sheet_text(
    report: ImportReport, known: Container[str], sheet: str | None, has_header: bool
) -> str:
    """Of the sheet that is named, or else of the one that has the table."""
    sheets = read_sheets(report.path)
    written = [name for name, one in sheets.items() if one.text]
    if sheet is None:
        scores = [_header_line(sheets[n].text, known)[0] if has_header else 1 for n in written]
        best = [name for name, own in zip(written, scores, strict=True) if own == max(scores) > 0]
        if len(best) > 1:
            raise report.error(
                f"the sheets {', '.join(best)} all hold such a table; name one as the sheet, with "
                f"{report.setting('sheet', 'NAME')}"
            )
        if not best:
            return ""
        sheet = best[0]
        for name, score in zip(written, scores, strict=True):
            if name != sheet and score > 1 and _COORDINATE.search(sheets[name].text[:65536]):
                report.warn(f"the sheet {name} may hold more rows, but only {sheet} is read")
    chosen = sheets[check_choice("the sheet", str(sheet), sheets)]
    report.left_out |= {f"sheet {name}": "another table" for name in written if name != str(sheet)}
    if chosen.hidden_rows:
        note = f"{chosen.hidden_rows} rows that are hidden, as by a filter, are read too"
        report.notes.append(note)
        report.warn(f"{note}; delete them if they should not count")
    return chosen.text


def _given_header(
    report: ImportReport, text: str, columns: str | Sequence[str]
) -> tuple[list[str], str, int]:
    """For a table without one: its header, its delimiter and its first line."""
    given = columns.strip("[] ").split(",") if isinstance(columns, str) else columns
    names = [str(name).strip() for name in given]
    rows = ((n, one) for n, one in enumerate(_lines(text), 1) if one.strip() and one[0] != "#")
    start, line = next(rows, (1, ""))
    for delimiter in "\t;|, ":
        cells: list[str] = next(_rows([line.strip("\n ")], delimiter), [])
        if len(cells) >= max(len(names), 2):
            names += [""] * (len(cells) - len(names))
            header = [f"column {n}" if one in _UNNAMED else one for n, one in enumerate(names, 1)]
            return header, delimiter, start
    raise report.error(f"there are fewer cells than the {len(names)} columns named", f"row {start}")


def _is_footnote(row: list[str]) -> bool:
    """Whether a row is prose, with no data in its other cells."""
    text = " ".join(row).strip()
    if _TWO_NUMBERS.search(" ".join(row[1:])) or _SHAPE.search(text):
        return False
    return bool(_MARKED.match(text) or (_SENTENCE.match(text) and len(row[0].split()) > 2))


def read_table(
    report: ImportReport,
    known: Container[str],
    encoding: str | None = None,
    sheet: str | None = None,
    columns: str | Sequence[str] | None = None,
) -> Table | None:
    """The table of a text file or a workbook, whose header has the most of the ``known`` name keys.

    Titles, empty rows, comments, footnotes and repeats of the header are left out, and short rows
    are filled up. With ``columns``, the table has no header, and those are the names.
    """
    if is_workbook(report.path):
        text, guessed = _sheet_text(report, known, sheet, not columns), False
    else:
        text, guessed = read_text(report.path, encoding)
    # One cell may hold a whole border as WKT. The limit is the process's, so it is never lowered.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    if columns:
        header, delimiter, start = _given_header(report, text, columns)
        records = _records(report, text, delimiter, start)
    else:
        best, start, delimiter = _header_line(text, known)
        if not best:
            return None
        records = _records(report, text, delimiter, start)
        header = next(records)[1]
        while header and not clean(header[-1]):
            header.pop()
    above = itertools.islice(_lines(text), start - 1)
    asides = [line for line in above if line.strip(_DELIMITERS + "\n")]
    report.skipped["lines above the table"] = len(asides)

    def rows() -> Iterator[tuple[int, list[str]]]:
        width, rest = len(header), header[1:]
        for number, row in records:
            first = row[0].strip() if row else ""
            if not first and not clean("".join(row)):
                continue
            if first.startswith(("#", "```")) and (len(row) < width or not any(row[1:])):
                report.skipped["comments"] += 1
                asides.append(" ".join(row))
                continue
            is_odd = len(row) != width or not row[-1] or " " in first or first == "Total"
            if is_odd and _is_footnote(row):
                report.skipped["footnotes or totals"] += 1
                asides.append(" ".join(row))
                continue
            if row[1:width] == rest and name_key(first) == name_key(header[0]):
                report.skipped["repeats of the header"] += 1
                continue
            if len(row) > width and clean("".join(row[width:])):
                raise report.error(
                    f"{len(row)} cells under a header of {width}; "
                    "decimal commas need semicolons or tabs between the cells",
                    f"row {number}",
                )
            yield number, row if len(row) >= width else row + [""] * (width - len(row))

    return Table(header, rows(), report, asides, guessed)
