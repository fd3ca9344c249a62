"""A study's results as tables to read, in plain text and in LaTeX."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from satprecode.evaluation.against_best import QUANTILES, RATIO
from satprecode.io.tables.markup import latex, printable

_MOST_SYSTEMS_LISTED = 6
_MOST_SCHEMES_SIDE_BY_SIDE = 3
_CRITERIA = {
    "sum_rate": "Weighted, fair sum rate (bit/s/Hz)",
    "max_min": "Weakest user's rate, over any demand",
    "min_power": "Power with all demands met (W)",
    "met_demand": "Share of the demand that is met",
    "energy_efficiency": "Efficiency (bit/s/Hz a watt)",
}
# The metrics that get a table, with its title and its decimals.
_TABLES = {
    "sum_rate": ("expected sum rate in bit/s/Hz", 1),
    "ratio": ("ratio to ms_jocdwm", 3),
    "ms_per_drop": ("ms a drop on one core", 2),
    RATIO: ("sum rate over the best of many starts", 3),
    "delivered_rate": ("a user's mean rate, as it arrives, in bit/s/Hz", 3),
    "promised_rate": ("the same, as promised by clusters that are each alone in the sky", 3),
    "ratio_to_solver": ("R_AP1 over that of fleet_wsr", 3),
    "rate_after_rounds": ("a user's mean R_AP1 after so many rounds", 3),
    "protected_rate": ("a user's mean R_AP1 within the flux limit", 3),
    "near_rate": ("the same within 300 km of the zone", 3),
    "rate_at_distance": ("a user's mean R_AP1 by its distance from the zone", 3),
    "criterion": ("{criterion}, from R_AP1", 3),
    "criterion_bound": ("the same, as no precoder can beat it", 3),
    "all_demands_met": ("the share of the drops in which all demands are met", 2),
}
# Few schemes get one table, with these columns.
_SIDE_BY_SIDE = {
    "sum_rate": ("sum rate", 1),
    "ratio": ("ratio", 3),
    "p5_user_rate": ("5% user", 2),
    "power_used": ("power used", 2),
    "peak_antenna_load": ("busiest antenna", 2),
}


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
    names = rows.scheme.where(
        ~(rows.seeds > 1), rows.scheme + rows.seeds.map(" ({:g} seeds)".format)
    )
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
