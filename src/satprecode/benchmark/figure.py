"""The figure of score against cost."""

from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from satprecode.benchmark.tables import tracks_by_table
from satprecode.evaluation.figures import style
from satprecode.io.tables.markup import printable


def draw_score_against_cost(summary: pd.DataFrame, folder: Path) -> Path | None:
    """A row of panels for the first track of each table.

    It returns the PNG file, or None where no method has a cost, as with precoder files alone.
    """
    timed = summary.dropna(subset="seconds")
    tracks = [shown[0] for shown in tracks_by_table(timed)]
    if not tracks:
        return None
    path = "plain PyTorch" if timed.time_path.iloc[0] == "torch" else timed.time_path.iloc[0]
    costs = {"flops": ("MFLOP a drop", 1e-6), "seconds": (f"ms a drop on one core ({path})", 1e3)}
    looks = style.looks_of(timed.rename(columns={"method": "scheme"}))
    with matplotlib.rc_context(style.STYLE):
        figure = Figure((style.PAGE_IN, 0.7 + 2.4 * len(tracks)))
        panels = figure.subplots(len(tracks), len(costs), sharey="row", squeeze=False)
        entries = {}
        for track, row in zip(tracks, panels, strict=True):
            row[0].set_ylabel(f"Score on the track {track}")
            for axes, (cost, (label, unit)) in zip(row, costs.items(), strict=True):
                axes.set(xlabel=label, xscale="log")
                # The style sets no mathematics, in which the default labels are written.
                axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
                axes.xaxis.set_major_formatter("{x:,g}")
                axes.xaxis.set_minor_formatter(NullFormatter())
                shown = timed[timed.track == track].dropna(subset=cost)
                if len(shown):
                    axes.set_xlim(shown[cost].min() * unit / 2, shown[cost].max() * unit * 2)
                for one in shown.to_dict("records"):
                    name, colour, marker = looks[one["method"]]
                    place = (one[cost] * unit, one["score"])
                    look = {"color": colour, "marker": marker, "markersize": 6, "linestyle": "none"}
                    half = one["high"] - one["score"]
                    entries[printable(name)] = axes.errorbar(*place, half, **look)
                    if cost == "flops" and one["flops_is_lower_bound"]:
                        axes.annotate("   or more", place, color=colour, va="center")
        style.legend(figure, entries)
        return style.save(figure, folder, "score_against_cost")
