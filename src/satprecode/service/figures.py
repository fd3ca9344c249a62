"""The figures of a service: the distribution of throughput, its course in time, and its map."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from satprecode.evaluation.figures.coastlines import draw_coastlines
from satprecode.evaluation.figures.style import PAGE_IN, STYLE, legend, looks_of, save

_THROUGHPUT = "Throughput (Mbit/s)"
_MARGIN_DEG = 3
_MOST_COLUMNS = 3
# The total is smoothed over this share of the run.
_SMOOTHING = 0.01


def _distribution(users: pd.DataFrame) -> Figure:
    figure = Figure((0.7 * PAGE_IN, 2.8))
    axes, entries = figure.subplots(), {}
    for name, (label, color, _) in looks_of(users).items():
        entries[label] = axes.ecdf(users.throughput_mbit_s[users.scheme == name], color=color)
    axes.set(xlabel=_THROUGHPUT, ylabel="Share of the terminals with less")
    axes.set_xlim(left=0)
    legend(figure, entries)
    return figure


def _over_time(timeline: pd.DataFrame) -> Figure:
    figure = Figure((PAGE_IN, 2.8))
    axes, entries = figure.subplots(), {}
    for name, (label, color, _) in looks_of(timeline).items():
        own = timeline[timeline.scheme == name]
        total = own.total_mbit_s.rolling(int(_SMOOTHING * len(own)) + 1, 1, center=True).mean()
        entries[label] = axes.plot(own.time_s, total, color=color, marker="." * (len(own) < 20))[0]
    for seconds in own.time_s[own.handovers > 0]:
        entries["handover"] = axes.axvline(seconds, color="0.7", linewidth=0.6, zorder=1)
    axes.set(xlabel="Time (s)", ylabel="Total throughput (Mbit/s)")
    axes.set_ylim(bottom=0)
    axes.grid(False, axis="x")
    legend(figure, entries)
    return figure


def _map(users: pd.DataFrame, satellites: pd.DataFrame) -> Figure:
    looks = looks_of(users)
    columns = min(len(looks), _MOST_COLUMNS)
    figure = Figure((PAGE_IN, 0.5 + (5.4 / max(columns, 1.5)) * -(-len(looks) // columns)))
    panels = figure.subplots(-(-len(looks) // columns), columns, squeeze=False, sharey=True).ravel()
    middle = np.angle(np.exp(1j * np.radians(users.longitude_deg)).sum(), deg=True)

    def near(longitude: pd.Series) -> pd.Series:
        return (longitude - middle + 180) % 360 - 180 + middle

    east, north = near(users.longitude_deg), users.latitude_deg
    highest = users.throughput_mbit_s.quantile(0.98) or 1
    size = np.clip(3000 * len(looks) / len(users), 1, 30)
    for axes, (name, (label, *_)) in zip(panels, looks.items(), strict=False):
        own = users.scheme == name
        dots = axes.scatter(
            east[own],
            north[own],
            size,
            users.throughput_mbit_s[own],
            vmin=0,
            vmax=highest,
            lw=0,
            zorder=3,
        )
        for _, track in satellites.groupby("satellite"):
            along = near(track.longitude_deg)
            gap = (track.step.diff() > 1) | (along.diff().abs() > 180)
            axes.plot(
                along.mask(gap), track.latitude_deg, color="#D55E00", linewidth=0.5, alpha=0.7
            )
        axes.set(xlim=(east.min() - _MARGIN_DEG, east.max() + _MARGIN_DEG), xlabel="Longitude (°)")
        axes.set(ylim=(north.min() - _MARGIN_DEG, north.max() + _MARGIN_DEG), title=label)
        axes.set_aspect(1 / max(np.cos(np.radians(north.mean())), 0.2))
        axes.grid(False)
        draw_coastlines(axes)
    for axes in panels[len(looks) :]:
        axes.set_axis_off()
    panels[0].set_ylabel("Latitude (°)")
    figure.colorbar(dots, ax=panels, label=_THROUGHPUT, extend="max", shrink=0.75)
    return figure


def draw_service(
    users: pd.DataFrame, timeline: pd.DataFrame, satellites: pd.DataFrame, folder: Path
) -> list[Path]:
    """Write the three figures. The lines on the map are the serving satellites' ground tracks."""
    with mpl.rc_context(STYLE):
        return [
            save(_distribution(users), folder, "distribution"),
            save(_over_time(timeline), folder, "over_time"),
            save(_map(users, satellites), folder, "map"),
        ]
