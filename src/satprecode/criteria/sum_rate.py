"""The weighted α-fair sum of the users' rates."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide
from satprecode._utils.checks import check_number, store
from satprecode.criteria.base import Criterion

# In bit/s/Hz. It bounds what a solver or a layer pays for a user who has nothing.
UTILITY_FLOOR = 1e-2
# The reported mean has a lower floor, so that it shows a starved user more sharply.
_MEAN_FLOOR = 1e-3


def fair_rate(rates: Tensor, weight: Tensor, fairness: float) -> Tensor:
    """The rate [drop] that, given to every user, has the α-fair utility of ``rates`` [drop, user].

    α = 0 gives the weighted mean and α = 1, proportional fairness, the weighted geometric mean.
    """
    share = safe_divide(weight, weight.sum(1, keepdim=True))
    if fairness == 0:
        return (share * rates).sum(1)
    if fairness == 1:
        return (share * (rates + _MEAN_FLOOR).log()).sum(1).exp()
    mean = (share * (rates + _MEAN_FLOOR) ** (1 - fairness)).sum(1)
    return torch.where(mean > 0, mean, 1) ** (1 / (1 - fairness))


@dataclass(frozen=True)
class SumRate(Criterion):
    """Σ_k β_k u_α(R_k), with the users' weights β and the α-fair utility u_α.

    The value is in bit/s/Hz: Σ_k β_k times the rate that, given to every user, has that utility.

    Attributes:
        fairness: α, from 0 to 2: 0 is the weighted sum rate, and 1 proportional fairness.
    """

    name = "sum_rate"
    widths = (0.0,)
    fairness: float = 0.0

    def __post_init__(self) -> None:
        store(self, fairness=check_number("fairness", self.fairness, 0, 2))

    def served(self, csi: Any) -> Tensor:
        served: Tensor = csi.present & (csi.weight > 0)
        return served

    def of_rates(self, rates: Tensor, power_w: Tensor, csi: Any) -> Tensor:
        weight: Tensor = csi.weight * csi.present
        return weight.sum(1) * fair_rate(rates, weight, self.fairness)

    def smoothed(self, rates: Tensor, power_w: Tensor, csi: Any, width: float) -> Tensor:
        weight: Tensor = csi.weight * csi.present
        return (weight * self.user_utility(rates)).sum(1)

    def user_utility(self, rates: Tensor) -> Tensor:
        """u_α(R) = R^(1−α)/(1 − α), and log R for α = 1."""
        if not self.fairness:
            return rates
        rates = rates.clamp_min(0) + UTILITY_FLOOR
        if self.fairness == 1:
            return rates.log()
        return rates ** (1 - self.fairness) / (1 - self.fairness)

    def slope(self, rates: Tensor) -> Tensor | float:
        """u_α′(R) = R^−α."""
        return (rates.clamp_min(0) + UTILITY_FLOOR) ** -self.fairness if self.fairness else 1.0
