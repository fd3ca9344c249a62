"""The criteria of promised rates."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from satprecode._utils.arithmetic import safe_divide
from satprecode.criteria.base import Criterion

# A rate that rounding, as in a file, leaves this share short of its demand still meets it.
DEMAND_TOLERANCE = 1e-6
# Of two precoders that meet the same demand, the solver takes the one of less power: all the
# satellites' power counts as this share of the demands.
_THRIFT = 1e-4
# Missing the demands by 1% counts as so many percent of power, which is more than it usually saves.
_SHORTFALL_PRICE = 20.0


@dataclass(frozen=True)
class MaxMin(Criterion):
    """min_k R_k, the weakest user's rate. With demands d_k it is min_k R_k/d_k.

    A user without demand does not count. A drop in which nobody counts has the value ∞.
    """

    name = "max_min"
    widths = (0.1, 0.02)

    def demand_of(self, csi: Any) -> Tensor:
        return csi.present.double() if csi.demand is None else super().demand_of(csi)

    def served(self, csi: Any) -> Tensor:
        return self.demand_of(csi) > 0

    def of_rates(self, rates: Tensor, power_w: Tensor, csi: Any) -> Tensor:
        demand = self.demand_of(csi)
        return safe_divide(rates, demand).where(demand > 0, math.inf).amin(1)

    def smoothed(self, rates: Tensor, power_w: Tensor, csi: Any, width: float) -> Tensor:
        """The logarithm of a mean of R_k/d_k with the exponent −1/width."""
        demand = self.demand_of(csi)
        log_share = (safe_divide(rates, demand).clamp_min(0) + 1e-12).log()
        return -width * (-log_share / width).where(demand > 0, -1e30).logsumexp(1)


@dataclass(frozen=True)
class MinPower(Criterion):
    """The fewest watts in all with which every R_k ≥ d_k.

    The value is those watts, and ∞ for a precoder that misses a demand.
    """

    name = "min_power"
    is_cost = True
    widths = (0.05, 0.005)

    def served(self, csi: Any) -> Tensor:
        return self.demand_of(csi) > 0

    def of_rates(self, rates: Tensor, power_w: Tensor, csi: Any) -> Tensor:
        is_met = (rates >= (1 - DEMAND_TOLERANCE) * self.demand_of(csi)).all(1)
        return power_w.sum(1).where(is_met, math.inf)

    def smoothed(self, rates: Tensor, power_w: Tensor, csi: Any, width: float) -> Tensor:
        """For a network's training, which has no use for ∞: −log(watts) − penalty.

        The penalty is near 0 while all demands are met. Beyond that it grows steeply with
        log(d_k/R_k) of the neediest user.
        """
        shortfall = -MaxMin().smoothed(rates, power_w, csi, width)
        penalty = _SHORTFALL_PRICE * functional.softplus(shortfall, beta=1 / width)
        return -(power_w.sum(1) + 1e-100).log() - penalty


@dataclass(frozen=True)
class MetDemand(Criterion):
    """Σ_k min(R_k, d_k) / Σ_k d_k, the share of the demand that is met. Of none, it is 1."""

    name = "met_demand"
    widths = (0.5, 0.15, 0.02)

    def served(self, csi: Any) -> Tensor:
        return self.demand_of(csi) > 0

    def of_rates(self, rates: Tensor, power_w: Tensor, csi: Any) -> Tensor:
        demand = self.demand_of(csi)
        return 1 - safe_divide((demand - rates).clamp_min(0).sum(1), demand.sum(1))

    def smoothed(self, rates: Tensor, power_w: Tensor, csi: Any, width: float) -> Tensor:
        demand = self.demand_of(csi)
        own_width = width * torch.where(demand > 0, demand.clamp_max(1), 1)
        unmet = own_width * functional.softplus((demand - rates) / own_width) * (demand > 0)
        spent = safe_divide(power_w.sum(1), csi.power_w.sum(1))
        return 1 - safe_divide(unmet.sum(1), demand.sum(1)) - _THRIFT * spent
