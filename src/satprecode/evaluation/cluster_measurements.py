"""What a study measures on the drops of one cluster."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import torch

from satprecode._utils import limits
from satprecode._utils.checks import check_int, check_number
from satprecode._utils.errors import InputError, warn
from satprecode._utils.parallel import torch_threads
from satprecode.evaluation import statistics
from satprecode.evaluation.against_best import ratio_rows
from satprecode.evaluation.compare import REFERENCE, Outcome, compare, criterion_values, summarise
from satprecode.evaluation.entries import Entry, Row
from satprecode.evaluation.place_rows import independence_rows, map_rows
from satprecode.evaluation.points import Figure, Point, Settings, Task
from satprecode.evaluation.store import digest
from satprecode.evaluation.timing import entry_job, time_in_turns
from satprecode.rates.amplifiers import antenna_loads
from satprecode.scenario.random_systems import RandomSystems
from satprecode.scenario.scenario import Scenario
from satprecode.scenario.source import DropSource, check_in_view
from satprecode.system.csi import CSI
from satprecode.system.csi_error import sections_of

_ITERATIVE = ("ms_jocdwm", "ms_jowm", "ms_wsr")
_TIMING_REPEATS = 3
_DROPS = 50
_NAMED_POINTS = 5
_DROPS_PER_SYSTEM = 3


def _common(values: torch.Tensor) -> float | None:
    """The value that all entries share, if they do."""
    values = values[values.isfinite()]
    is_common = len(values) and values.max() - values.min() < 1e-9
    return round(float(values[0]), 6) if is_common else None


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
        **{name: str(section) for name, section in sections_of(csi).items()},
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


def _stopped(figure: Figure, entries: Mapping[str, Entry]) -> Iterator[tuple[str, str, int, Entry]]:
    """For the figure of convergence: an outcome's key, its entry's, the iterations, and the run.

    Solvers are stopped after each number of iterations. The networks are level lines.
    """
    for (name, entry), count in itertools.product(entries.items(), figure.values):
        if entry.scheme.is_trained and not entry.is_blind:
            yield name, name, count, entry
        elif name in _ITERATIVE:
            options: dict[str, Any] = {"max_iterations": count, "tolerance": 0}
            if name == "ms_wsr":  # Its own start takes iterations that this axis would hide.
                options["warm_up_iterations"] = 0
            yield f"{name} after {count} iterations", name, count, entry.with_options(**options)


def _convergence_rows(
    figure: Figure, entries: Mapping[str, Entry], outcomes: Mapping[str, Outcome]
) -> Iterator[Row]:
    metrics = ("sum_rate", "approx_sum_rate", "mean_channel_sum_rate")
    for key, name, count, _ in _stopped(figure, entries):
        place = {"axis": "iterations", "x": count, "label": str(count), "scheme": name}
        for metric, rates in zip(metrics, outcomes[key][:3], strict=True):
            yield {**place, "metric": metric, **statistics.mean(rates.sum(1))._asdict()}


class ClusterMeasurements:
    """The `Subject` of a study of clusters. The arguments are those of `Study`."""

    reference = REFERENCE
    keys: tuple[str, ...] = ("kind", "vary", "values", "points", "fixed", "blind", "systems")
    kinds: Mapping[str, Callable[[str, Any], object] | None] = {
        **dict.fromkeys(("rates", "time", "map", "loads", "against_best")),
        "convergence": check_int,
        "independence": functools.partial(check_number, low=1e-3),
    }

    def __init__(self, source: DropSource, settings: Settings) -> None:
        self._source = source
        self._settings = settings
        available = source.count(settings.split)
        wanted = settings.drops or available or _DROPS
        self._drops = min(wanted, available or wanted)
        few_per_system = settings.drops is None or settings.split != "eval"
        self._system_drops = min(_DROPS_PER_SYSTEM, self._drops) if few_per_system else self._drops

    def variant(self, settings: Mapping[str, Any]) -> DropSource | None:
        source = self._source
        if isinstance(source, RandomSystems):  # It has no one size or power to vary.
            source = Scenario(**sections_of(source))
        return source.variant(**settings)

    def systems(self, count: int) -> list[Point]:
        source = self._source
        if not isinstance(source, RandomSystems):
            source = RandomSystems(**sections_of(source.drops([0], "eval", 0)))
        return [Point(n, f"system {n}", source.system(n), n) for n in range(count)]

    def can_measure(self, figure: Figure, point: Point) -> bool:
        one = point.source.drops([0], self._settings.split, self._settings.seed)
        criterion = self._settings.criterion
        limits.drops_per_chunk(one.num_users, one.num_satellites, one.num_antennas)
        limits.require_memory(400 * self._drops * one.link_gain.numel(), f"{self._drops} drops")
        if criterion and figure.kind == "against_best":
            raise InputError(f"the figure {figure.name} is of the sum rate, and takes no criterion")
        if criterion:  # A missing demand or a faulty function is refused before the work.
            criterion_values(criterion, one, torch.ones_like(one.weight), one.power_w)
        if figure.kind == "independence" and min(one.num_users, one.num_satellites) < 2:
            return False
        return figure.kind not in ("map", "independence") or isinstance(point.source, Scenario)

    @torch_threads(1)  # The drops and their summaries are too small to share out.
    def measure(self, tasks: Sequence[Task]) -> Iterator[Iterator[Row]]:
        requests: dict[str, tuple[CSI, dict[str, Entry]]] = {}
        drawn = []
        precoded = []
        any_in_view = False
        for number, (figure, point, entries) in enumerate(tasks, 1):
            drops = self._system_drops if figure.kind == "against_best" else self._drops
            indices = range(point.system * drops, (point.system + 1) * drops)
            csi = point.source.drops(indices, self._settings.split, self._settings.seed)
            refuse = number == len(tasks) and not any_in_view
            any_in_view |= check_in_view(csi, point.source, f"at {point.label}, ", refuse)
            csi.warn_if_beyond_model()
            # Figures share many points, each of which is measured once.
            drawn.append(digest(vars(csi)))
            csi, asked = requests.setdefault(drawn[-1], (csi, {}))
            if figure.kind == "rates":
                asked |= entries
            elif figure.kind == "convergence":
                asked |= {key: entry for key, _, _, entry in _stopped(figure, entries)}
            if figure.kind not in ("map", "independence"):
                precoded.append((point.label, csi))
        if precoded:
            _warn_of_points(entries, precoded)
        measured = compare(list(requests.values()), self._settings)
        outcomes = dict(zip(requests, measured, strict=True))
        return (
            self._rows(task, requests[key][0], outcomes[key])
            for task, key in zip(tasks, drawn, strict=True)
        )

    def _rows(self, task: Task, csi: CSI, outcomes: Mapping[str, Outcome]) -> Iterator[Row]:
        _, point, entries = task
        description = _describe(point.source, csi)
        trained = {
            k: e.scheme for k, e in entries.items() if e.scheme.is_trained and not e.is_blind
        }
        for row in self._rows_of_kind(task, csi, outcomes):
            if row["scheme"] in trained:
                row["trained_size"] = int(trained[row["scheme"]].was_trained_at(csi))
            yield description | row

    def _rows_of_kind(self, task: Task, csi: CSI, outcomes: Mapping[str, Outcome]) -> Iterator[Row]:
        figure, point, entries = task
        match figure.kind:
            case "rates":
                return self._rates(csi, {name: outcomes[name] for name in entries})
            case "convergence":
                return _convergence_rows(figure, entries, outcomes)
            case "against_best":
                return ratio_rows(csi, entries, self._settings.workers)
            case "loads":
                return _load_rows(csi[0], entries)
            case "time":
                return _time_rows(csi, entries)
        layout = point.source.layout(range(self._drops), self._settings.split, self._settings.seed)
        if figure.kind == "map":
            return map_rows(point.source, layout)
        return independence_rows(layout, figure.values)

    def _rates(self, csi: CSI, outcomes: Mapping[str, Outcome]) -> Iterator[Row]:
        for name, outcome in outcomes.items():
            if unfinished := int(outcome.unfinished.sum()):
                warn(f"{name} reached max_iterations in {unfinished} of {len(csi)} drops")
            figures = summarise(csi, outcome, outcomes[REFERENCE], self._settings.criterion)
            for metric, estimate in figures.items():
                yield {"scheme": name, "metric": metric, **estimate._asdict()}
