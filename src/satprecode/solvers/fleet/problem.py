"""A fleet's precoding problem, and the steps of a round that the solver and the networks share.

Noise is 1, and a satellite's power limit is 1. A *serving link* j carries the data of user k(j)
from satellite s(j), in a beam u_j of unit norm with the power p_j. A *victim link* leads from a
satellite to any user or protected point that its signal reaches. It has the SNR g at full power,
the real steering vector h, and over the errors the covariance C = E{h hᵀ}. The vectors are real
in the sense of `satprecode.system.real_form`. With the share f = |ρ|²/γ of a link's power that adds
in phase, a user's signal, and its interference plus noise, are

    S_k = (Σ_j √(f_j r_j))² + Σ_j (1 − f_j) r_j,   r_j = g_j p_j (h_jᵀ u_j)²,  over k's links j,
    I_k = 1 + Σ_s g_{s,k} Σ_j p_j u_jᵀ C_{s,k} u_j,   over the beams j of s for other users.

The aim is the highest U = Σ_k β_k u_α(log₂(1 + S_k/I_k)) within the limits of the satellites, their
antennas and the protected points. Here β_k is a user's weight, and u_α the α-fair utility. The
stationary points have the beams

    u_j ∝ (λ_s D_s + Σ_k π_k g_{s,k} C_{s,k})⁻¹ h_j.                                          (1)

The prices π and λ are those of `satprecode.solvers.pricing`, and the diagonal D_s prices the
antennas. WMMSE has the same beams: its w_k |u_k|² is π_k here. With errors of direction, h_j is the
mean steering vector, and the sum leaves out the two slopes of j's own user.
"""

import functools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_sqrt
from satprecode._utils.checks import check_int
from satprecode._utils.segments import segment_sum, top_of_each
from satprecode.rates.receivers.antenna import rate_model_of
from satprecode.solvers import pricing
from satprecode.solvers.cluster.antenna_prices import first_antenna_price
from satprecode.solvers.fleet.power_limits import PowerLimits
from satprecode.solvers.fleet.spaces.antennas import Geometry
from satprecode.solvers.fleet.spaces.choice import beam_space
from satprecode.solvers.fleet.variables import Beamformers, Duals, GradientTerms, ReceivedPowers
from satprecode.solvers.fleet.victim_links import VictimLinks
from satprecode.system.csi import CSI
from satprecode.system.directions import direction_covariance
from satprecode.system.fleet import SERVING_SATELLITES, Fleet
from satprecode.system.links import coherent_share
from satprecode.system.protection import Protection
from satprecode.system.sparse_precoder import SparsePrecoder

_TINY = 1e-30
# Users whose direction cosines differ by less, some 50 m on the ground, count as in one place.
_SAME_PLACE = 5e-5


def _normalised_weights(fleet: Fleet) -> Tensor:
    """β [user], near 1. Only its ratios matter, but the floors of this module assume that size."""
    # The unit changes in coarse steps, which leaves ordinary weights as they are.
    log_unit = (fleet.weight.amax(1, keepdim=True).clamp_min(_TINY).log2() / 20).round() * 20
    return (fleet.weight / log_unit.exp2()).flatten()


