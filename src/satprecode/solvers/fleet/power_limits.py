"""The limits of a fleet's satellites and of their antennas, which each satellite keeps alone."""

import math

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide, safe_sqrt
from satprecode._utils.segments import segment_sum
from satprecode.solvers.cluster.antenna_prices import next_antenna_price
from satprecode.solvers.fleet.spaces.antennas import AntennaSpace, dots
from satprecode.solvers.fleet.variables import Beamformers, Duals
from satprecode.system.fleet import Fleet


class PowerLimits:
    """Keeps Σ_j p_j ≤ 1 on each satellite, and Σ_j p_j |u_j[n]|² ≤ limit on each antenna n.

    The antennas' limits enter through their prices D_s, as one budget Σ_j p_j u_jᵀ D_s u_j.

    Attributes:
        antenna_limit: an antenna's limit as a share of its satellite's power; ∞ for none.
        last_steps: after the last round, the antennas' loads are evened out in so many steps.
        last_step: the exponent of those steps.
    """

    def __init__(self, fleet: Fleet, space: AntennaSpace) -> None:
        self._space = space
        self._satellite = space.geometry.satellite
        self._satellites = fleet.power_w.numel()
        self.antenna_limit = max(fleet.hardware.headroom, 1) / fleet.num_antennas
        self.has_antenna_limit = math.isfinite(self.antenna_limit)
        self.last_steps = 3 if self.has_antenna_limit else 0
        self.last_step = 0.9

    def _per_satellite(self, values: Tensor) -> Tensor:
        return segment_sum(values, self._satellite, self._satellites)

    def normalised(self, share: Tensor, total: Tensor | float) -> Tensor:
        """``share``, scaled to sum to ``total`` on each satellite."""
        present = self._per_satellite(share)
        return share * safe_divide(total * torch.ones_like(present), present)[self._satellite]

    def unit_cost(self, beams: Beamformers, duals: Duals) -> Tensor:
        """u_jᵀ D_s u_j, which is above 1 for a beam that loads the dear antennas."""
        if not self.has_antenna_limit:
            return torch.ones_like(beams.norm)
        return self._space.priced_power(beams, duals.antenna_diagonal)

    def within_budget(
        self, beams: Beamformers, duals: Duals, share: Tensor, used: Tensor | float
    ) -> Tensor:
        """Powers in the ratios of ``share`` that take ``used`` of each satellite's budget."""
        if not self.has_antenna_limit:
            return self.normalised(share, used)
        price = duals.antenna_price
        # The total limit plus each antenna's limit times its extra price, over the mean price.
        budget = (1 + self.antenna_limit * (price - 1).sum(-1)) / price.mean(-1)
        unit_cost = self.unit_cost(beams, duals)
        return self.normalised(share * unit_cost, used * budget) / unit_cost

    def overload(self, beams: Beamformers, share: Tensor) -> Tensor:
        """Each antenna's power over its limit, [satellite, antenna]."""
        return self._space.antenna_power(beams, share) / self.antenna_limit

    def repriced(self, duals: Duals, beams: Beamformers, share: Tensor, step: float) -> Duals:
        """Multiply each antenna's price by its overload to the power ``step``."""
        if not self.has_antenna_limit:
            return duals
        price = next_antenna_price(duals.antenna_price, self.overload(beams, share), step)
        return duals._replace(antenna_price=price)

    def clipped(self, beams: Beamformers, share: Tensor) -> Tensor:
        """The beams at these powers, with whatever is still over a limit cut down to it."""
        vectors = self._space.vectors_of(beams) * safe_sqrt(share / beams.norm)[:, None]
        if not self.has_antenna_limit:
            return vectors
        overload = self.overload(beams, share).clamp_min(1)
        if not self._space.can_clip:
            overload = overload.amax(1, keepdim=True)
        vectors = vectors * overload.rsqrt()[self._satellite]
        total = self._per_satellite(dots(vectors, vectors))
        return vectors * total.clamp_min(1).rsqrt()[self._satellite, None]
