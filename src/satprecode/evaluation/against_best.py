"""Schemes against the best of many starts, system by system."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch

from satprecode._utils.parallel import parallel_map, workers_on
from satprecode.evaluation.entries import Entry
from satprecode.rates.public import approximate_rates
from satprecode.solvers.cluster.best_of_many import best_of_many
from satprecode.solvers.cluster.crowding import crowding
from satprecode.system.csi import CSI
from satprecode.system.links import Links

RATIO = "ratio_to_best"
QUANTILES = {"worst_ratio_to_best": 0.0, "p10_ratio_to_best": 0.1, "median_ratio_to_best": 0.5}
# The results of the schemes that come nearest are climbed to the end as further starts.
_FURTHER_STARTS = 3


def ratio_rows(
    csi: CSI, schemes: Mapping[str, Entry], workers: int | None
) -> Iterator[dict[str, Any]]:
    """Each scheme's weighted sum of R_AP1 over the best one's, and the system's crowding."""

    @torch.no_grad()
    def work(drop: int) -> list[float]:
        one = csi[drop]

        def value(weights: torch.Tensor) -> float:
            return float((approximate_rates(one, weights) * one.weight).sum())

        sent = [entry.on_cluster(one).precoder.dense() for entry in schemes.values()]
        values = [value(weights) for weights in sent]
        nearest = [sent[index] for index in np.argsort(values)[-_FURTHER_STARTS:]]
        return [*values, max(value(best_of_many(one, nearest)), *values)]

    workers = workers_on(csi.device, workers)
    *totals, best = np.sum(list(parallel_map(work, range(len(csi)), workers)), 0)
    yield {"scheme": "", "metric": "crowding", "value": float(crowding(Links.of(csi[:16])).mean())}
    for name, total in zip(schemes, totals, strict=True):
        yield {"scheme": name, "metric": RATIO, "value": total / best if best else 1.0}


def quantile_rows(rows: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The worst, 10th-percentile and median ratio of each scheme over each figure's systems."""
    ratios = pd.DataFrame([row for row in rows if row["metric"] == RATIO])
    for (study, figure, scheme), own in (
        ratios.groupby(["study", "figure", "scheme"], sort=False) if len(ratios) else ()
    ):
        place = {"study": study, "figure": figure, "label": f"{len(own)} systems", "scheme": scheme}
        for metric, share in QUANTILES.items():
            yield {**place, "metric": metric, "value": own.value.quantile(share)}
