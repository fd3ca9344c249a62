"""The cells of a table as numbers."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from satprecode._utils.errors import InputError
from satprecode.io.demands import UNIT_PATTERN
from satprecode.io.text import clean, name_key, plain_number

_UNIT = f"|{UNIT_PATTERN}|dbm?|dbwm2mhz|rad(2|ians?)?|deg(rees?)?[ne]?|linear|k?m|k?ms"


class Numbers:
    """Reads cells as numbers, with the decimal mark that most of a sample uses."""

    def __init__(self, path: Path, sample: str, unit: str = "row") -> None:
        self.path = path
        self._unit = unit
        self.comma = sample.count(",") > sample.count(".")
        self.grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}([{'.' if self.comma else ','}]\d{{3}})+")

    def plain(self, cells: Sequence[str]) -> np.ndarray | None:
        """The values, quickly, if every cell is a plain number."""
        joined = "".join(cells)
        if "_" in joined or (self.comma and "." in joined):
            return None
        try:
            texts = [cell.replace(",", ".") for cell in cells] if self.comma else cells
            return np.fromiter(map(float, texts), float, len(cells))
        except ValueError:
            return None

    def column(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
        """The values, with NaN for an empty cell."""
        if (plain := self.plain(cells)) is not None:
            return plain
        return np.array([self.cell(name, *item) for item in zip(cells, lines, strict=True)])

    def cell(self, name: str, cell: str, line: int) -> float:
        if not cell:
            return np.nan
        text = plain_number(cell)
        where = f"{self.path}, {self._unit} {line}: {name} = {clean(cell)[:40]!r}"
        if self.grouped.fullmatch(text):
            mark = "comma" if self.comma else "point"
            raise InputError(f"{where} is ambiguous in a file that uses the decimal {mark}")
        try:
            return float(text.replace(",", ".").replace("_", "?") or "nan")
        except ValueError:
            raise InputError(f"{where} is not a number") from None


def only_units(cells: Sequence[str]) -> bool:
    """Whether there are only units, such as "dB" or "-", where numbers belong."""
    return any(map(clean, cells)) and all(re.fullmatch(_UNIT, name_key(cell)) for cell in cells)
