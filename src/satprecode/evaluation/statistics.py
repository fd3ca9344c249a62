"""Estimates over drops, with 95% confidence intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from satprecode._utils.seeding import generator

_RESAMPLES = 400


class Estimate(NamedTuple):
    """The bounds are None where a single sample gives no interval.

    Attributes:
        samples: those whose spread gives the interval, if it is Student's.
    """

    value: float
    low: float | None = None
    high: float | None = None
    samples: np.ndarray | None = None


def _around(value: float, errors: np.ndarray) -> Estimate:
    count = len(errors)
    if count < 2 or math.isinf(value):
        return Estimate(value)
    half = float(stdtrit(count - 1, 0.975) * errors.std(ddof=1) / math.sqrt(count))
    return Estimate(value, value - half, value + half, errors)


def mean(samples: np.ndarray) -> Estimate:
    """With Student's t interval."""
    return _around(float(samples.mean()), samples)


def paired_ratio(samples: np.ndarray, reference: np.ndarray) -> Estimate | None:
    """The ratio of two means over the same drops, by the delta method. None over a mean of 0."""
    if reference.mean() <= 0:
        return None
    value = float(samples.mean() / reference.mean())
    return _around(value, (samples - value * reference) / reference.mean())


def combined(value: float, *independent: Estimate) -> Estimate:
    """A value with the errors of some independent estimates, which add in squares."""
    parts = [one for one in independent if one.low is not None]
    below = math.hypot(*(one.value - (one.low or 0) for one in parts))
    above = math.hypot(*((one.high or 0) - one.value for one in parts))
    return Estimate(value, value - below, value + above)


def over_seeds(seeds: Sequence[Estimate]) -> Estimate:
    """The mean of a model's seeds on the same drops, with the errors of the drops and the seeds."""
    if len(seeds) == 1:
        return seeds[0]
    by_seed = mean(np.array([one.value for one in seeds]))
    if by_seed.low is None or any(one.low is None for one in seeds):
        return by_seed
    by_drop = Estimate(*np.mean([one[:3] for one in seeds], 0))  # type: ignore[arg-type]
    if samples := [one.samples for one in seeds if one.samples is not None]:
        by_drop = mean(np.mean(samples, 0))
    return combined(by_seed.value, by_drop, by_seed)


def fifth_percentile(rates: np.ndarray, present: np.ndarray) -> Estimate:
    """Over all users of all drops. Whole drops are resampled, as their users are dependent."""
    value = float(np.quantile(rates[present], 0.05))
    if len(rates) < 2:
        return Estimate(value)
    picks = generator(0, "bootstrap").integers(len(rates), size=(_RESAMPLES, len(rates)))
    # The rates are sorted once, and a resample only says how often each drop counts.
    order = np.argsort(rates[present])
    drop = np.nonzero(present)[0][order]
    counts = np.array([np.bincount(pick, minlength=len(rates)) for pick in picks], np.int32)
    rank = 0.05 * (counts @ present.sum(1) - 1)[:, None]
    for lowest in (len(drop) // 8 + 1, len(drop)):  # Nearly always, the lowest rates will do.
        ends = counts[:, drop[:lowest]].cumsum(1, np.int32)
        if (ends[:, -1:] > np.ceil(rank)).all():
            break
    below, above = (rates[present][order[(ends <= r).sum(1)]] for r in (rank, np.ceil(rank)))
    resampled = below + (above - below) * (rank[:, 0] % 1)
    low, high = np.quantile(resampled, [0.025, 0.975])
    return Estimate(value, float(low), float(high))
