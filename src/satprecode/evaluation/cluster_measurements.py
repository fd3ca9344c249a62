"""What a study measures on the drops of one cluster."""

import functools
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import torch

from satprecode._utils import limits
from satprecode._utils.checks import check_int, check_number
from satprecode._utils.errors import InputError, SatprecodeWarning
from satprecode.criteria import Criterion
from satprecode.evaluation import statistics
from satprecode.evaluation.against_best import ratio_rows
from satprecode.evaluation.compare import REFERENCE, Outcome, compare, criterion_values, summarise
from satprecode.evaluation.entries import Entry, Row
from satprecode.evaluation.place_rows import independence_rows, map_rows
from satprecode.evaluation.points import Figure, Point
from satprecode.evaluation.timing import entry_job, time_in_turns
from satprecode.rates.amplifiers import antenna_loads
from satprecode.scenario.random_systems import RandomSystems
from satprecode.scenario.scenario import Scenario
from satprecode.scenario.source import DropSource, check_in_view
from satprecode.system.csi import CSI
from satprecode.system.csi_error import CsiError
from satprecode.system.hardware import Hardware

_ITERATIVE = ("ms_jocdwm", "ms_jowm", "ms_wsr")
_TIMING_REPEATS = 3
_DROPS = 50
_NAMED_POINTS = 5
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
        "csi_error": str(csi.csi_error),
        "terminal": str(csi.terminal),
    }


@torch.no_grad()
def _load_rows(csi: CSI, entries: Mapping[str, Entry]) -> Iterator[Row]:
    """Each antenna's power over an equal share, on the first satellite."""
    for name, entry in entries.items():
        loads = antenna_loads(csi, entry.on_cluster(csi).precoder.dense())[0, 0]
        for x, load in enumerate(loads.tolist()):
            place = {"axis": "antenna", "x": x, "drops": 1}
            yield {**place, "scheme": name, "metric": "antenna_load", "value": load}


def _time_rows(csi: CSI, entries: Mapping[str, Entry]) -> Iterator[Row]:
    jobs = {name: entry_job(entry, csi) for name, entry in entries.items()}
    for name, seconds in time_in_turns(jobs, 1 + _TIMING_REPEATS).items():
        estimate = statistics.mean(1e3 * seconds[1:] / len(csi))  # The first warms up.
        yield {"scheme": name, "metric": "ms_per_drop", **estimate._asdict()}


def _warn_of_points(entries: Mapping[str, Entry], points: list[tuple[str, CSI]]) -> None:
    """Say once for each scheme what it ignores, and where its input is far from its training."""
    _, hardest = max(points, key=lambda p: (not p[1].terminal.is_plain, p[1].direction_error_deg))
    summaries: dict[bool, list[Any]] = {}
    for entry in (entry for entry in entries.values() if not entry.is_blind):
        scheme = entry.scheme
        entry.plan.warn_of_the_request(hardest)
        if scheme.is_trained:
            if scheme.takes_fleets not in summaries:
                summaries[scheme.takes_fleets] = [(n, scheme.summary_of(csi)) for n, csi in points]
            far = {n: one for n, one in summaries[scheme.takes_fleets] if scheme.notes_on([one])}
            more = f" and {len(far) - _NAMED_POINTS} more" * (len(far) > _NAMED_POINTS)
            where = f", at the points {'; '.join(list(far)[:_NAMED_POINTS])}{more}"
            scheme.warn_of_summaries(list(far.values()), where)


