"""The expected sum rate as a torchmetrics metric."""

from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from satprecode._utils.checks import check_int
from satprecode.criteria.sum_rate import fair_rate
from satprecode.rates.amplifiers import transmit
from satprecode.rates.delivery import deliver
from satprecode.system.csi import CSI
from satprecode.system.precoders import Precoder


def delivered_rates(csi: CSI, precoder: Precoder, draws: int, seed: int, first_drop: int) -> Tensor:
    """Each user's R_E [drop, user], from a model's precoder, which is checked."""
    weights = transmit(csi, precoder, "the model")
    return deliver(csi, [weights], draws, seed, first_drop, dtype=torch.float64)[0].expected


def fair_sum(csi: CSI, rates: Tensor, fairness: float) -> Tensor:
    """The count of users that can be served, times their weighted α-fair mean rate, [drop]."""
    served = csi.usable.any(2)
    return fair_rate(rates, csi.weight * served, fairness) * served.sum(1)


class ExpectedSumRate(Metric):
    """R_E in bit/s/Hz, by Monte Carlo, as the mean over all drops on all ranks.

    It is the rate delivered on the CSI's hardware, within that hardware's limits. Calling it
    on a batch returns that batch's value, which is differentiable like `expected_rates`.

    Args:
        draws: how often each drop's fading and phase errors are drawn.
        seed: the seed of those draws.
        fairness: None for the plain sum. A number α gives the users' count times their weighted
            α-fair mean rate, which is the plain sum again for α = 0 and equal weights.
    """

    higher_is_better = True
    is_differentiable = True
    full_state_update = True
    total: Tensor
    drops: Tensor

    def __init__(
        self, draws: int = 1000, seed: int = 0, fairness: float | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.draws = check_int("draws", draws, 1)
        self.seed = check_int("seed", seed)
        self.fairness = fairness
        self.add_state("total", torch.zeros((), dtype=torch.float64), dist_reduce_fx="sum")
        self.add_state("drops", torch.zeros((), dtype=torch.int64), dist_reduce_fx="sum")

    def update(self, csi: CSI, precoder: Precoder, first_drop: int | None = None) -> None:
        """Add a batch. Its draws follow from ``first_drop``, by default the drops so far."""
        first = int(self.drops) if first_drop is None else first_drop
        rates = delivered_rates(csi, precoder, self.draws, self.seed, first)
        if self.fairness is not None:
            rates = fair_sum(csi, rates, self.fairness)
        self.total = self.total + rates.sum()
        self.drops += len(csi)

    def compute(self) -> Tensor:
        return self.total / self.drops
