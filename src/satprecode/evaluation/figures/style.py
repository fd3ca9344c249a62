"""The look that all figures share, and how they are saved."""

import colorsys
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from satprecode._utils.data import shipped_table
from satprecode.evaluation.points import AXES
from satprecode.evaluation.tables import criterion_title
from satprecode.io.disk import as_unicode, atomic_write
from satprecode.io.tables.markup import printable

PAGE_IN, COLUMN_IN = 7.16, 3.5  # An IEEE page and column.
_LOOKS = shipped_table("evaluation/figures/style.toml")
STYLE = _LOOKS["matplotlib"]
SCHEMES = {name: tuple(look) for name, look in _LOOKS["schemes"].items()}
_OTHER_MARKERS = "oPX<>H4"
# What studies add in brackets to the name of a scheme that they run another way, and its marker.
_VARIANTS = {"blind": "|", "turned down": "|", "no limit": "_"}
_BRIGHTNESS = (0.9, 0.65, 0.45)
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def other_looks() -> Iterator[tuple[str, str]]:
    """Colours that never repeat, as some figures have no markers, and markers in turn."""
    further = (
        to_hex(colorsys.hsv_to_rgb(number * _GOLDEN_RATIO % 1, 0.8, _BRIGHTNESS[number % 3]))
        for number in itertools.count()
    )
    return zip(itertools.chain(_LOOKS["other_colours"], further), itertools.cycle(_OTHER_MARKERS))


def looks_of(rows: pd.DataFrame) -> dict[str, tuple[str, str, str]]:
    """Each scheme's name, colour and marker. A variant, such as a blind one, keeps its colour."""
    names = list(rows.scheme.unique())
    looks = {name: SCHEMES[name] for name in SCHEMES if name in names}
    unused = other_looks()
    for name in (name for name in names if name not in SCHEMES):
        base, _, rest = name.rpartition(" (")
        marker = _VARIANTS.get(rest.removesuffix(")"))
        if marker and base in looks:
            label, colour, _ = looks[base]
            looks[name] = (f"{label} ({rest}", colour, marker)
        else:
            looks[name] = (printable(as_unicode(name)), *next(unused))
    return looks


def axis_label(rows: pd.DataFrame) -> str:
    """That of a figure's x axis. A rate that rises with an error of the gain needs its reason."""
    axis = str(rows.axis.iloc[0])
    title = AXES[axis][1] if axis in AXES else axis
    if axis != "csi_error.gain_db":
        return title
    is_kept = rows.csi_error.str.contains("keep_mean_gain").any()
    return f"{title},\n{'with its mean power kept' if is_kept else 'which adds mean power'}"


def criterion_panels(rows: pd.DataFrame, usual: dict[str, str]) -> dict[str, str]:
    """Each panel's title by its metric. With a criterion, only the first usual panel stays."""
    titles = {"criterion": criterion_title(rows), "all_demands_met": "Drops with all demands met"}
    own = {metric: title for metric, title in titles.items() if metric in set(rows.metric)}
    return dict(list(usual.items())[:1]) | own if own else usual


def curve(axes: Axes, rows: pd.DataFrame, **style: Any) -> Line2D:
    rows = rows.sort_values("x")
    axes.fill_between(rows.x, rows.low, rows.high, color=style["color"], alpha=0.18, linewidth=0)
    return axes.plot(rows.x, rows.value, **style)[0]


def legend(figure: Figure, entries: dict[str, Any], columns: int | None = None) -> None:
    columns = columns or (5 if max(map(len, entries)) < 23 else 3)
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


def save(figure: Figure, folder: Path, name: str) -> Path:
    """Write a figure as PDF and PNG, and return the PNG file."""
    name = os.fsdecode(name.encode())  # In UTF-8, also where the locale knows only ASCII.
    for suffix, metadata in (("pdf", {"CreationDate": None}), ("png", None)):
        with atomic_write(folder / f"{name}.{suffix}") as file:
            figure.savefig(file, format=suffix, metadata=metadata)
    return folder / f"{name}.png"
