"""``results.csv``: one measured value a row, with all that is needed to draw it."""

import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from satprecode._utils.data import shipped_table
from satprecode._utils.errors import InputError
from satprecode.io.disk import PathLike, check_version, readable_file
from satprecode.io.tables.writing import from_text, write_table
from satprecode.io.text import read_text

FORMAT_VERSION = 1
_FORMAT = shipped_table("evaluation/results.toml")
COLUMNS = {name: str if kind == "text" else float for name, kind in _FORMAT["columns"].items()}
_OPTIONAL: dict[str, str] = _FORMAT["optional"]


def to_frame(rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """A table of all `COLUMNS`. What a row does not give stays empty."""
    frame = pd.DataFrame(list(rows), columns=[*COLUMNS]).assign(format_version=FORMAT_VERSION)
    for name, kind in COLUMNS.items():
        column = frame[name].astype(object)
        frame[name] = column.fillna("").astype(str) if kind is str else pd.to_numeric(column)
    return frame


def write_results(path: Path, frame: pd.DataFrame) -> None:
    def cell(value: Any) -> Any:
        if not isinstance(value, float):
            return value
        return "" if pd.isna(value) else int(value) if value.is_integer() else value

    write_table(path, [*COLUMNS], (list(map(cell, row)) for row in frame.itertuples(index=False)))


def read_saved_table(path: PathLike) -> pd.DataFrame:
    """The cells of a table that we wrote, as text, whatever separator a spreadsheet gave it."""
    text = read_text(readable_file(path)).content
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        raw = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, keep_default_na=False)
    except ValueError:
        return pd.DataFrame()
    return raw[(raw != "").any(axis=1)].reset_index(drop=True)


def read_results(path: PathLike) -> pd.DataFrame:
    """Open a study's results, also after a spreadsheet has saved them again.

    Example:
        >>> results = read_results("tests/fixtures/v1/results.csv")
        >>> {"scheme", "metric", "value", "low", "high"} < set(results)
        True
    """
    file = readable_file(path)
    raw = read_saved_table(file)
    try:
        version = int(pd.to_numeric(raw["format_version"]).max())
    except (KeyError, ValueError):
        raise InputError(f"{file}: not the results of a study") from None
    check_version(file, version, FORMAT_VERSION)
    raw = raw.assign(**{name: text for name, text in _OPTIONAL.items() if name not in raw})
    for name, kind in COLUMNS.items():
        try:
            column = raw[name]
            if kind is str:
                raw[name] = column.map(from_text)
            else:
                raw[name] = column.map(lambda cell: float(cell.replace(",", ".") or "nan"))
        except (KeyError, ValueError):
            raise InputError(f"{file}: the column {name} is missing or not all numbers") from None
    return to_frame(raw.to_dict("records"))
