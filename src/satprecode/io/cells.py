"""The cells of a table as numbers."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from satprecode.errors import InputError
from satprecode.io.text import clean, name_key, plain_number

_UNIT = "|dbm?|rad(2|ians?)?|deg(rees?)?[ne]?|linear|k?m|ms"


class Numbers:
    """Reads cells as numbers, with the decimal mark that most of a sample uses."""

    def __init__(self, path: Path, sample: str) -> None:
        self.path = path
        self.comma = sample.count(",") > sample.count(".")
        self.grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}([{'.' if self.comma else ','}]\d{{3}})+")

    def column(self, name: str, cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
        """The values, with NaN for an empty cell."""
        joined = "".join(cells)
        if "_" not in joined and not (self.comma and "." in joined):
            try:
                plain = [cell.replace(",", ".") for cell in cells] if self.comma else cells
                return np.fromiter(map(float, plain), float, len(cells))
            except ValueError:
                pass
        return np.array([self._cell(name, *item) for item in zip(cells, lines, strict=True)])

    def _cell(self, name: str, cell: str, line: int) -> float:
        text = plain_number(cell)
        where = f"{self.path}, row {line}: {name} = {clean(cell)[:40]!r}"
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
