"""Draw a study's figures from its results alone."""

import functools
from pathlib import Path

import matplotlib as mpl
import pandas as pd

from satprecode._utils.errors import InputError
from satprecode._utils.processes import in_forks
from satprecode.evaluation.figures.against_best import draw_against_best
from satprecode.evaluation.figures.fleet import (
    draw_border,
    draw_fleet_map,
    draw_fleet_rates,
    draw_rounds,
)
from satprecode.evaluation.figures.loads import draw_loads
from satprecode.evaluation.figures.places import draw_independence, draw_map
from satprecode.evaluation.figures.rates import draw_convergence, draw_rates, draw_times
from satprecode.evaluation.figures.style import STYLE, save

# A figure is known by a metric that only its kind has.
_DRAWERS = {
    "delivered_rate": draw_fleet_rates,
    "rate_after_rounds": draw_rounds,
    "user_rate": draw_fleet_map,
    "protected_rate": draw_border,
    "rate_at_distance": draw_border,
    "power_used": draw_rates,
    "mean_channel_sum_rate": draw_convergence,
    "ms_per_drop": draw_times,
    "latitude_deg": draw_map,
    "independence_probability": draw_independence,
    "antenna_load": draw_loads,
    "ratio_to_best": draw_against_best,
}


def _draw(name: str, rows: pd.DataFrame, folder: Path) -> Path:
    if not name.replace("_", "").isalnum():
        raise InputError(f"{name!r} is not a figure's name: use letters, digits and underscores")
    drawers = [draw for metric, draw in _DRAWERS.items() if metric in set(rows.metric)]
    with mpl.rc_context(STYLE):
        return save((drawers[0] if drawers else draw_rates)(rows), folder, name)


def draw_figures(results: pd.DataFrame, folder: Path, workers: int = 1) -> list[Path]:
    """Write each figure as PDF and PNG, in so many processes, and return the PNG files.

    Example:
        >>> study = Study("mine", {"speed": {"kind": "time"}}, Scenario(num_users=4), drops=1)
        >>> [picture.name for picture in draw_figures(study.run({}), folder)]
        ['speed.png']
    """
    figures = results.groupby("figure", sort=False)
    jobs = [functools.partial(_draw, str(name), rows, folder) for name, rows in figures]
    with in_forks(jobs, workers) as pictures:
        return list(pictures)
