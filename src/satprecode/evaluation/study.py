"""A study: figures of schemes at points, measured into one tidy table."""

import functools
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch

from satprecode import limits
from satprecode.checks import check_int, check_number
from satprecode.csi import CSI
from satprecode.errors import InputError, SatprecodeWarning
from satprecode.evaluation import statistics
from satprecode.evaluation.against_best import quantile_rows, ratio_rows
from satprecode.evaluation.compare import (
    BLIND,
    REFERENCE,
    Outcome,
    blind,
    checked_weights,
    compare,
    summarise,
)
from satprecode.evaluation.place_rows import independence_rows, map_rows
from satprecode.evaluation.points import Figure, plan_figure
from satprecode.evaluation.results import to_frame
from satprecode.evaluation.timing import precoding_job, time_in_turns
from satprecode.hardware import Hardware
from satprecode.precoding.beams import Scheme
from satprecode.precoding.payload.amplifiers import antenna_loads
from satprecode.precoding.schemes import untrained_scheme
from satprecode.progress import progress_bar
from satprecode.scenario import DropSource, Scenario
from satprecode.scenario.source import check_in_view
from satprecode.trained import TrainedScheme
from satprecode.twins import compiled_twins

Row = dict[str, Any]

_KINDS = ["rates", "convergence", "time", "map", "independence", "loads", "against_best"]
_GEOMETRIC = ("map", "independence")
_ITERATIVE = ("ms_jocdwm", "ms_jowm", "ms_wsr")
_TIMING_REPEATS = 3
_DROPS_PER_SYSTEM = 3


def _common(values: torch.Tensor) -> float | None:
    """The value that all entries share, if they do."""
    values = values[values.isfinite()]
    return (
        round(float(values[0]), 6) if len(values) and values.max() - values.min() < 1e-9 else None
    )


def _describe(source: DropSource, csi: CSI) -> Row:
    return {
        "drops": len(csi),
        "num_users": csi.num_users,
        "num_satellites": csi.num_satellites,
        "array": "{}x{}".format(*csi.array),
        "power_dbm": _common(10 * csi.power_w.log10() + 30),
        "phase_var": _common(csi.phase_var),
        "k_factor_db": _common(10 * csi.k_factor.log10()),
        "channel": getattr(source, "channel", None),
        "hardware": str(csi.hardware),
    }


@torch.no_grad()
def _load_rows(csi: CSI, schemes: Mapping[str, Scheme]) -> list[Row]:
    """Each antenna's power over an equal share, on the first satellite."""
    return [
        {
            "scheme": name,
            "metric": "antenna_load",
            "axis": "antenna",
            "x": x,
            "value": load,
            "drops": 1,
        }
        for name, scheme in schemes.items()
        for x, load in enumerate(
            antenna_loads(csi, checked_weights(name, csi, scheme))[0, 0].tolist()
        )
    ]


