"""The figures of a service: the distribution of throughput, its course in time, and its map."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from satprecode.evaluation.figures.fleet import rate_maps
from satprecode.evaluation.figures.maps import MapFrame
from satprecode.evaluation.figures.style import PAGE_IN, STYLE, legend, looks_of, save

_THROUGHPUT = "Throughput (Mbit/s)"
# More handovers than in so many steps are not marked.
_MOST_MARKS = 60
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
    marks = own.time_s[own.handovers > 0]
    for seconds in marks if len(marks) <= min(_MOST_MARKS, len(own) / 2) else ():
        entries["handover"] = axes.axvline(seconds, color="0.7", linewidth=0.6, zorder=1)
    axes.set(xlabel="Time (s)", ylabel="Total throughput (Mbit/s)")
    axes.set_ylim(bottom=0)
    axes.grid(False, axis="x")
    legend(figure, entries)
    return figure


def _map(users: pd.DataFrame, satellites: pd.DataFrame) -> Figure:
    looks = looks_of(users)
    first = users[users.scheme == users.scheme.iloc[0]]
    frame = MapFrame(first.longitude_deg, first.latitude_deg)
    rates = {
        label: users.throughput_mbit_s[users.scheme == name] for name, (label, *_) in looks.items()
    }
    figure, panels = rate_maps(frame, first.longitude_deg, first.latitude_deg, rates, _THROUGHPUT)
    is_new = satellites.groupby("satellite").step.diff() != 1
    passes = is_new.groupby(satellites.satellite).cumsum()
    tracks = [
        np.stack(frame.line(track.longitude_deg, track.latitude_deg), 1)
        for _, track in satellites.groupby([satellites.satellite, passes])
    ]
    for axes in panels:
        lines = LineCollection(tracks, colors="#D55E00", linewidths=0.5, alpha=0.7)
        axes.add_collection(lines, autolim=False)
    legend(figure, {"ground tracks of the serving satellites": lines})
    return figure


def draw_service(
    users: pd.DataFrame, timeline: pd.DataFrame, satellites: pd.DataFrame, folder: Path
) -> list[Path]:
    """Write the three figures. Of several repeats, the map and the timeline show the first."""
    pooled = users
    if "seed" in users:
        first = users.seed.iloc[0]
        users, timeline, satellites = (t[t.seed == first] for t in (users, timeline, satellites))
    with mpl.rc_context(STYLE):
        return [
            save(_distribution(pooled), folder, "distribution"),
            save(_over_time(timeline), folder, "over_time"),
            save(_map(users, satellites), folder, "map"),
        ]
