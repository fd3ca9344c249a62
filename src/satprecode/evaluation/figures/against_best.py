"""The figure of where each scheme loses against the best of many starts."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from satprecode.evaluation.against_best import RATIO
from satprecode.evaluation.figures.style import PAGE_IN, legend, looks_of


def _medians(x: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """[2, group], of five groups of systems with neighbouring x."""
    groups = np.array_split(np.c_[x, ratios][np.argsort(x)], min(5, len(x)))
    return np.array([np.median(group, 0) for group in groups]).T


def draw_against_best(rows: pd.DataFrame) -> Figure:
    """How the ratios are distributed, and how their median goes with crowding and with power."""
    figure = Figure((PAGE_IN, 2.9))
    spread, by_crowding, by_power = figure.subplots(1, 3, sharey=True)
    crowding = rows[rows.metric == "crowding"].set_index("label").value.clip(lower=0.01)
    ratios, entries = rows[rows.metric == RATIO], {}
    for name, (label, color, marker) in looks_of(ratios).items():
        own = ratios[ratios.scheme == name]
        share = 100 * (np.arange(len(own)) + 0.5) / len(own)
        spread.plot(share, np.sort(own.value), color=color)
        for axes, x in ((by_crowding, crowding[own.label]), (by_power, own.power_dbm)):
            medians = _medians(x.to_numpy(float), own.value.to_numpy())
            (entries[label],) = axes.plot(*medians, marker=marker, color=color)
    spread.set(xlabel="Percentile of the systems", ylabel="Sum rate / the best of many starts")
    by_crowding.set(xlabel="Crowding (other users in a beam)", xscale="log", title="Medians")
    by_crowding.xaxis.set_major_formatter("{x:g}")
    by_crowding.xaxis.set_minor_formatter("")
    by_power.set(xlabel="Power per satellite (dBm)", title="Medians")
    legend(figure, entries)
    return figure