class FleetProblem:
    """A fleet with the links that serve, and the steps from those links to beams.

    It holds nothing that changes in a round, and all its steps are differentiable. Users and
    satellites are numbered through all drops, as in a `Fleet`. Only `per_user` and
    `received_powers` sum over several satellites, so each call of them stands for messages. Near
    a zone, `first_point_price` does too.

    Args:
        fleet: or any CSI.
        serving_satellites: how many of each user's strongest links serve it, or the indices of
            the serving links in the fleet.
        protection: the points at which the flux density is limited.
        windows: for a scheme without nulls, the taper along each axis, [satellite, element].
        deep_nulls: whether to forgo the quicker solves, which resolve nulls of only 70 dB.

    Attributes:
        link: each serving link's index in the fleet, [serving link].
        satellite: each serving link's satellite.
        user: each serving link's user.
        snr: g_j, each serving link's SNR at its satellite's full power.
        coherence: f_j, the share of each serving link's power that adds in phase.
        load: each satellite's number of serving links, [satellite].
        weight: β, [user].
    """

    def __init__(
        self,
        fleet: Fleet | CSI,
        serving_satellites: int | Tensor = SERVING_SATELLITES,
        protection: Protection | None = None,
        windows: Sequence[Tensor] | None = None,
        deep_nulls: bool = False,
    ) -> None:
        self.fleet = fleet = Fleet.of(fleet).with_true_statistics()
        self.protection = protection
        self.num_users = fleet.noise_w.numel()
        self.num_satellites = fleet.power_w.numel()
        self.num_points = 0 if protection is None else len(protection.crowd)
        self.power_w = fleet.power_w.flatten() * min(fleet.hardware.headroom, 1)
        self.weight = _normalised_weights(fleet)
        self.rate_model = rate_model_of(fleet, pointing_as_floor=False)

        snr = fleet.snr * self.power_w[fleet.satellite]
        if isinstance(serving_satellites, Tensor):
            self.link = serving_satellites
        else:
            count = check_int("serving_satellites", serving_satellites, 1)
            self.link = top_of_each(fleet.servable(snr), fleet.user, self.num_users, count)
        self.satellite = fleet.satellite[self.link]
        self.user = fleet.user[self.link]
        self.snr = snr[self.link]
        self.coherence = coherent_share(fleet.k_factor[self.link], fleet.phase_var[self.link])
        self.load = self.per_satellite(torch.ones_like(self.snr))

        variance = (
            torch.stack(direction_covariance(fleet)[::2]) if fleet.direction_error_deg else None
        )
        self.victims = VictimLinks(
            fleet.satellite, fleet.user, snr, fleet.y, fleet.x, variance, self.link
        ).of_satellites(self.load > 0)
        if protection is not None:
            self.victims = self.victims.with_points(protection, fleet, self.power_w)
        calibration = fleet.hardware.calibration_variance
        geometry = Geometry(
            self.victims.at_array(fleet), self.victims.own, self.satellite, calibration
        )
        self.windows = windows
        self.space = beam_space(geometry, fleet.hardware, windows, deep_nulls)
        self.limits = PowerLimits(fleet, self.space)

    def per_user(self, values: Tensor) -> Tensor:
        """Sum ``values`` [serving link, ...] over each user's links."""
        return segment_sum(values, self.user, self.num_users)

    def per_satellite(self, values: Tensor) -> Tensor:
        """Sum ``values`` [serving link, ...] over each satellite's links."""
        return segment_sum(values, self.satellite, self.num_satellites)

    def normalised(self, share: Tensor, total: Tensor | float = 1.0) -> Tensor:
        """Positive values [serving link], scaled to sum to ``total`` on each satellite."""
        return self.limits.normalised(share, total)

    def tie_breaks(self, fairness: float = 0.0) -> Tensor:
        """A factor on each user's weight: 1 for the best of the users in one place, else less.

        No beam can part such users, so at a high SNR the sum rate serves only one of them. But
        equal users take equal steps, and would share their beam for ever. At a low SNR, or under
        a fairer criterion, sharing may be best, and the factor comes near 1.
        """
        strongest = top_of_each(self.snr, self.user, self.num_users, 1)
        y = self.fleet.y[self.link[strongest]] + 4 * self.satellite[strongest]
        y, order = y.sort()
        strongest = strongest[order]
        is_new = (y.diff() > _SAME_PLACE) | (
            self.fleet.x[self.link[strongest]].diff().abs() > _SAME_PLACE
        )
        if is_new.all():
            return torch.ones_like(self.weight)
        place = torch.cat([is_new.new_zeros(1), is_new]).cumsum(0)
        users = self.user[strongest]
        best = top_of_each((self.weight * self.per_user(self.snr))[users], place, len(place), 1)
        snr = self.per_user(self.snr.detach() / self.load[self.satellite])
        factor = (0.95 / (1 + snr)).clamp_min(0.1) ** max(1 - 2 * fairness, 0)
        return factor.where(snr > 0, 1).index_fill(0, users[best], 1)

    def first_duals(self) -> Duals:
        """The duals before any message: those of regularised zero-forcing, π g/λ = g/(2·load)."""
        weights = self.per_satellite(self.weight[self.user])
        first_price = (
            1 if self.fleet.is_ideal else first_antenna_price(self.fleet.hardware.headroom)
        )
        return Duals(
            user_price=self.weight * (self.per_user(self.snr) > 0),
            point_price=self.first_point_price,
            power_price=2 * weights + _TINY,
            antenna_price=self.snr.new_full((len(weights), self.fleet.num_antennas), first_price),
        )

    @functools.cached_property
    def first_point_price(self) -> Tensor:
        """The points of one footprint together start at the price of a typical user nearby."""
        points = self.protection
        if points is None:
            return self.snr[:0]
        weights, users = (
            segment_sum(value[points.satellite], points.point, self.num_points)
            for value in (self.per_satellite(self.weight[self.user]), self.load)
        )
        return weights / users.clamp_min(1) / points.crowd

    def link_prices(self, duals: Duals) -> Tensor:
        """π_k of each victim link's victim, as that link's satellite knows it."""
        if duals.link_price is not None:
            return duals.link_price
        price = torch.cat([duals.user_price, duals.point_price])
        return price.index_select(0, self.victims.victim)

    def _victim_weights(self, duals: Duals) -> Tensor:
        """π_k g_{s,k} for each victim link."""
        return self.link_prices(duals) * self.victims.snr

    @functools.cached_property
    def _fixed_beams(self) -> Beamformers:
        return self.space.fixed(self.windows)

    def form_beams(self, duals: Duals | None) -> Beamformers:
        """The beams of equation (1). With no duals they have no nulls: MRT, or the taper's."""
        if duals is None:
            return self._fixed_beams
        weight = self._victim_weights(duals)
        if duals.null_depth is not None:
            own = self.victims.own
            weight = weight.index_put((own,), weight[own] * duals.null_depth)
        diagonal = duals.antenna_diagonal if self.limits.has_antenna_limit else None
        return self.space.solve(weight, duals.power_price, diagonal)

    def received_powers(
        self, beams: Beamformers, share: Tensor, snr_scale: float = 1.0
    ) -> ReceivedPowers:
        """S_k, I_k and the flux densities at the powers p = ``share``, [serving link].

        ``snr_scale`` is a factor on all power at the users.
        """
        arriving = self.victims.snr * self.space.powers(beams, share).clamp_min(0)
        return self.summed(beams, share, arriving, snr_scale)

    def summed(
        self, beams: Beamformers, share: Tensor, arriving: Tensor, snr_scale: float = 1.0
    ) -> ReceivedPowers:
        """The `received_powers`, from all the power that arrives over each victim link."""
        total = segment_sum(arriving, self.victims.victim, self.num_users + self.num_points)
        own = self.snr * share * beams.own_power
        interference = (total[: self.num_users] - self.per_user(own)).clamp_min(0)
        wanted = snr_scale * self.snr * beams.gain * share
        coherent = pricing.coherent_amplitude(wanted, self.coherence)
        mean = self.per_user(coherent)
        return ReceivedPowers(
            wanted,
            coherent,
            leak=snr_scale * (arriving[self.victims.own] - own).clamp_min(0),
            mean=mean,
            signal=mean.square() + self.per_user(wanted * (1 - self.coherence)),
            interference_plus_noise=1 + snr_scale * interference,
            flux=total[self.num_users :],
            by_victim_link=arriving,
        )

    def gradient_terms(
        self,
        beams: Beamformers,
        share: Tensor,
        received: ReceivedPowers,
        marginal_utility: Tensor,
        duals: Duals,
        snr_scale: float = 1.0,
    ) -> GradientTerms:
        """What each link's power brings and costs, at the users' m_k and the prices of ``duals``.

        The benefit is b_j = m_k ∂S_k/∂p_j, and the cost c_j = Σ_{i≠k} π_i g_{s,i} u_jᵀ C_{s,i} u_j.
        """
        combining = pricing.combining_gain(
            self.coherence, received.mean[self.user], received.coherent
        )
        benefit = marginal_utility[self.user] * (snr_scale * self.snr * beams.gain) * combining
        return self.weigh_against_cost(beams, share, benefit, duals)

    def interference_cost(self, beams: Beamformers, duals: Duals) -> Tensor:
        """c_j, [serving link]."""
        weight = self._victim_weights(duals)
        own_term = weight[self.victims.own] * beams.own_power
        return (self.space.costs(beams, weight) - own_term).clamp_min(0)

    def weigh_against_cost(
        self, beams: Beamformers, share: Tensor, benefit: Tensor, duals: Duals
    ) -> GradientTerms:
        """The `gradient_terms` at any benefits b_j, such as a satellite's own guess of them."""
        cost = self.interference_cost(beams, duals)
        unit_cost = self.limits.unit_cost(beams, duals)

        total_benefit = self.per_satellite(share * benefit)
        total_cost = self.per_satellite(share * cost)
        priced_power = self.per_satellite(share * unit_cost).clamp_min(_TINY)
        power_price = pricing.power_price_of(total_benefit, total_cost) / priced_power
        log_ratio = ((benefit + _TINY) / (cost + unit_cost * power_price[self.satellite])).log()
        growth = (total_benefit + _TINY) / (total_cost + _TINY)
        return GradientTerms(benefit, cost, log_ratio, power_price, growth)

    def precoder(
        self,
        duals: Duals | None,
        share: Tensor,
        used: Tensor | float = 1.0,
        beams: Beamformers | None = None,
    ) -> SparsePrecoder:
        """The precoder of these duals, within the limits of the satellites and their antennas.

        Args:
            duals: None gives MRT beams.
            share: positive, [serving link]. A satellite shares out its power in these ratios.
            used: the share of its power that each satellite sends, up to 1.
            beams: the result of `form_beams` for these duals, if it is at hand.
        """
        if not len(self.link):
            nothing = share.new_zeros(0, math.prod(self.space.beams.shape))
            return self.space.precoder(self.fleet, self.link, nothing)
        beams = self.form_beams(duals) if beams is None else beams
        if duals is None:
            share = self.normalised(share, used)
        else:
            share = self.limits.within_budget(beams, duals, share, used)
            for _ in range(self.limits.last_steps):
                duals = self.limits.repriced(duals, beams, share, self.limits.last_step)
                beams = self.form_beams(duals)
                share = self.limits.within_budget(beams, duals, share, used)
        return self.sent(beams, share)

    def sent(
        self, beams: Beamformers, share: Tensor, turns: Tensor | None = None
    ) -> SparsePrecoder:
        """The precoder of these beams at the powers p = ``share``, clipped to the limits.

        Each beam arrives in phase with its link's mean channel, or ahead of it by ``turns``.
        """
        fleet = self.fleet
        if turns is not None:
            los_phase = fleet.los_phase.index_add(0, self.link, -turns)
            fleet = fleet.replace(los_phase=los_phase.remainder(2 * math.pi))
        in_watts = self.limits.clipped(beams, share) * safe_sqrt(self.power_w)[self.satellite, None]
        return self.space.precoder(fleet, self.link, in_watts)
