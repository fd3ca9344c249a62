"""The entries of a study: each scheme with what it is asked to do, and a model's seeds."""

import dataclasses
import functools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from satprecode._utils.checks import check_list
from satprecode._utils.errors import warn
from satprecode.api.methods import scheme_of
from satprecode.api.plan import Plan, Result
from satprecode.api.precode import dispatch
from satprecode.api.pricing import Request, solve_batch
from satprecode.api.scheme import FleetScheme, Scheme, is_all_ours
from satprecode.criteria import Criterion
from satprecode.criteria.names import NAMED
from satprecode.evaluation.statistics import Estimate, over_seeds
from satprecode.evaluation.store import digest
from satprecode.io.checkpoints import shipped_weights
from satprecode.io.disk import as_unicode
from satprecode.io.tables.markup import unprintable_note
from satprecode.system.csi import CSI

# Ends the name of a scheme that was not told of the hardware.
BLIND = " (blind)"
Row = dict[str, Any]


def blind(scheme: Scheme) -> Scheme:
    """The scheme as it would be if it knew nothing of the hardware's flaws or the CSI's errors."""

    def not_told(system: Any, **options: Any) -> Any:
        told = system.replace(hardware=system.hardware.flawless, csi_error=None)
        if not scheme.gives_solutions:
            return scheme(told, **options)
        # As a function it would refuse demands that cannot be met, which a study counts.
        protection = options.pop("protection", None)
        return solve_batch(told, Request.of(told, **options), None, protection).precoder

    unaware = FleetScheme(not_told) if scheme.takes_fleets else Scheme(not_told)
    unaware.__signature__ = scheme.__signature__
    return unaware


@dataclasses.dataclass(frozen=True)
class Entry:
    """One scheme of a study, or one seed of it. The plans of all its seeds have one name."""

    plan: Plan
    is_blind: bool = False

    @property
    def scheme(self) -> Scheme:
        return self.plan.scheme

    @property
    def name(self) -> str:
        return self.plan.name + (BLIND if self.is_blind else "")

    @property
    def is_ours(self) -> bool:
        """Whether no code of the user's runs in it, so that it may run anywhere, at any time."""
        criterion = self.plan.options.get("criterion", self.scheme.criterion)
        return is_all_ours(self.scheme) and type(criterion) in NAMED.values()

    @functools.cached_property
    def recipe(self) -> str | None:
        """A digest of all that defines a baseline: our solver or a shipped network. Else None."""
        scheme = self.scheme
        is_shipped = scheme.is_trained and scheme.name in shipped_weights()
        if not self.is_ours or not (scheme.is_built_in or is_shipped):
            return None
        network = scheme.network if is_shipped else None
        return digest(scheme.name, network, self.plan.options, self.is_blind)

    def with_options(self, **options: Any) -> "Entry":
        plan = dataclasses.replace(self.plan, options={**self.plan.options, **options})
        return Entry(plan, self.is_blind)

    def on_cluster(self, csi: CSI) -> Result:
        """With limits, a fleet scheme runs as a function of CSI, so that all share one remedy.

        That is for an overloaded antenna. The solver of `solve` needs none, and may use all links.
        """
        scheme, options = self.scheme, dict(self.plan.options)
        if scheme.gives_solutions:
            options["serving_satellites"] = csi.num_satellites
        if self.is_blind:
            scheme = blind(scheme)
        if scheme.takes_fleets and not scheme.gives_solutions and not csi.is_ideal:
            scheme = Scheme(scheme)
        return dispatch(csi, Plan(scheme, options, warn=False, name=self.name))


def entries_of(schemes: Mapping[str, Any], criterion: Criterion | None) -> dict[str, Entry]:
    """By keys that tell the seeds apart. A list holds the seeds of one model."""
    entries = {}
    options = {} if criterion is None else {"criterion": criterion}
    for given, methods in schemes.items():
        name = as_unicode(str(given))
        if note := unprintable_note(name):
            warn(note)
        seeds = check_list(name, methods) if isinstance(methods, list | tuple) else [methods]
        for number, method in enumerate(seeds):
            key = f"{name}, seed {number}" if number else name
            entries[key] = Entry(Plan(scheme_of(method), options, name=name))
    if missing := {entry.name: None for entry in entries.values() if entry.plan.missed}:
        note = f"{', '.join(missing)} cannot aim at {criterion}, and are only rated under it"
        warn(f"{note}; pricing can")
    return {key: Entry(dataclasses.replace(e.plan, missed=None)) for key, e in entries.items()}


def merge_seeds(rows: Iterable[Row], entries: Mapping[str, Entry]) -> Iterator[Row]:
    """The rows of one point, with one for all the seeds of a model."""
    groups = defaultdict(list)
    repeats: Counter[Any] = Counter()  # A map may have several users at one x.
    for row in rows:
        key, place = row["scheme"], (row["metric"], row.get("x"))
        repeats[key, place] += 1
        groups[entries[key].name if key in entries else key, place, repeats[key, place]].append(row)
    for (name, *_), seeds in groups.items():
        estimate = over_seeds([Estimate(*map(row.get, Estimate._fields)) for row in seeds])  # type: ignore[arg-type]
        yield seeds[0] | {"scheme": name, "seeds": len(seeds), **estimate._asdict()}
