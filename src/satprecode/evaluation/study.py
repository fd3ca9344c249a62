"""A study: figures of schemes at points, measured into one tidy table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from satprecode._utils.checks import check_int
from satprecode._utils.errors import InputError, warn
from satprecode._utils.progress import with_progress
from satprecode.api.methods import named_schemes
from satprecode.api.scheme import in_evaluation_mode
from satprecode.criteria.names import as_criterion
from satprecode.evaluation.against_best import quantile_rows
from satprecode.evaluation.cluster_measurements import ClusterMeasurements
from satprecode.evaluation.entries import BLIND, Entry, Row, entries_of, merge_seeds
from satprecode.evaluation.fleet_measurements import FleetMeasurements
from satprecode.evaluation.points import Figure, Point, Settings, Subject, plan_figure
from satprecode.evaluation.results import to_frame
from satprecode.fused import fused_kernels
from satprecode.io.disk import PathLike
from satprecode.scenario.source import DropSource


def _explain_equal_curves(table: pd.DataFrame) -> None:
    """Warn of each blind curve that is its scheme's own at every point."""
    curves = {key: rows.value.tolist() for key, rows in table.groupby(["figure", "scheme"])}
    for (figure, name), values in curves.items():
        if name.endswith(BLIND) and values == curves.get((figure, name.removesuffix(BLIND))):
            warn(
                f"in {figure}, {name} equals the other curve: it is blind only to the hardware's "
                "flaws and to csi_error, and here precodes for none. For a wrong ς² or K-factor, "
                "vary csi_error.phase_var or csi_error.k_factor_db"
            )


class Study:
    """Figures to measure, on clusters or on whole fleets. The constructor only checks them.

    Args:
        name: the study's, for the results.
        figures: by name, as under ``figures`` in conf/study/.
        source: where the drops come from.
        area: makes it a study of fleets, with these settings for all points: ``radius_km``, those
            of `satprecode.Area` and of the scenario, ``serving_satellites``, ``flux_limit_db``,
            and ``protect`` for a file of zones, with ``zone_layer`` for one layer of it.
        drops: how many to measure at each point. None is 50 simulated drops, or all of a file's; 3
            for a figure against the best of many starts; and 2 for fleets.
        draws: how often each drop's fading and phase errors are drawn.
        seed: the seed of the drops and the draws.
        split: the source's drops to use.
        workers: how many cores to use; by default all. The results do not depend on it.
        criterion: one of `satprecode.criteria`, or its name. Every scheme is also rated under it,
            and aims at it if it can.
        cache_dir: a folder in which a study of clusters keeps the baselines' results for the next.
    """

    def __init__(
        self,
        name: str,
        figures: Mapping[str, Any],
        source: DropSource,
        *,
        area: Mapping[str, Any] | None = None,
        drops: int | None = None,
        draws: int = 500,
        seed: int = 0,
        split: str = "eval",
        workers: int | None = None,
        criterion: Any = None,
        cache_dir: PathLike | None = None,
    ) -> None:
        self.name = name
        self.is_of_fleets = area is not None
        self._criterion = None if criterion is None else as_criterion(criterion)
        settings = Settings(
            None if drops is None else check_int("drops", drops, 1),
            check_int("draws", draws, 1),
            check_int("seed", seed),
            split,
            None if workers is None else check_int("workers", workers, 1, 1024),
            self._criterion,
            None if cache_dir is None else Path(cache_dir).expanduser(),
        )
        self._subject: Subject = (
            ClusterMeasurements(source, settings)
            if area is None
            else FleetMeasurements(source, area, settings)
        )
        self._points = self._plan(figures, self._subject)

    def _plan(self, figures: Mapping[str, Any], subject: Subject) -> list[tuple[Figure, Point]]:
        if not isinstance(figures, Mapping):
            raise InputError(f"study.figures must be a section, not {figures!r}")
        planned = [plan_figure(n, f, subject) for n, f in figures.items() if f is not None]
        points, skipped = [], []
        for figure in planned:
            for point in figure.points:
                if point.source is not None and subject.can_measure(figure, point):
                    points.append((figure, point))
                else:
                    skipped.append(f"{figure.name} at {point.label}")
        if not points:
            raise InputError(f"the study {self.name} has no point that these drops can supply")
        if skipped:
            note = f"these drops cannot supply, so the study leaves out: {'; '.join(skipped)}"
            warn(note, stacklevel=3)
        return points

    @fused_kernels()
    def run(self, schemes: Mapping[str, Any]) -> pd.DataFrame:
        """Measure the schemes, and as their reference MS-JoCDWM, or for fleets ``fleet_wsr``.

        A scheme is what `precode` takes, or a list of the seeds of one model.
        """
        reference = self._subject.reference
        named = schemes if isinstance(schemes, Mapping) else named_schemes(schemes)
        entries = entries_of({reference: reference, **named}, self._criterion)
        blind = {key + BLIND: Entry(entry.plan, is_blind=True) for key, entry in entries.items()}
        tasks = []
        for figure, point in self._points:
            also = {key: entry for key, entry in blind.items() if entry.plan.name in figure.blind}
            tasks.append((figure, point, entries | also))
        rows = []
        with in_evaluation_mode(entry.scheme for entry in entries.values()):
            measured = zip(tasks, self._subject.measure(tasks), strict=True)
            shown = with_progress(measured, len(tasks), f"study {self.name}", "point")
            for (figure, point, own), found in shown:
                place: Row = {"study": self.name, "figure": figure.name, "axis": figure.axis}
                place |= {"x": point.x, "label": point.label}
                rows += [place | row for row in merge_seeds(found, own)]
        table = to_frame([*rows, *quantile_rows(rows)])
        table["criterion"] = self._criterion.name if self._criterion else ""
        _explain_equal_curves(table)
        return table