class Study:
    """Figures to measure. The constructor checks them all and does no work.

    Args:
        name: the study's, for the results.
        figures: by name, as under ``figures`` in conf/study/.
        source: where the drops come from.
        drops: at each point. None is 50 simulated drops, or all of a file's, and 3 for a figure
            against the best of many starts.
        draws: of fading and phase error, per drop.
        seed: of the drops and the draws.
        split: the source's drops to use.
        workers: threads; by default one per core.
    """

    def __init__(
        self,
        name: str,
        figures: Mapping[str, Any],
        source: DropSource,
        *,
        drops: int | None = None,
        draws: int = 500,
        seed: int = 0,
        split: str = "eval",
        workers: int | None = None,
    ) -> None:
        self.name, self._split = name, split
        available = source.count(split)
        few_per_system = drops is None or split != "eval"
        wanted = (available or 50) if drops is None else check_int("drops", drops, 1)
        self._drops = min(wanted, available or wanted)
        self._system_drops = min(_DROPS_PER_SYSTEM, self._drops) if few_per_system else self._drops
        self._draws, self._seed = check_int("draws", draws, 1), check_int("seed", seed)
        self._workers = None if workers is None else check_int("workers", workers, 1, 1024)
        if not isinstance(figures, Mapping):
            raise InputError(f"study.figures must be a section, not {figures!r}")
        planned = [plan_figure(n, f, source, _KINDS) for n, f in figures.items() if f is not None]
        self._points, skipped = [], []
        for figure in planned:
            for point in figure.points:
                if point.source is not None and self._can_measure(figure, point.source):
                    self._points.append((figure, point, point.source))
                else:
                    skipped.append(f"{figure.name} at {point.label}")
        if not self._points:
            raise InputError(f"the study {name} has no point that these drops can supply")
        if skipped:
            note = f"these drops cannot supply, so the study leaves out: {'; '.join(skipped)}"
            warnings.warn(note, SatprecodeWarning, stacklevel=2)

    def _can_measure(self, figure: Figure, source: DropSource) -> bool:
        for value in figure.values:
            if figure.kind == "convergence":
                check_int(f"study.figures.{figure.name}.values", value)
            elif figure.kind == "independence":
                check_number(f"study.figures.{figure.name}.values", value, 1e-3)
        one = source.drops([0], self._split, self._seed)
        limits.drops_per_chunk(one.num_users, one.num_satellites, one.num_antennas)
        limits.require_memory(400 * self._drops * one.link_gain.numel(), f"{self._drops} drops")
        if figure.kind == "independence" and min(one.num_users, one.num_satellites) < 2:
            return False
        return figure.kind not in _GEOMETRIC or isinstance(source, Scenario)

    @compiled_twins()
    def run(self, schemes: Mapping[str, Scheme]) -> pd.DataFrame:
        """Measure the schemes, and MS-JoCDWM as their reference."""
        schemes = {REFERENCE: untrained_scheme(REFERENCE), **schemes}
        outcomes: dict[tuple[str, Hardware], dict[str, Outcome]] = {}

        def measured(source: DropSource, csi: CSI, own: Mapping[str, Scheme]) -> dict[str, Outcome]:
            """Figures share many points."""
            known = outcomes.setdefault((repr(source), csi.hardware), {})
            if missing := {name: scheme for name, scheme in own.items() if name not in known}:
                known |= self._compare(csi, missing)
            return {name: known[name] for name in own}

        rows, in_view = [], False
        with progress_bar(len(self._points), f"study {self.name}", "point") as bar:
            for figure, point, source in self._points:
                drops = self._system_drops if figure.kind == "against_best" else self._drops
                first = point.system * drops
                csi = source.drops(range(first, first + drops), self._split, self._seed)
                base: Row = {"study": self.name, "figure": figure.name, "axis": figure.axis}
                base |= {"x": point.x, "label": point.label, **_describe(source, csi)}
                last = point is self._points[-1][1]
                in_view |= check_in_view(csi, source, f"at {point.label}, ", last and not in_view)
                csi.hardware.warn_if_beyond_model(csi.array)
                own = schemes | {
                    f"{n}{BLIND}": blind(schemes[n]) for n in figure.blind if n in schemes
                }
                rates = functools.partial(measured, source, csi, own)
                for row in self._measure(figure, source, csi, own, rates):
                    model = schemes.get(row["scheme"])
                    if isinstance(model, TrainedScheme):
                        row["trained_size"] = int(model.was_trained_at(csi))
                    rows.append(base | row)
                bar.update()
        return to_frame([*rows, *quantile_rows(rows)])

    def _compare(self, csi: CSI, schemes: Mapping[str, Scheme]) -> dict[str, Outcome]:
        return compare(csi, schemes, self._draws, self._seed, self._workers)

    def _measure(
        self,
        figure: Figure,
        source: DropSource,
        csi: CSI,
        schemes: Mapping[str, Scheme],
        rates: Callable[[], dict[str, Outcome]],
    ) -> Iterator[Row]:
        if figure.kind == "rates":
            for name, outcome in rates().items():
                for metric, estimate in summarise(csi, outcome, rates()[REFERENCE]).items():
                    yield {"scheme": name, "metric": metric, **estimate._asdict()}
        elif figure.kind == "convergence":
            yield from self._convergence(figure.values, csi, schemes)
        elif figure.kind == "against_best":
            yield from ratio_rows(csi, schemes, self._workers)
        elif figure.kind == "loads":
            yield from _load_rows(csi[0], schemes)
        elif figure.kind == "time":
            jobs = {name: precoding_job(scheme, csi) for name, scheme in schemes.items()}
            for name, seconds in time_in_turns(jobs, 1 + _TIMING_REPEATS).items():
                estimate = statistics.mean(1e3 * seconds[1:] / len(csi))  # The first warms up.
                yield {"scheme": name, "metric": "ms_per_drop", **estimate._asdict()}
        else:
            assert isinstance(source, Scenario)
            layout = source.layout(range(self._drops), self._split, self._seed)
            if figure.kind == "map":
                yield from map_rows(source, layout)
            else:
                yield from independence_rows(layout, figure.values)

    def _convergence(
        self, counts: list[int], csi: CSI, schemes: Mapping[str, Scheme]
    ) -> Iterator[Row]:
        """Solvers stopped after each number of iterations. The networks are level lines."""
        stopped: dict[str, Scheme] = {}
        places: dict[str, tuple[str, list[int]]] = {}
        for name, scheme in schemes.items():
            if isinstance(scheme, TrainedScheme):
                stopped[name], places[name] = scheme, (name, counts)
            for count in counts if name in _ITERATIVE else ():
                key = f"{name} after {count} iterations"
                options: dict[str, Any] = {"max_iterations": count, "tolerance": 0}
                if name == "ms_wsr":  # Its own start takes iterations that this axis would hide.
                    options["warm_up_iterations"] = 0
                stopped[key], places[key] = functools.partial(scheme, **options), (name, [count])
        for key, outcome in self._compare(csi, stopped).items():
            name, xs = places[key]
            metrics = ("sum_rate", "approx_sum_rate", "mean_channel_sum_rate")
            for metric, rates in zip(metrics, outcome[:3], strict=True):
                estimate = statistics.mean(np.sum(rates, 1))._asdict()
                for x in xs:
                    place = {"axis": "iterations", "x": x, "label": str(x)}
                    yield {**place, "scheme": name, "metric": metric, **estimate}
