"""Text tables as people and spreadsheets save them."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from satprecode import limits
from satprecode.errors import InputError
from satprecode.io.files import atomic_write

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_HEADER_WITHIN_ROWS = 200
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class Text(NamedTuple):
    """A file's content. ``guessed`` is true if nothing told which code page it is in."""

    content: str
    guessed: bool


def read_text(path: Path, encoding: str | None = None) -> Text:
    """Decode by the byte-order mark, else ``encoding``, else as UTF-16, UTF-8 or Windows-1252."""
    limits.require_memory(8 * path.stat().st_size, f"{path}: reading it", "split the file")
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = Text(data.decode(encoding or "utf-8"), False)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError:
        if encoding is not None:
            raise InputError(f"{path}: not valid {encoding} text; is it cut short?") from None
        # Latin-1 keeps the five bytes that Windows-1252 lacks apart from each other.
        undefined = re.search(b"[\x81\x8d\x8f\x90\x9d]", data)
        text = Text(data.decode("latin-1" if undefined else "cp1252"), True)
    content = text.content.rstrip("\0\x1a")
    if "\0" in content:
        raise InputError(f"{path}: not a text file")
    return text._replace(content=content)


def clean(cell: str) -> str:
    """A cell without the padding and invisible characters that editors leave."""
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE).strip())


def name_key(name: str) -> str:
    """What is left of a field's name without case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name.replace("°", "deg")).casefold())


def plain_number(cell: str) -> str:
    """A number's text with ASCII digits and signs, and without padding or a text prefix."""
    text = unicodedata.normalize("NFKC", clean(cell)).lstrip("'")
    text = re.sub("[\u2212\u2013]", "-", text).replace("∞", "inf")
    text = re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "", text)  # 1 200
    return re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", text)  # Negatives as in accounts.


class Table(NamedTuple):
    """A header, and the rows below it with their line numbers."""

    header: list[str]
    rows: Iterator[tuple[int, list[str]]]


def _records(path: Path, stream: io.StringIO, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    stream.seek(0)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; is a quote left open?") from None


def find_table(path: Path, text: str, known: Collection[str]) -> Table | None:
    """The table whose header has the most of the ``known`` name keys, under any title.

    Empty rows, comments and repeats of the header are left out; short rows are filled up.
    """
    stream = io.StringIO(text, newline=None)
    best, start, delimiter = 0, 0, ""
    for number, line in enumerate(itertools.islice(stream, _HEADER_WITHIN_ROWS), start=1):
        for candidate in ",;\t| ":
            score = len({name_key(cell) for cell in line[:65536].split(candidate)} & set(known))
            if score > best:
                best, start, delimiter = score, number, candidate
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
