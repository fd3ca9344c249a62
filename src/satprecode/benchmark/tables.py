"""The summary as tables to read: one for the cluster tracks and one for the fleets."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from satprecode.benchmark.frozen import FLEET_TRACKS, TRACK_NAMED, TRACKS


def _cell(value: Any, text: Callable[[float], str]) -> str:
    return "–" if pd.isna(value) else text(value)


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
            "Sum rate": _cell(first.first_case_rate, "{:,.1f}".format),
            "Parameters": _cell(first.parameters, "{:,.0f}".format),
            "MFLOP": _cell(first.flops / 1e6, _at_least if is_bound else _three_digits),
            "Time (ms)": _cell(first.seconds * 1e3, _three_digits),
        }
        rounds = first.rounds if is_fleet and not pd.isna(first.rounds) else math.inf
        rows.append((rounds, -own.score.iloc[0], cells))
    return pd.DataFrame([cells for *_, cells in sorted(rows, key=lambda row: row[:2])])


def tracks_by_table(summary: pd.DataFrame) -> list[list[str]]:
    """The summary's tracks, in groups of one criterion and one kind of system."""
    present = [track for track in TRACKS if track in set(summary.track)]
    kinds = dict.fromkeys(TRACK_NAMED[track] for track in present)
    return [[track for track in present if TRACK_NAMED[track] == kind] for kind in kinds]


def readable_tables(summary: pd.DataFrame) -> list[pd.DataFrame]:
    """Tables of text, with a row for each method."""
    return [_table(summary, tracks) for tracks in tracks_by_table(summary)]
