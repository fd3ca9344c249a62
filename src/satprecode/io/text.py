"""Text in any encoding, and the names and numbers that people type."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from satprecode._utils import limits
from satprecode._utils.errors import InputError, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class Text(NamedTuple):
    """A file's content. ``guessed`` is true if nothing told which code page it is in."""

    content: str
    guessed: bool


def read_text(path: Path, encoding: str | None = None) -> Text:
    """The file's text, as `decode` finds it."""
    limits.require_memory(8 * path.stat().st_size, f"{path}: reading it", "split the file")
    return decode(path, path.read_bytes(), encoding)


def decode(path: Path, data: bytes, encoding: str | None = None) -> Text:
    """Decode by the byte-order mark, else ``encoding``, else as UTF-16, UTF-8 or Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = Text(data.decode(encoding or "utf-8"), False)
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}") from None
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


def warn_of_code_page(path: Path, names: Iterable[str], remedy: str) -> None:
    """For a file whose code page was guessed: warn if that may have garbled a name."""
    if (foreign := next((name for name in names if not name.isascii()), None)) is not None:
        warn(f"{path} is not UTF-8; if the id {foreign!r} looks wrong, {remedy}", stacklevel=3)


def clean(cell: str) -> str:
    """A cell without the padding and invisible characters that editors leave."""
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE).strip())


def name_key(name: str) -> str:
    """What is left of a field's name without case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name.replace("°", "deg")).casefold())


def name_words(name: str) -> list[str]:
    """The words of a name such as ``satVel_x2``, in lower case."""
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def plain_number(cell: str) -> str:
    """A number's text with ASCII digits and signs, and without padding or a text prefix."""
    text = unicodedata.normalize("NFKC", clean(cell)).lstrip("'")
    text = re.sub("[\u2212\u2013]", "-", text).replace("∞", "inf")
    text = re.sub(r"(?<=\d) (?=\d{3}(?!\d))", "", text)  # 1 200
    # Bookkeepers write a negative number as (5) or 5-.
    return re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", text)
