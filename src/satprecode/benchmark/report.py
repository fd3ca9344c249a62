"""The files of a run of the benchmark."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from satprecode.benchmark.costs import Costs
from satprecode.benchmark.figure import draw_score_against_cost
from satprecode.benchmark.frozen import CRITERION_TRACKS, VERSION
from satprecode.benchmark.results import Result, write_results
from satprecode.benchmark.summary import differences, summarise, timed_where
from satprecode.benchmark.tables import readable_tables
from satprecode.io.disk import write_text
from satprecode.io.tables.markup import latex, markdown
from satprecode.io.tables.writing import write_table
from satprecode.kernels.library import PLAIN


class Comparison(NamedTuple):
    """The tables of some methods.

    Attributes:
        summary: for each method and track, the ``score`` with its 95% interval from ``low`` to
            ``high``, the ``worst_case`` and its score, and the costs of a drop of the first case.
        differences: for each track and each two methods, their paired difference with its interval.
        cases: for each run and case, the ``rate``, ``best_known`` and ``score``.
    """

    summary: pd.DataFrame
    differences: pd.DataFrame
    cases: pd.DataFrame

    @staticmethod
    def of(results: Sequence[Result]) -> "Comparison":
        tables = [
            one.table().assign(method=one.method, run=number, source=one.source)
            for number, one in enumerate(results)
        ]
        cases = pd.concat(tables, ignore_index=True)
        order = ["method", "run", "source", *cases.columns[:-3]]
        return Comparison(summarise(results), differences(results), cases[order])


def caption(results: Sequence[Result]) -> str:
    """What the tables' columns mean, and where their figures come from."""
    path, processor = timed_where(results)
    kernels = "plain PyTorch" if path == PLAIN else f"the compiled kernels ({path})"
    record = results[-1].record
    commit = f" at commit {record['commit'][:7]}" if record.get("commit") else ""
    commit += " with changes" if record.get("dirty") else ""
    if any(result.record.get("commit") != record.get("commit") for result in results):
        commit = " and the commits in the file of results"
    costs = [Costs(**costs) for result in results for costs in result.costs.values()]
    uncounted = ", ".join(sorted({name for one in costs for name in one.uncounted.split()}))
    bound = f" A count after ≥ is a lower bound, which leaves out {uncounted}." if uncounted else ""
    score, value = "the rate over the best known one", "The sum rate in bit/s/Hz"
    if any(result.rates.keys() & CRITERION_TRACKS for result in results):
        score = "the criterion's value over the best known one, or for power the inverse"
        value = "That value, with rates in bit/s/Hz,"
    return (
        f"Version {VERSION} of the benchmark, by satprecode {record.get('satprecode')}{commit}, "
        f"with PyTorch {record.get('torch')}. "
        f"A score is {score}, with its 95% interval. {value} and the costs are for a drop of the "
        f"first case of a table's first track. FLOPs are those done in PyTorch.{bound} "
        f"All times are for {kernels} on one core of {processor}."
    )


def header_and_rows(table: pd.DataFrame) -> tuple[list[Any], list[list[Any]]]:
    """A missing value is None."""
    return list(table.columns), table.astype(object).where(table.notna(), None).to_numpy().tolist()


def write_report(folder: Path, results: Sequence[Result]) -> tuple[Comparison, Path | None]:
    """Write the results and all their tables, and return those and the figure's file."""
    write_results(folder, results)
    comparison = Comparison.of(results)
    for name, table in comparison._asdict().items():
        write_table(folder / f"{name}.csv", *header_and_rows(table))
    tables = readable_tables(comparison.summary)
    note = caption(results)
    write_text(folder / "summary.md", "\n".join([*map(markdown, tables), f"{note}\n"]))
    write_text(folder / "summary.tex", "\n".join([*map(latex, tables), f"% {note}\n"]))
    return comparison, draw_score_against_cost(comparison.summary, folder)
