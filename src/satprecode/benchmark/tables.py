"""The summary as tables to read: for the cluster tracks, the fleets, and the other criteria."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from satprecode.benchmark.frozen import CLUSTER_TRACKS, CRITERION_TRACKS, FLEET_TRACKS

_HEADINGS = {"max_min": "Least rate", "min_power": "Power (W)", "met_demand": "Met demand"}


def _cell(value: Any, text: Callable[[float], str]) -> str:
    return text(value) if math.isfinite(value) else "–"


def _three_digits(value: float) -> str:
    decimals = 2 - math.floor(math.log10(value)) if value > 0 else 0
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def _at_least(value: float) -> str:
    return f"≥ {_three_digits(value)}"


def _score(row: Any) -> str:
    return f"{row.score:.3f} ± {row.high - row.score:.3f}"


def _table(summary: pd.DataFrame, tracks: list[str]) -> pd.DataFrame:
    """The costs are those of the first track, and fleets are ordered by their rounds."""
    is_fleet = tracks[0] in FLEET_TRACKS
    heading = _HEADINGS.get(tracks[0], "Sum rate")
    as_value = _three_digits if tracks[0] in _HEADINGS else "{:,.1f}".format
    rows = []
    for method, own in summary[summary.track.isin(tracks)].groupby("method", sort=False):
        by_track = {row.track: row for row in own.itertuples()}
        first = own.set_index("track").reindex(tracks[:1]).iloc[0]
        seeds, is_bound = own.seeds.max(), first.flops_is_lower_bound
        cells = {"Method": f"{method} ({seeds} seeds)" if seeds > 1 else method}
        if is_fleet:
            cells["Rounds"] = _cell(first.rounds, "{:.0f}".format)
        cells |= {track: _score(by_track[track]) if track in by_track else "–" for track in tracks}
        cells |= {
            "Worst case": f"{own.worst_score.min():.3f}",
            heading: _cell(first.first_case_rate, as_value),
            "Parameters": _cell(first.parameters, "{:,.0f}".format),
            "MFLOP": _cell(first.flops / 1e6, _at_least if is_bound else _three_digits),
            "Time (ms)": _cell(first.seconds * 1e3, _three_digits),
        }
        rounds = first.rounds if is_fleet and not pd.isna(first.rounds) else math.inf
        rows.append((rounds, -own.score.iloc[0], cells))
    return pd.DataFrame([cells for *_, cells in sorted(rows, key=lambda row: row[:2])])


def tracks_by_table(summary: pd.DataFrame) -> list[list[str]]:
    """The summary's tracks, in a list for each table."""
    groups = CLUSTER_TRACKS, FLEET_TRACKS, CRITERION_TRACKS
    present = ([track for track in group if track in set(summary.track)] for group in groups)
    return [tracks for tracks in present if tracks]


def readable_tables(summary: pd.DataFrame) -> list[pd.DataFrame]:
    """Tables of text, with a row for each method."""
    return [_table(summary, tracks) for tracks in tracks_by_table(summary)]
