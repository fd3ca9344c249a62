"""Draw a study's figures from its results alone."""

import itertools
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from satprecode.errors import InputError
from satprecode.io.files import atomic_write

_PAGE_IN, _COLUMN_IN = 7.16, 3.5  # An IEEE page and column.
_STYLE: Any = {
    "font.size": 8,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.9",
    "lines.linewidth": 1.1,
    "lines.markersize": 3.2,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "text.parse_math": False,  # A checkpoint's name may hold a dollar sign.
}
# Name in the legend, colour and marker. The colours are safe for colour-blind readers.
_SCHEMES = {
    "ss_m": ("SS-M", "#aaaaaa", "x"),
    "ss_wm": ("SS-WM", "#666666", "+"),
    "ms_sepwm": ("MS-SepWM", "#E69F00", "v"),
    "ms_jowm": ("MS-JoWM", "#56B4E9", "^"),
    "ms_jocdwm": ("MS-JoCDWM", "#000000", "s"),
    "dtn": ("DTN", "#0072B2", "D"),
    "ms_wsr": ("MS-WSR", "#009E73", "p"),
    "beamnet": ("BeamNet", "#D55E00", "."),
    "beamnet_fair": ("BeamNet (fair)", "#CC79A7", "*"),
}
_OTHERS = [("#882255", "o"), ("#999933", "P"), ("#332288", "X"), ("#44AA99", "<"), ("#661100", ">")]
_AXES = {
    "num_users": "Users K",
    "num_satellites": "Satellites S",
    "array": "Array",
    "power_dbm": "Power per satellite (dBm)",
    "phase_var": "Phase variance ς² (rad²)",
    "k_factor_db": "K-factor κ (dB)",
    "point": "",
    "channel": "",
}
_SUM_RATE = "Sum rate (bit/s/Hz)"
_PANELS = {
    "sum_rate": _SUM_RATE,
    "ratio": "Sum rate / MS-JoCDWM's",
    "p5_user_rate": "5th-percentile rate (bit/s/Hz)",
}
_LOWEST_RATIO = 0.7


def _looks(rows: pd.DataFrame) -> dict[str, tuple[str, str, str]]:
    names = list(rows.scheme.unique())
    others = zip((n for n in names if n not in _SCHEMES), itertools.cycle(_OTHERS))
    return {n: _SCHEMES[n] for n in _SCHEMES if n in names} | {n: (n, *look) for n, look in others}


def _curve(axes: Axes, rows: pd.DataFrame, **style: Any) -> Line2D:
    rows = rows.sort_values("x")
    axes.fill_between(rows.x, rows.low, rows.high, color=style["color"], alpha=0.18, linewidth=0)
    return axes.plot(rows.x, rows.value, **style)[0]


def _legend(figure: Figure, entries: dict[str, Any]) -> None:
    columns = 5 if max(map(len, entries)) < 22 else 3
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


def _rates(rows: pd.DataFrame) -> Figure:
    axis, looks = rows.axis.iloc[0], _looks(rows)
    separate = axis in ("point", "channel")
    ticks = rows.drop_duplicates("x")
    if separate:
        figure = Figure((_PAGE_IN, 1.1 + 0.42 * len(ticks)))
        panels = figure.subplots(1, 3, sharey=True)
        panels[0].set_yticks(ticks.x, ticks.label)
        panels[0].set_ylim(ticks.x.max() + 0.5, ticks.x.min() - 0.5)
    else:
        figure = Figure((_PAGE_IN, 2.8))
        panels = figure.subplots(1, 3)
    entries = {}
    for axes, (metric, title) in zip(panels, _PANELS.items(), strict=True):
        shown = rows[rows.metric == metric]
        for rank, (name, (label, color, marker)) in enumerate(looks.items()):
            own = shown[shown.scheme == name]
            if separate:
                place = own.x + 0.7 * ((rank + 0.5) / len(looks) - 0.5)
                axes.hlines(place, own.low, own.high, color=color, linewidth=0.8)
                entries[label] = axes.plot(own.value, place, marker, color=color)[0]
                seen = own.value[own.trained_size == 1], place[own.trained_size == 1]
            else:
                entries[label] = _curve(axes, own, color=color, marker=marker)
                seen = own.x[own.trained_size == 1], own.value[own.trained_size == 1]
            if metric == "ratio" and len(seen[0]) and (rows.trained_size == 0).any():
                axes.plot(*seen, "o", color=color, fillstyle="none", markersize=7, mew=0.7)
                entries["trained size"] = Line2D(
                    [], [], c="k", marker="o", ls="", fillstyle="none", ms=7
                )
        if separate:
            axes.set_xlabel(title)
            axes.grid(False, axis="y")
            for edge in ticks.x.iloc[1:]:
                axes.axhline(edge - 0.5, color="0.8", linewidth=0.5)
        else:
            axes.set(xlabel=_AXES.get(axis, axis), ylabel=title)
            if axis == "array":
                axes.set_xticks(ticks.x, ticks.label.str.replace("x", "×"), rotation=60)
            elif axis.startswith("num_"):
                axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if metric == "ratio" and shown.value.min() < _LOWEST_RATIO:
            (axes.set_xlim if separate else axes.set_ylim)(_LOWEST_RATIO, shown.value.max() + 0.03)
    _legend(figure, dict(sorted(entries.items(), key=lambda entry: entry[0] == "trained size")))
    return figure


