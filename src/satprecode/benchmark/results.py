"""One method's result on some tracks, and the file that keeps such results."""

import json
import math
import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from satprecode._utils.errors import InputError, warn
from satprecode._utils.progress import with_progress
from satprecode._utils.provenance import provenance
from satprecode.benchmark.costs import Costs, costs_on
from satprecode.benchmark.entrants import Entrant
from satprecode.benchmark.frozen import CRITERION_TRACKS, FLEET_TRACKS, VERSION, Case, cases_of
from satprecode.benchmark.scoring import rates_on
from satprecode.io.disk import check_version, write_text
from satprecode.kernels.library import active_path

# Version 2 has the tracks of other criteria, and null for the watts of a drop that misses a
# demand. A file without those tracks is written as version 1.
FORMAT_VERSION = 2
RESULTS_FILE = "results.json"


@dataclass(frozen=True)
class Result:
    """What one run of a method has reached.

    Attributes:
        method: its name in the tables. Results of one name are seeds of one model.
        source: the name, file or function that was run.
        rates: by track and case, each drop's value of the track's criterion, with None for ∞.
        costs: by track, the fields of `Costs` on its first case.
        record: the commit, the versions, and the ``time_path`` and ``processor`` of its times.
    """

    method: str
    source: str
    rates: Mapping[str, Mapping[str, Sequence[float | None]]]
    costs: Mapping[str, Mapping[str, Any]]
    record: Mapping[str, Any]

    def values_on(self, case: Case) -> np.ndarray:
        listed = self.rates[case.track][case.name]
        return np.array([math.inf if value is None else value for value in listed], float)

    def table(self) -> pd.DataFrame:
        """A row for each case: track, case, rate, best_known and score."""
        rows = []
        for case in (case for track in self.rates for case in cases_of(track)):
            values = self.values_on(case)
            means = values.mean(), np.mean(case.best_known)
            rows.append((case.track, case.name, *means, float(case.score(values))))
        return pd.DataFrame(rows, columns=["track", "case", "rate", "best_known", "score"])


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text("utf-8", "replace").splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


@dataclass(frozen=True)
class Job:
    """An entrant to be scored. The constructor refuses a folder that lacks a file.

    Attributes:
        time_path: the kernel path on which to time it. None leaves the costs out.
    """

    method: str
    source: str
    entrant: Entrant
    tracks: Sequence[str]
    time_path: str | None

    def __post_init__(self) -> None:
        self.entrant.check_has(self._cases())

    @property
    def has_rounds(self) -> bool:
        """Whether a number of rounds would change its precoder or enter its row."""
        return self.entrant.takes_rounds or any(track in FLEET_TRACKS for track in self.tracks)

    def _cases(self) -> list[Case]:
        return [case for track in self.tracks for case in cases_of(track)]

    def _costs(self, track: str) -> Costs:
        if self.time_path is None:
            return Costs()
        return costs_on(cases_of(track)[0], self.entrant, self.source, self.time_path)

    def run(self) -> Result:
        cases = self._cases()
        if missed := [track for track in self.tracks if self.entrant.cannot_aim_at(track)]:
            note = f"cannot aim at the criterion of {', '.join(missed)}, and is scored as it is"
            warn(f"{self.method} {note}")
        rates: dict[str, dict[str, list[float | None]]] = {track: {} for track in self.tracks}
        for case in with_progress(cases, len(cases), self.method, "case"):
            values = rates_on(case, self.entrant, self.source)
            rates[case.track][case.name] = [None if one == math.inf else one for one in values]
        costs = {track: self._costs(track)._asdict() for track in self.tracks}
        if names := {name for one in costs.values() for name in one["uncounted"].split()}:
            note = f"its FLOPs are a lower bound, which leaves out {', '.join(sorted(names))}"
            warn(f"{self.method}: {note}")
        where = {"time_path": self.time_path, "processor": _processor()}
        return Result(self.method, self.source, rates, costs, provenance(active_path()) | where)


def write_results(folder: Path, results: Sequence[Result]) -> None:
    has_criteria = any(result.rates.keys() & CRITERION_TRACKS for result in results)
    content = {
        "format_version": FORMAT_VERSION if has_criteria else 1,
        "benchmark_version": VERSION,
        "results": [asdict(result) for result in results],
    }
    write_text(folder / RESULTS_FILE, json.dumps(content, ensure_ascii=False) + "\n")


def read_results(file: Path) -> list[Result]:
    """The results of an earlier run of the benchmark."""
    try:
        content = json.loads(file.read_text(encoding="utf-8-sig"))
        check_version(file, content["format_version"], FORMAT_VERSION)
        if content["benchmark_version"] != VERSION:
            raise InputError(
                f"{file}: is of version {content['benchmark_version']} of the benchmark, whose "
                f"cases are not those of version {VERSION}"
            )
        results = [Result(**fields) for fields in content["results"]]
        for result in results:
            _check_whole(result)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{file}: damaged, or not a result of the benchmark") from None
    return results


def _check_whole(result: Result) -> None:
    if not {"time_path", "processor"} <= result.record.keys():
        raise ValueError
    for track in result.rates:
        Costs(**result.costs[track])
        for case in cases_of(track):
            own = result.values_on(case)
            is_valid = own > 0 if case.criterion.is_cost else np.isfinite(own)
            if own.shape != (len(case.best_known),) or not is_valid.all():
                raise ValueError
