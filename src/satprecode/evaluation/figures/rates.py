"""Figures of the schemes' rates, convergence and running times."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from satprecode.evaluation.entries import BLIND
from satprecode.evaluation.figures.style import (
    COLUMN_IN,
    PAGE_IN,
    SCHEMES,
    axis_label,
    criterion_panels,
    curve,
    legend,
    looks_of,
)
from satprecode.evaluation.points import LABELS

_SUM_RATE = "Sum rate (bit/s/Hz)"
_PANELS = {
    "sum_rate": _SUM_RATE,
    "ratio": "Sum rate / MS-JoCDWM's",
    "p5_user_rate": "5th-percentile rate (bit/s/Hz)",
}
_LOWEST_RATIO = 0.7
_RING: dict[str, Any] = {"marker": "o", "ls": "", "fillstyle": "none", "markersize": 7}


def draw_rates(rows: pd.DataFrame) -> Figure:
    axis, looks = rows.axis.iloc[0], looks_of(rows)
    separate = axis in LABELS["named_axes"]
    ticks = rows.drop_duplicates("x")
    titles = criterion_panels(rows, _PANELS)
    if separate:
        figure = Figure((PAGE_IN, 1.1 + 0.42 * len(ticks)))
        panels = figure.subplots(1, len(titles), sharey=True)
        panels[0].set_yticks(ticks.x, ticks.label)
        panels[0].set_ylim(ticks.x.max() + 0.5, ticks.x.min() - 0.5)
    else:
        figure = Figure((PAGE_IN, 2.8))
        panels = figure.subplots(1, len(titles))
    entries = {}
    for axes, (metric, title) in zip(panels, titles.items(), strict=True):
        shown = rows[rows.metric == metric]
        for rank, (name, (label, color, marker)) in enumerate(looks.items()):
            own = shown[shown.scheme == name]
            if separate:
                place = own.x + 0.7 * ((rank + 0.5) / len(looks) - 0.5)
                axes.hlines(place, own.low, own.high, color=color, linewidth=0.8)
                entries[label] = axes.plot(own.value, place, marker, color=color)[0]
                seen = own.value[own.trained_size == 1], place[own.trained_size == 1]
            else:
                dashes = "--" if name.endswith(BLIND) else "-"
                entries[label] = curve(axes, own, color=color, marker=marker, ls=dashes)
                seen = own.x[own.trained_size == 1], own.value[own.trained_size == 1]
            if metric == "ratio" and len(seen[0]) and (rows.trained_size == 0).any():
                axes.plot(*seen, color=color, mew=0.7, **_RING)
                entries["trained size"] = Line2D([], [], color="k", **_RING)
        if separate:
            axes.set_xlabel(title)
            axes.grid(False, axis="y")
            for edge in ticks.x.iloc[1:]:
                axes.axhline(edge - 0.5, color="0.8", linewidth=0.5)
        else:
            axes.set(xlabel=axis_label(rows), ylabel=title)
            if axis.endswith("array"):
                sides = ticks.label.str.removeprefix("terminal=").str.replace("x", "×")
                axes.set_xticks(ticks.x, sides, rotation=60)
            elif axis.startswith("num_"):
                axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if metric == "ratio" and shown.value.min() < _LOWEST_RATIO:
            (axes.set_xlim if separate else axes.set_ylim)(_LOWEST_RATIO, shown.value.max() + 0.03)
    legend(figure, dict(sorted(entries.items(), key=lambda entry: entry[0] == "trained size")))
    return figure


def draw_convergence(rows: pd.DataFrame) -> Figure:
    figure = Figure((PAGE_IN, 2.9))
    left, right = figure.subplots(1, 2)
    entries = {}
    kinds: dict[str, Any] = {
        "sum_rate": (r"$R_\mathrm{E}$", "-"),
        "approx_sum_rate": (r"$R_\mathrm{AP1}$", "--"),
        "mean_channel_sum_rate": (r"$R_\mathrm{AP2}$", ":"),
    }
    for metric, (label, dashes) in kinds.items():
        for name in ("ms_jocdwm", "ms_jowm"):
            own = rows[(rows.scheme == name) & (rows.metric == metric)]
            curve(left, own, color=SCHEMES[name][1], linestyle=dashes)
        entries[label] = Line2D([], [], color="0.4", linestyle=dashes)
    for name, (label, color, marker) in looks_of(rows).items():
        own = rows[(rows.scheme == name) & (rows.metric == "sum_rate")]
        entries[label] = curve(right, own, color=color, marker=marker)
    for axes, label in ((left, _SUM_RATE), (right, "Expected sum rate (bit/s/Hz)")):
        axes.set(xlabel="Iterations", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(figure, entries)
    for text in figure.legends[0].get_texts()[: len(kinds)]:
        text.set_parse_math(True)
    return figure


def draw_times(rows: pd.DataFrame) -> Figure:
    looks = looks_of(rows)
    points = rows.groupby("label", sort=False)
    figure = Figure((min(PAGE_IN, COLUMN_IN * len(points)), 0.7 + 0.21 * len(looks)))
    panels = figure.subplots(1, len(points), sharey=True, squeeze=False)[0]
    for axes, (label, point) in zip(panels, points, strict=True):
        values = point.set_index("scheme").value[list(looks)]
        names, colors, _ = zip(*looks.values(), strict=True)
        axes.bar_label(axes.barh(names, values, color=colors), fmt="%.2f", padding=2)
        axes.set(xlabel="Time per drop on one core (ms)", title=label if len(points) > 1 else "")
        axes.margins(x=0.15)
        axes.grid(False, axis="y")
    panels[0].invert_yaxis()
    return figure
