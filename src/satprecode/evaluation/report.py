"""A study's folder: ``results.csv`` and the figures drawn from it."""

from pathlib import Path

import pandas as pd

from satprecode.evaluation.figures import draw_figures
from satprecode.evaluation.results import write_results


def write_report(results: pd.DataFrame, folder: Path) -> list[Path]:
    """Write the results first, so that they outlive a failure to draw. Returns the PNG files."""
    write_results(folder / "results.csv", results)
    return draw_figures(results, folder)
