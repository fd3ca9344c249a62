"""A study's results as tables to read, in plain text and in LaTeX."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from satprecode.evaluation.against_best import QUANTILES, RATIO
from satprecode.evaluation.points import LABELS
from satprecode.io.tables.markup import latex, printable

_MOST_SYSTEMS_LISTED = 6
_MOST_SCHEMES_SIDE_BY_SIDE = 3
_CRITERIA: dict[str, str] = LABELS["criteria"]
_TABLES = LABELS["tables"]
_SIDE_BY_SIDE = LABELS["side_by_side"]


def criterion_title(rows: pd.DataFrame) -> str:
    """What the values of these rows' criterion mean."""
    name = str(rows.criterion.iloc[0])
    return _CRITERIA.get(name, name)


def _cell(row: Any, decimals: int) -> str:
    if math.isinf(row.value):
        return "missed" if row.criterion == "min_power" else str(row.value)
    if 0 < abs(row.value) < 0.1 and row.metric.startswith("criterion"):  # Such as milliwatts.
        decimals = min(2 - math.floor(math.log10(abs(row.value))), 9)
    half = max(row.high - row.value, row.value - row.low)
    return f"{row.value:.{decimals}f}" + ("" if math.isnan(half) else f" ±{half:.{decimals}f}")


def _pivot(rows: pd.DataFrame, cells: list[str], index: list[str], columns: Any) -> pd.DataFrame:
    names = rows.scheme.mask(rows.seeds > 1, rows.scheme + rows.seeds.map(" ({:g} seeds)".format))
    rows = rows.assign(cell=cells, point=rows.label, scheme=names)
    table = rows.pivot_table("cell", index, columns, "first", fill_value="-", sort=False)
    return table.rename_axis(columns=None).reset_index()


def _tables(frame: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each table of text with its title. A cell has the 95% interval, if there is one."""
    for figure, rows in frame[frame.axis != "iterations"].groupby("figure", sort=False):
        if "power_used" in set(rows.metric) and rows.scheme.nunique() <= _MOST_SCHEMES_SIDE_BY_SIDE:
            own = rows[rows.metric.isin(_SIDE_BY_SIDE)]
            cells = [_cell(row, _SIDE_BY_SIDE[row.metric][1]) for row in own.itertuples()]
            names = own.metric.map(lambda metric: _SIDE_BY_SIDE[metric][0])
            title = f"{figure}: bit/s/Hz, ratio to ms_jocdwm, 95% intervals"
            yield title, _pivot(own, cells, ["point", "scheme"], names)
            rows = rows.drop(own.index)
        if rows.label[rows.metric == RATIO].nunique() > _MOST_SYSTEMS_LISTED:
            rows = rows[rows.metric.isin(QUANTILES)]
            rows = rows.assign(label=rows.metric.str.removesuffix(f"_{RATIO}"), metric=RATIO)
        for metric, (title, decimals) in _TABLES.items():
            if len(own := rows[rows.metric == metric]):
                cells = [_cell(row, decimals) for row in own.itertuples()]
                title = title.format(criterion=criterion_title(own))
                yield f"{figure}: {title}", _pivot(own, cells, ["scheme"], "point")


def format_results(frame: pd.DataFrame) -> str:
    """The rates and times as text."""
    return "\n\n".join(f"{name}\n{table.to_string(index=False)}" for name, table in _tables(frame))


def latex_tables(frame: pd.DataFrame) -> str:
    """The same in LaTeX, with each title as a comment."""
    return "\n".join(
        f"% {' '.join(printable(title).split())}\n{latex(table)}" for title, table in _tables(frame)
    )
