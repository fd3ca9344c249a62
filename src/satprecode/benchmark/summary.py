"""From results to scores with 95% intervals, and to paired differences between methods.

A track's score is the mean of its cases' scores, and of a model with several seeds the mean over
those. An interval has two parts, which add in squares: Student's t over the track's independent
drops, and Student's t over the seeds. A difference takes the first part drop by drop, so that what
is hard for both methods cancels.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from satprecode._utils.errors import warn
from satprecode.benchmark.costs import Costs
from satprecode.benchmark.frozen import TRACK_NAMED, cases_of
from satprecode.benchmark.results import Result
from satprecode.evaluation import statistics


class _Scores(NamedTuple):
    """Those of one model on one track.

    Attributes:
        by_case: [seed, case].
        by_sample: [seed, sample], the mean score of the drops that make one independent sample.
    """

    results: list[Result]
    by_case: np.ndarray
    by_sample: np.ndarray

    @staticmethod
    def of(results: list[Result], track: str) -> "_Scores":
        by_case = []
        by_sample = defaultdict(list)
        for case in cases_of(track):
            values = np.array([result.values_on(case) for result in results])
            by_case.append(case.score(values))
            by_drop = values / case.best_known
            if case.criterion.is_cost:
                by_drop = (by_case[-1] > 0)[:, None] / by_drop
            for sample, scores in zip(case.samples, itertools.cycle(by_drop.T)):
                by_sample[sample].append(scores)
        means = [np.mean(scores, 0) for scores in by_sample.values()]
        return _Scores(results, np.array(by_case).T, np.array(means).T)

    @property
    def by_seed(self) -> np.ndarray:
        return np.asarray(self.by_case.mean(1))


def _estimate(value: float, *independent: np.ndarray) -> tuple[Any, ...]:
    """The value and its bounds, from the intervals of the means of some independent samples."""
    return statistics.combined(value, *map(statistics.mean, independent))[:3]


def _grouped(results: Sequence[Result]) -> dict[str, dict[str, _Scores]]:
    """By track and method."""
    groups: dict[str, dict[str, list[Result]]] = {name: defaultdict(list) for name in TRACK_NAMED}
    for result in results:
        for track in result.rates:
            groups[track][result.method].append(result)
    return {
        track: {method: _Scores.of(seeds, track) for method, seeds in methods.items()}
        for track, methods in groups.items()
    }


def timed_where(results: Sequence[Result]) -> tuple[str, str]:
    """The kernel path and the processor of the last result with a time. Only such times count."""
    timed = [r for r in results if any(costs["seconds"] for costs in r.costs.values())] or results
    return timed[-1].record["time_path"], timed[-1].record["processor"]


def _mean_costs(seeds: list[Result], track: str, where: tuple[str, str]) -> dict[str, Any]:
    listed = pd.DataFrame([Costs(**seed.costs[track]) for seed in seeds])
    costs = listed.drop(columns="uncounted").astype(float)
    uncounted = sorted(set(" ".join(listed.uncounted).split()))
    if costs.parameters.nunique(dropna=False) > 1:
        warn(f"the seeds of {seeds[0].method} differ in size, and so are not one model")
    is_comparable = [timed_where([seed]) == where for seed in seeds]
    means = dict(costs.assign(seconds=costs.seconds.where(is_comparable)).mean())
    bound = {"flops_is_lower_bound": bool(uncounted), "uncounted": " ".join(uncounted)}
    return means | {"time_path": where[0]} | bound


def summarise(results: Sequence[Result]) -> pd.DataFrame:
    """A row for each method and track."""
    where = timed_where(results)
    rows = []
    for track, methods in _grouped(results).items():
        first = cases_of(track)[0]
        for method, own in methods.items():
            score, low, high = _estimate(own.by_seed.mean(), own.by_sample.mean(0), own.by_seed)
            by_case = own.by_case.mean(0)
            first_value = by_case[0] * np.mean(first.best_known)
            if first.criterion.is_cost:
                first_value = np.mean([seed.values_on(first) for seed in own.results])
            row = {
                "method": method,
                "track": track,
                "seeds": len(own.results),
                "score": score,
                "low": low,
                "high": high,
                "worst_case": cases_of(track)[by_case.argmin()].name,
                "worst_score": by_case.min(),
                "first_case_rate": first_value,
            }
            rows.append(row | _mean_costs(own.results, track, where))
    return pd.DataFrame(rows)


def differences(results: Sequence[Result]) -> pd.DataFrame:
    """For each track and each two methods, the first one's score less the other's."""
    rows = []
    for track, methods in _grouped(results).items():
        for (method, own), (against, other) in itertools.permutations(methods.items(), 2):
            value = own.by_seed.mean() - other.by_seed.mean()
            paired = own.by_sample.mean(0) - other.by_sample.mean(0)
            estimate = _estimate(value, paired, own.by_seed, other.by_seed)
            rows.append((track, method, against, *estimate))
    return pd.DataFrame(rows, columns=["track", "method", "against", "difference", "low", "high"])
