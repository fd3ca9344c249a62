"""Figures of where the satellites and users are."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from satprecode.evaluation.figures.coastlines import draw_coastlines
from satprecode.evaluation.figures.style import COLUMN_IN, PAGE_IN, curve, legend, other_looks


def draw_map(rows: pd.DataFrame) -> Figure:
    figure = Figure((PAGE_IN, 2.8))
    world, near = figure.subplots(1, 2, width_ratios=(2, 1))
    looks: dict[str, dict[str, Any]] = {
        "constellation": {"marker": ".", "ls": "", "color": "0.65", "markersize": 1.8},
        "region": {"color": "#0072B2"},
        "users": {"marker": ".", "ls": "", "color": "#009E73", "markersize": 2.5},
        "chosen satellites": {"marker": "^", "ls": "", "color": "#D55E00"},
    }
    middle = rows.x[rows.scheme == "region"].iloc[0]
    entries = {}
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
        draw_coastlines(axes)
    legend(figure, entries)
    return figure


def draw_independence(rows: pd.DataFrame) -> Figure:
    figure = Figure((COLUMN_IN, 2.5))
    axes = figure.subplots()
    points = rows.groupby("label", sort=False)
    for (label, own), (color, marker) in zip(points, other_looks(), strict=False):
        curve(axes, own, color=color, marker=marker, label=label)
    axes.set(xscale="log", xlabel="Subcarrier spacing (kHz)", ylabel="P(interference independent)")
    axes.set_xticks(rows.x.unique(), [f"{x:g}" for x in rows.x.unique()])
    axes.minorticks_off()
    if len(points) > 1:
        axes.legend()
    return figure
