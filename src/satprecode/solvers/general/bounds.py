"""Proofs of how good a precoder can be, for users with one antenna and no errors.

The signal S_k is concave in the links' powers, and every power is linear in a beam's covariance
w wᴴ. So for fixed SINR targets Γ_k the problem is convex, and any prices bound it by weak duality.

The beams of a round bring the most for their cost C_j. So no precoder gives user k more signal than
μ_k times what its beams cost, with μ_k = max_j (∂S_k/∂p_j)/C_j over its serving links. That is the
Collatz–Wielandt bound on the top eigenvalue of its links' combining. All beams together cost
Σ_k π_k (I_k − 1), plus what they use of the limits at their prices, which is at most the budget B.
Hence, if π_k μ_k ≤ Γ_k for all k, a precoder that meets all targets uses at least Σ_k π_k of B.

A round's prices meet that condition only in the limit, so they are scaled by a factor a. 1/μ_k is
concave in a, and at a = 0 at least 1/μ⁰_k, where μ⁰_k = Σ_j g_j/λ_s needs no nulls. So for a ≤ 1,

    1/μ_k(a) ≥ a/μ_k + (1 − a)/μ⁰_k,   and for a ≥ 1,   μ_k(a) ≤ μ_k.
"""

import math

import torch
from torch import Tensor

from satprecode._utils.segments import segment_sum
from satprecode.solvers import pricing
from satprecode.solvers.fleet.spaces.antennas import RIDGE
from satprecode.solvers.general.rounds import TINY, Round, Rounds


class Certificate:
    """The bounds that follow from the prices of one round."""

    def __init__(self, rounds: Rounds, at: Round) -> None:
        problem = rounds.problem
        self._rounds = rounds
        self._price = at.variables.price * rounds.is_served
        mean = at.received.mean[problem.user]
        combining = pricing.combining_gain(problem.coherence, mean, at.received.coherent)
        ratio = combining * problem.snr * at.beams.gain / at.cost
        self._mu = torch.full_like(self._price, TINY).scatter_reduce_(
            0, problem.user, ratio, "amax"
        )
        power_price = at.variables.power_price[problem.satellite]
        self._free_mu = problem.per_user(problem.snr / power_price) + TINY
        # The solve adds a ridge to λ, so its beams are the best at that higher price.
        weight = problem.link_prices(at.duals) * problem.victims.snr
        ridge = RIDGE * segment_sum(weight, problem.victims.satellite, problem.num_satellites)
        self._budget = rounds.budget(at.variables) + rounds.total(ridge)

    def highest_share(self, demand: Tensor, slack: Tensor) -> Tensor:
        """No precoder gives every user more than this share of its demand, [drop].

        With a·Σπ = B, some user's SINR is at most a·π_k·μ_k(a). ``slack`` adds to B.
        """
        rounds = self._rounds
        scale = ((self._budget + slack) / (rounds.total(self._price) + TINY))[rounds.user_drop]
        lower = scale.clamp_max(1)
        sinr = scale * self._price / (lower / self._mu + (1 - lower) / self._free_mu)
        share = torch.where(rounds.is_served, sinr.log1p() / math.log(2) / demand, 0)
        return share.view(rounds.drops, -1).amax(1)

    def least_cost(self, demand: Tensor, power_cost: Tensor, slack: Tensor) -> Tensor:
        """No precoder meets all demands for less than this Σ_s power_cost_s·P_s, [drop].

        Each satellite's price must be at least its ``power_cost``. The rest of B prices the limits.
        """
        rounds = self._rounds
        target = (demand * math.log(2)).clamp_max(200).expm1()
        excess = (self._price - target / self._mu).clamp_min(0)
        scale = torch.where(excess > 0, 1 / (1 + excess * self._free_mu / target), 1)
        needed = scale.view(rounds.drops, -1).amin(1) * rounds.total(self._price)
        return needed - (self._budget + slack - rounds.total(power_cost))
