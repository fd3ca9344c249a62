"""The figure of where each scheme loses against the best of many starts."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from satprecode.evaluation.against_best import RATIO
from satprecode.evaluation.figures.style import PAGE_IN, legend, looks_of


def draw_against_best(rows: pd.DataFrame) -> Figure:
    """How the ratios are distributed, and how they go with crowding and with power."""
    figure = Figure((PAGE_IN, 2.9))
    spread, by_crowding, by_power = figure.subplots(1, 3, sharey=True)
    crowding = rows[rows.metric == "crowding"].set_index("label").value.clip(lower=0.01)
    ratios, entries = rows[rows.metric == RATIO], {}
    for name, (label, color, marker) in looks_of(ratios).items():
        own = ratios[ratios.scheme == name]
        share = 100 * (np.arange(len(own)) + 0.5) / len(own)
        spread.plot(share, np.sort(own.value), color=color)
        entries[label] = by_crowding.plot(crowding[own.label], own.value, marker, color=color)[0]
        by_power.plot(own.power_dbm, own.value, marker, color=color)
    spread.set(xlabel="Percentile of the systems", ylabel="Sum rate / the best of many starts")
    by_crowding.set(xlabel="Crowding (other users in a beam)", xscale="log")
    by_crowding.xaxis.set_major_formatter("{x:g}")
    by_crowding.xaxis.set_minor_formatter("")
    by_power.set(xlabel="Power per satellite (dBm)")
    legend(figure, entries)
    return figure
