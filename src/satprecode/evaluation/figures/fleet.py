"""Figures of a fleet's study."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from satprecode.evaluation.figures.maps import MapFrame
from satprecode.evaluation.figures.style import (
    PAGE_IN,
    axis_label,
    criterion_panels,
    legend,
    looks_of,
)

_RATE = "Mean rate of a user (bit/s/Hz)"
_MOST_COLUMNS = 3


def _curves(rows: pd.DataFrame, panels: Mapping[str, str]) -> tuple[Figure, Any, dict[str, Any]]:
    """A panel for each metric. A few drops give intervals too wide to draw; the table has them."""
    axis = rows.axis.iloc[0]
    figure = Figure((PAGE_IN * (0.7 if len(panels) == 1 else 1), 3.0 + (axis == "point")))
    entries = {}
    every = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (metric, title) in zip(every, panels.items(), strict=True):
        for name, (label, color, marker) in looks_of(rows).items():
            own = rows[(rows.scheme == name) & (rows.metric == metric)].sort_values("x")
            variant = ":" if name.endswith("limit)") else "--" if name.endswith(")") else "-"
            dashes = "" if axis == "point" else variant
            entries[label] = axes.plot(own.x, own.value, color=color, marker=marker, ls=dashes)[0]
        axes.set(xlabel=axis_label(rows), ylabel=title)
        if axis == "point":
            ticks = rows.drop_duplicates("x")
            axes.set_xticks(ticks.x, ticks.label, rotation=40, ha="right")
    return figure, every, entries


def draw_fleet_rates(rows: pd.DataFrame) -> Figure:
    titles = {"delivered_rate": _RATE, "ratio_to_solver": "Over Fleet-WSR's"}
    figure, panels, entries = _curves(rows, criterion_panels(rows, titles))
    for name, (_, color, _) in looks_of(rows).items():
        promised = rows[(rows.scheme == name) & (rows.metric == "promised_rate")]
        if len(promised):
            panels[0].plot(promised.x, promised.value, ":", color=color)
            entries["promised by clusters"] = Line2D([], [], color="0.3", linestyle=":")
    panels[0].set_ylim(bottom=0)
    legend(figure, dict(sorted(entries.items(), key=lambda entry: "promised" in entry[0])))
    return figure


def draw_rounds(rows: pd.DataFrame) -> Figure:
    figure, (axes,), entries = _curves(rows, {"rate_after_rounds": _RATE})
    axes.set_xscale("symlog", linthresh=3)
    axes.set_xticks(rows.x.unique(), [f"{x:g}" for x in rows.x.unique()])
    legend(figure, entries, columns=3)
    return figure


def draw_border(rows: pd.DataFrame) -> Figure:
    titles = {
        "protected_rate": _RATE,
        "near_rate": "The same within 300 km of the zone",
        "rate_at_distance": _RATE,
    }
    shown = {metric: title for metric, title in titles.items() if metric in set(rows.metric)}
    figure, panels, entries = _curves(rows, shown)
    for axes in panels:
        axes.set_ylim(bottom=0)
    legend(figure, entries, columns=2 + len(panels) // 2)
    return figure


def rate_maps(
    frame: MapFrame, east: Any, north: Any, rates: Mapping[str, Any], unit: str
) -> tuple[Figure, list[Axes]]:
    """A map of the users for each title of ``rates``, on one scale."""
    columns = 1 if frame.shape < 0.45 else 2 if len(rates) == 4 else min(len(rates), _MOST_COLUMNS)
    lines = math.ceil(len(rates) / columns)
    width = min(PAGE_IN, 5.5 * columns)
    figure = Figure((width, 0.8 + lines * (0.3 + frame.shape * (width - 1.3) / columns)))
    panels = figure.subplots(lines, columns, squeeze=False, sharex=True, sharey=True).ravel()
    highest = np.quantile(np.concatenate(list(rates.values())), 0.98) or 1
    size = np.clip(9000 / columns / len(east), 0.6, 30)
    for axes, (title, values) in zip(panels, rates.items(), strict=False):
        dots = axes.scatter(*frame(east, north), size, values, vmin=0, vmax=highest, lw=0, zorder=3)
        frame.apply(axes)
        axes.set_title(title)
        axes.label_outer()
    for axes in panels[len(rates) :]:
        axes.set_axis_off()
    figure.colorbar(dots, ax=panels, label=unit, extend="max", shrink=0.85)
    return figure, list(panels[: len(rates)])


def draw_fleet_map(rows: pd.DataFrame) -> Figure:
    users, satellites = (rows[rows.scheme == name] for name in ("users", "satellites"))
    rates = rows[rows.metric == "user_rate"]
    frame = MapFrame(users.x, users.value)
    own = {look[0]: rates.value[rates.scheme == name] for name, look in looks_of(rates).items()}
    figure, panels = rate_maps(frame, users.x, users.value, own, "Rate (bit/s/Hz)")
    for axes in panels:
        (marks,) = axes.plot(*frame(satellites.x, satellites.value), "+", color="#D55E00", mew=0.5)
    legend(figure, {"satellites": marks})
    return figure