def _convergence(rows: pd.DataFrame) -> Figure:
    figure = Figure((_PAGE_IN, 2.9))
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
            _curve(left, own, color=_SCHEMES[name][1], linestyle=dashes)
        entries[label] = Line2D([], [], color="0.4", linestyle=dashes)
    for name, (label, color, marker) in _looks(rows).items():
        own = rows[(rows.scheme == name) & (rows.metric == "sum_rate")]
        entries[label] = _curve(right, own, color=color, marker=marker)
    for axes, label in ((left, _SUM_RATE), (right, "Expected sum rate (bit/s/Hz)")):
        axes.set(xlabel="Iterations", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(figure, entries)
    for text in figure.legends[0].get_texts()[: len(kinds)]:
        text.set_parse_math(True)
    return figure


def _time(rows: pd.DataFrame) -> Figure:
    looks, points = _looks(rows), rows.groupby("label", sort=False)
    figure = Figure((min(_PAGE_IN, _COLUMN_IN * len(points)), 0.7 + 0.21 * len(looks)))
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


def _map(rows: pd.DataFrame) -> Figure:
    figure = Figure((_PAGE_IN, 2.8))
    world, near = figure.subplots(1, 2, width_ratios=(2, 1))
    looks: dict[str, dict[str, Any]] = {
        "constellation": {"marker": ".", "ls": "", "color": "0.65", "markersize": 1.8},
        "region": {"color": "#0072B2"},
        "users": {"marker": ".", "ls": "", "color": "#009E73", "markersize": 2.5},
        "chosen satellites": {"marker": "^", "ls": "", "color": "#D55E00"},
    }
    middle, entries = rows.x[rows.scheme == "region"].iloc[0], {}
    rows = rows.assign(near=(rows.x - middle + 180) % 360 - 180 + middle)
    for name, look in looks.items():
        own = rows[rows.scheme == name]
        jumps = own.x.diff().abs() > 180 if name == "region" else own.x.isna()
        entries[name] = world.plot(own.x.mask(jumps), own.value, **look)[0]
        near.plot(own.near, own.value, **look | {"markersize": 5})
    local = rows[rows.scheme != "constellation"]
    near.set(xlim=(local.near.min() - 4, local.near.max() + 4))
    near.set(ylim=(local.value.min() - 4, local.value.max() + 4))
    near.set_aspect(1 / max(np.cos(np.radians(local.value.mean())), 0.2))
    world.set(xlim=(-180, 180), ylim=(-90, 90), aspect=1, xticks=range(-180, 181, 60))
    for axes in (world, near):
        axes.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    _legend(figure, entries)
    return figure


def _independence(rows: pd.DataFrame) -> Figure:
    figure = Figure((_COLUMN_IN, 2.5))
    axes = figure.subplots()
    points = rows.groupby("label", sort=False)
    for (label, own), (color, marker) in zip(points, itertools.cycle(_OTHERS)):
        _curve(axes, own, color=color, marker=marker, label=label)
    axes.set(xscale="log", xlabel="Subcarrier spacing (kHz)", ylabel="P(interference independent)")
    axes.set_xticks(rows.x.unique(), [f"{x:g}" for x in rows.x.unique()])
    axes.minorticks_off()
    if len(points) > 1:
        axes.legend()
    return figure


# A figure is known by a metric that only its kind has.
_DRAWERS = {
    "power_used": _rates,
    "mean_channel_sum_rate": _convergence,
    "ms_per_drop": _time,
    "latitude_deg": _map,
    "independence_probability": _independence,
}


def draw_figures(results: pd.DataFrame, folder: Path) -> list[Path]:
    """Write each figure as PDF and PNG, and return the PNG files."""
    pictures = []
    for name, rows in results.groupby("figure", sort=False):
        drawers = [draw for metric, draw in _DRAWERS.items() if metric in set(rows.metric)]
        if not str(name).replace("_", "").isalnum():
            raise InputError(
                f"{name!r} is not a figure's name: use letters, digits and underscores"
            )
        with mpl.rc_context(_STYLE):
            figure = (drawers[0] if drawers else _rates)(rows)
            for suffix, metadata in (("pdf", {"CreationDate": None}), ("png", None)):
                with atomic_write(folder / f"{name}.{suffix}") as file:
                    figure.savefig(file, format=suffix, metadata=metadata)
        pictures.append(folder / f"{name}.png")
    return pictures
