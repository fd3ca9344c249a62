"""A study's folder: ``results.csv``, and the tables and figures drawn from it."""

from pathlib import Path

import numpy as np
import pandas as pd

from satprecode._utils.parallel import core_count
from satprecode.evaluation.figures import draw_figures
from satprecode.evaluation.results import write_results
from satprecode.evaluation.tables import latex_tables
from satprecode.io.disk import write_text
from satprecode.io.tables.writing import write_table
from satprecode.scenario import DropSource, Scenario


def write_report(results: pd.DataFrame, folder: Path, workers: int | None = None) -> list[Path]:
    """Write the results first, so that they outlive a failure to draw. Returns the PNG files."""
    write_results(folder / "results.csv", results)
    return draw_report(results, folder, workers)


def draw_report(results: pd.DataFrame, folder: Path, workers: int | None = None) -> list[Path]:
    """Write the LaTeX tables and the figures. Returns the PNG files."""
    write_text(folder / "results.tex", latex_tables(results))
    return draw_figures(results, folder, workers or core_count())


def write_satellites(folder: Path, source: DropSource, drops: int, split: str, seed: int) -> None:
    """For real orbits, ``satellites.csv``: who serves each drop of the scenario, nearest first."""
    names = (
        source.satellite_names(range(drops), split, seed) if isinstance(source, Scenario) else None
    )
    if names is not None:
        rows = ((*place, str(name)) for place, name in np.ndenumerate(names))
        write_table(folder / "satellites.csv", ["drop", "satellite", "name"], rows)
