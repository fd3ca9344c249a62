"""The weighted α-fair sum of the users' rates."""

from dataclasses import dataclass

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide
from satprecode._utils.checks import check_number, store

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
class SumRate:
    """Σ_k β_k u_α(R_k), with the users' weights β and the α-fair utility u_α.

    Attributes:
        fairness: α, from 0 to 2: 0 is the weighted sum rate, and 1 proportional fairness.
    """

    fairness: float = 0.0

    def __post_init__(self) -> None:
        store(self, fairness=check_number("fairness", self.fairness, 0, 2))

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
