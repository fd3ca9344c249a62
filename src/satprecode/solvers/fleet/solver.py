"""The fleet's solver: distributed interference pricing, for coordinated joint transmission.

The symbols are those of `satprecode.solvers.fleet.problem`. A round has three steps, in which a
satellite uses only its own links and a few numbers of each victim:

1. Each satellite forms its beams, and tells its victims what they get:
       u_j ∝ (λ_s D_s + Σ_k π_k g_{s,k} C_{s,k})⁻¹ h_j.
2. Each user adds up S_k and I_k, and answers with its marginal utility and its price:
       m_k = β_k R_k^−α/(S_k + I_k),   π̂_k = m_k S_k/I_k.
   A protected point multiplies its price by its flux density over its limit.
3. Each satellite finds the benefit b_j and the cost c_j of each link's power at those prices, and
   λ̂_s = Σ_j p_j (b_j − c_j) / Σ_j p_j. It then takes damped steps in the logarithms:
       p_j ← p_j·(b_j/(c_j + λ̂_s))^η,   π_k ← π_k·(π̂_k/π_k)^θ,   λ_s ← λ_s·(λ̂_s/λ_s)^θ,
   and sends less in all if Σ p_j b_j < Σ p_j c_j. The powers are then scaled to its budget.

Here R_k = log₂(1 + S_k/I_k), and its factor 1/ln 2 is dropped throughout. `SolverSettings` has the
steps η and θ, and the clipping and the momentum of the step of p_j. Under antenna limits, a link's
power counts u_jᵀ D_s u_j times wherever λ̂_s prices it.

WMMSE (Shi, Razaviyayn, Luo and He, 2011) has the same fixed points. But it takes a beam's power
from the same solve as its direction, which at a high SINR changes it little in a round. Here the
powers have a step of their own, as in interference pricing (Huang, Berry and Honig, 2006).
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode._utils.arithmetic import power_of
from satprecode._utils.progress import with_progress
from satprecode._utils.segments import top_of_each
from satprecode.criteria.sum_rate import UTILITY_FLOOR, SumRate
from satprecode.solvers.fleet.problem import FleetProblem
from satprecode.solvers.fleet.settings import SolverSettings
from satprecode.solvers.fleet.variables import (
    Beamformers,
    Duals,
    GradientTerms,
    ReceivedPowers,
    geometric_step,
)
from satprecode.solvers.pricing import Prices, prices_at
from satprecode.system.fleet import Fleet
from satprecode.system.protection import Protection
from satprecode.system.sparse_precoder import SparsePrecoder, links_of_beams

# With fewer rounds times serving links, a solve is over before a progress bar would show.
_QUICK_WORK = 50_000


class Schedule(NamedTuple):
    """What changes from round to round.

    Attributes:
        snr_scale: the factor of SNR annealing on all power at the users.
        pace: a factor on the steps.
        price_step: θ.
        momentum: the share of its last step that log p_j repeats.
    """

    snr_scale: float
    pace: float
    price_step: float
    momentum: float


class PricingSolver:
    """The state of all satellites and users between two rounds.

    Args:
        serving_satellites: the most that serve one user in the end.
        fairness: α.
        windows: the taper of beams without nulls, for which only powers and satellites are chosen.
        start: an earlier precoder to go on from.
        chooses_links: whether users start with more candidates than will serve them. Otherwise
            they keep their strongest links.

    Attributes:
        duals: π, λ and D.
        share: p_j, [serving link].
        used: the share of its power that each satellite sends.
    """

    def __init__(
        self,
        fleet: Fleet,
        serving_satellites: int,
        fairness: float,
        windows: Sequence[Tensor] | None = None,
        protection: Protection | None = None,
        start: SparsePrecoder | None = None,
        chooses_links: bool = True,
    ) -> None:
        joint = windows is None and not start and serving_satellites >= SolverSettings.candidates
        self.settings = SolverSettings.suited_to(fleet, fairness, protection is not None, joint)
        self._criterion = SumRate(fairness)
        self._nulls = windows is None
        self._is_cold = start is None
        self._serving = serving_satellites
        self._candidates = serving_satellites
        if chooses_links and not start:
            self._candidates = max(serving_satellites, self.settings.candidates)
        links = _links_used_by(start, fleet, serving_satellites) if start else self._candidates
        self.problem = FleetProblem(fleet, links, protection, windows)
        self._weight = self.problem.weight * self.problem.tie_breaks(fairness)
        self.duals = self.problem.first_duals()
        self.share = self.problem.normalised(self.problem.snr)
        self.used = torch.ones_like(self.duals.power_price)
        self._velocity = torch.zeros_like(self.share)
        self._cap_factor: Tensor | None = None
        if start is not None and len(self.problem.link):
            self._take_over(start)

    def run(self, rounds: int | None) -> "PricingSolver":
        """Take so many rounds, or with None those of the settings."""
        rounds = self.settings.rounds if rounds is None else rounds
        surplus = self._candidates - self._serving
        choosing_rounds = max(self.settings.choosing_share * rounds, 1)
        numbers: Iterable[int] = range(rounds if len(self.problem.link) else 0)
        if rounds * len(self.problem.link) > _QUICK_WORK:
            numbers = with_progress(numbers, rounds, "solving", "round")
        for number in numbers:
            received = self.round(self._schedule(number, rounds))
            dropped = min(int(surplus * (number + 1) / choosing_rounds), surplus)
            self._keep_best_links(self._serving + surplus - dropped, received.wanted)
        self._keep_best_links(self._serving, self.problem.snr)
        return self

    def precoder(self) -> SparsePrecoder:
        return self.problem.precoder(self.duals if self._nulls else None, self.share, self.used)

    def round(self, schedule: Schedule) -> ReceivedPowers:
        """Steps 1 to 3."""
        beams = self.problem.form_beams(self.duals if self._nulls else None)
        self.share = self.problem.limits.within_budget(beams, self.duals, self.share, self.used)
        return self._respond_to(beams, schedule)

    def _respond_to(self, beams: Beamformers, schedule: Schedule) -> ReceivedPowers:
        """Steps 2 and 3."""
        received = self.problem.received_powers(beams, self.share, schedule.snr_scale)
        users = self._answer_of_users(received, schedule)
        answer = self._new_prices(received, users, schedule)
        terms = self.problem.gradient_terms(
            beams, self.share, received, users.marginal_utility, answer, schedule.snr_scale
        )
        self._update_duals(beams, answer, terms, schedule)
        self._update_powers(terms, schedule)
        return received

    def _schedule(self, number: int, rounds: int) -> Schedule:
        settings = self.settings
        annealing_rounds = round(settings.annealing_share * rounds) if self._is_cold else 0
        annealing_left = max(1 - number / annealing_rounds, 0) if annealing_rounds else 0
        pace = 1.0
        if self.problem.num_points:
            pace = min(1, settings.last_pace + 2 * (1 - settings.last_pace) * (1 - number / rounds))
        return Schedule(
            snr_scale=settings.first_snr_scale**annealing_left,
            pace=pace,
            price_step=settings.price_step * pace,
            momentum=settings.momentum if number + settings.settling_rounds < rounds else 0,
        )

    def _answer_of_users(self, received: ReceivedPowers, schedule: Schedule) -> Prices:
        """m_k and π̂_k, [user]."""
        problem = self.problem
        receiver = problem.rate_model._replace(corner=self.settings.corner)
        powers = received.signal, received.interference_plus_noise
        weight = self._weight
        if math.isfinite(receiver.cap):
            # An MCS table's cap lowers m_k by this factor. It falls steeply, so it gets a lag.
            factor = receiver.slopes(*powers)[1] * (powers[0] + receiver.gap * powers[1])
            before = factor if self._cap_factor is None else self._cap_factor
            self._cap_factor = geometric_step(before, factor, self.settings.cap_step)
            weight = weight * self._cap_factor / factor
        if schedule.snr_scale < 1 and self._nulls and not self._criterion.fairness:
            rate = receiver.rate(*powers).clamp_min(0)
            weight = weight * (rate + UTILITY_FLOOR) ** self._leader_exponents()
        return prices_at(receiver, self._criterion, *powers, weight)

    def _leader_exponents(self) -> Tensor:
        """Each user's exponent on its rate. It rises from 0 at 0.5 users per antenna, up to 1.5."""
        problem = self.problem
        servers = problem.per_user(problem.snr.sign()).clamp_min(1)
        mean_load = problem.per_user(problem.load[problem.satellite]) / servers
        overload = (mean_load / problem.fleet.num_antennas - 0.5).clamp(0, 1)
        return self.settings.leader_exponent * overload

    def _new_prices(self, received: ReceivedPowers, users: Prices, schedule: Schedule) -> Duals:
        """The duals with π̂, the prices with which the users and the protected points answer."""
        excess = received.flux.clamp(*self.settings.flux_range)
        return self.duals._replace(
            user_price=schedule.snr_scale * users.price,
            point_price=self.duals.point_price * excess ** (schedule.pace**0.5),
        )

    def _update_duals(
        self, beams: Beamformers, answer: Duals, terms: GradientTerms, schedule: Schedule
    ) -> None:
        duals = self.duals
        if self._nulls:
            duals = self.problem.limits.repriced(
                duals, beams, self.share, self.settings.antenna_step
            )
        self.duals = duals._replace(
            user_price=geometric_step(duals.user_price, answer.user_price, schedule.price_step),
            point_price=answer.point_price,
            power_price=geometric_step(duals.power_price, terms.power_price, schedule.price_step),
        )

    def _update_powers(self, terms: GradientTerms, schedule: Schedule) -> None:
        settings = self.settings
        log_ratio = terms.log_ratio.clamp(-settings.max_log_ratio, settings.max_log_ratio)
        momentum = schedule.momentum * (self._velocity * log_ratio > 0)
        self._velocity = (
            settings.share_step * log_ratio + momentum * self._velocity
        ) * schedule.pace
        exponent = settings.power_step * settings.share_step * schedule.pace
        growth = terms.growth.clamp(*settings.growth_range) ** exponent
        self.used = (self.used * growth).clamp(settings.min_share, 1)
        least = settings.min_share * self.used[self.problem.satellite]
        self.share = (self.share * self._velocity.exp()).clamp_min(least)

    def _keep_best_links(self, count: int, score: Tensor) -> None:
        """Let each user keep the ``count`` serving links of the highest score."""
        if count >= self._candidates:
            return
        problem = self.problem
        kept = top_of_each(score + 1e-200, problem.user, problem.num_users, count)
        self.problem = FleetProblem(
            problem.fleet, problem.link[kept], problem.protection, problem.windows
        )
        self.share = self.share[kept]
        self._velocity = self._velocity[kept]
        self._candidates = count

    def _take_over(self, start: SparsePrecoder) -> None:
        """Adopt the powers of an earlier precoder, and the prices at which its beams stand.

        That takes one uncounted round, which also moves the powers.
        """
        problem = self.problem
        given = problem.space.parts_of(problem.fleet, problem.link, start)[0]
        share = given.square().sum(1) / problem.power_w[problem.satellite]
        self.used = problem.per_satellite(share).clamp(self.settings.min_share, 1)
        self.share = problem.normalised(share.clamp_min(self.settings.min_share), self.used)
        others = problem.space.vectors_of(problem.form_beams(self.duals if self._nulls else None))
        vectors = torch.where(share[:, None] > 0, given, others)
        whole_step = Schedule(snr_scale=1, pace=1, price_step=1, momentum=0)
        self._respond_to(problem.space.measured(vectors), whole_step)


def _links_used_by(start: SparsePrecoder, fleet: Fleet, count: int) -> Tensor:
    """Each user's links that ``start`` uses most, and where those are too few, its strongest."""
    snr = fleet.servable(fleet.full_power_snr)
    beams, links = links_of_beams(fleet, start)
    sent = torch.zeros_like(snr).index_put((links,), power_of(start.coordinates[beams]).sum(1))
    return top_of_each(snr * (1e-30 + sent), fleet.user, fleet.noise_w.numel(), count)