class ClusterMeasurements:
    """The `Subject` of a study of clusters. The arguments are those of `Study`."""

    reference = REFERENCE
    keys: tuple[str, ...] = ("kind", "vary", "values", "points", "fixed", "blind", "systems")
    kinds: Mapping[str, Callable[[str, Any], object] | None] = {
        **dict.fromkeys(("rates", "time", "map", "loads", "against_best")),
        "convergence": check_int,
        "independence": functools.partial(check_number, low=1e-3),
    }

    def __init__(
        self,
        source: DropSource,
        drops: int | None,
        draws: int,
        seed: int,
        split: str,
        criterion: Criterion | None,
        workers: int | None,
    ) -> None:
        self._source = source
        self._draws = draws
        self._seed = seed
        self._split = split
        self._criterion = criterion
        self._workers = workers
        available = source.count(split)
        wanted = drops or available or _DROPS
        self._drops = min(wanted, available or wanted)
        few_per_system = drops is None or split != "eval"
        self._system_drops = min(_DROPS_PER_SYSTEM, self._drops) if few_per_system else self._drops
        self._outcomes: dict[tuple[str, Hardware, CsiError], dict[str, Outcome]] = {}
        self._any_in_view = False
        self._precoded: list[tuple[str, CSI]] = []

    def variant(self, settings: Mapping[str, Any]) -> DropSource | None:
        source = self._source
        if isinstance(source, RandomSystems):  # It has no one size or power to vary.
            source = Scenario(
                hardware=source.hardware, csi_error=source.csi_error, terminal=source.terminal
            )
        return source.variant(**settings)

    def systems(self, count: int) -> list[Point]:
        source = self._source
        if not isinstance(source, RandomSystems):
            like = source.drops([0], "eval", 0)
            source = RandomSystems(
                hardware=like.hardware, csi_error=like.csi_error, terminal=like.terminal
            )
        return [Point(n, f"system {n}", source.system(n), n) for n in range(count)]

    def can_measure(self, figure: Figure, point: Point) -> bool:
        one = point.source.drops([0], self._split, self._seed)
        limits.drops_per_chunk(one.num_users, one.num_satellites, one.num_antennas)
        limits.require_memory(400 * self._drops * one.link_gain.numel(), f"{self._drops} drops")
        if self._criterion and figure.kind == "against_best":
            raise InputError(f"the figure {figure.name} is of the sum rate, and takes no criterion")
        if self._criterion:  # A missing demand or a faulty function is refused before the work.
            criterion_values(self._criterion, one, torch.ones_like(one.weight), one.power_w)
        if figure.kind == "independence" and min(one.num_users, one.num_satellites) < 2:
            return False
        return figure.kind not in ("map", "independence") or isinstance(point.source, Scenario)

    def rows(
        self, figure: Figure, point: Point, entries: Mapping[str, Entry], is_last: bool
    ) -> Iterator[Row]:
        drops = self._system_drops if figure.kind == "against_best" else self._drops
        first = point.system * drops
        csi = point.source.drops(range(first, first + drops), self._split, self._seed)
        refuse = is_last and not self._any_in_view
        self._any_in_view |= check_in_view(csi, point.source, f"at {point.label}, ", refuse)
        csi.warn_if_beyond_model()
        if figure.kind not in ("map", "independence"):
            self._precoded.append((point.label, csi))
        if is_last and self._precoded:
            _warn_of_points(entries, self._precoded)
        description = _describe(point.source, csi)
        for row in self._measure(figure, point.source, csi, entries):
            if (
                (entry := entries.get(row["scheme"]))
                and entry.scheme.is_trained
                and not entry.is_blind
            ):
                row["trained_size"] = int(entry.scheme.was_trained_at(csi))
            yield description | row

    def _measure(
        self, figure: Figure, source: Any, csi: CSI, entries: Mapping[str, Entry]
    ) -> Iterator[Row]:
        match figure.kind:
            case "rates":
                return self._rates(source, csi, entries)
            case "convergence":
                return self._convergence(figure.values, csi, entries)
            case "against_best":
                return ratio_rows(csi, entries, self._workers)
            case "loads":
                return _load_rows(csi[0], entries)
            case "time":
                return _time_rows(csi, entries)
        layout = source.layout(range(self._drops), self._split, self._seed)
        if figure.kind == "map":
            return map_rows(source, layout)
        return independence_rows(layout, figure.values)

    def _compare(self, csi: CSI, entries: Mapping[str, Entry]) -> dict[str, Outcome]:
        return compare(csi, entries, self._draws, self._seed, self._workers, bool(self._criterion))

    def _rates(self, source: DropSource, csi: CSI, entries: Mapping[str, Entry]) -> Iterator[Row]:
        # Figures share many points, each of which is measured once.
        known = self._outcomes.setdefault((repr(source), csi.hardware, csi.csi_error), {})
        if missing := {name: entry for name, entry in entries.items() if name not in known}:
            known |= self._compare(csi, missing)
        for name in entries:
            if unfinished := int(known[name].unfinished.sum()):
                note = f"{name} reached max_iterations in {unfinished} of {len(csi)} drops"
                warnings.warn(note, SatprecodeWarning, stacklevel=1)
            for metric, estimate in summarise(
                csi, known[name], known[REFERENCE], self._criterion
            ).items():
                yield {"scheme": name, "metric": metric, **estimate._asdict()}

    def _convergence(
        self, counts: list[int], csi: CSI, entries: Mapping[str, Entry]
    ) -> Iterator[Row]:
        """Solvers stopped after each number of iterations. The networks are level lines."""
        stopped: dict[str, Entry] = {}
        places: dict[str, tuple[str, list[int]]] = {}
        for name, entry in entries.items():
            if entry.scheme.is_trained and not entry.is_blind:
                stopped[name], places[name] = entry, (name, counts)
            for count in counts if name in _ITERATIVE else ():
                key = f"{name} after {count} iterations"
                options: dict[str, Any] = {"max_iterations": count, "tolerance": 0}
                if name == "ms_wsr":  # Its own start takes iterations that this axis would hide.
                    options["warm_up_iterations"] = 0
                stopped[key] = entry.with_options(**options)
                places[key] = (name, [count])
        for key, outcome in self._compare(csi, stopped).items():
            name, xs = places[key]
            metrics = ("sum_rate", "approx_sum_rate", "mean_channel_sum_rate")
            for metric, rates in zip(metrics, outcome[:3], strict=True):
                estimate = statistics.mean(np.sum(rates, 1))._asdict()
                for x in xs:
                    place = {"axis": "iterations", "x": x, "label": str(x)}
                    yield {**place, "scheme": name, "metric": metric, **estimate}
