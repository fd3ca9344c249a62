"""The steps of a round, which the solver and the network share.

A satellite forms its beams from its own links and its listeners' prices. Each user then adds up
what reaches it, and answers with new prices. The only sums across satellites are those of
`per_user`.

Powers are shares of a satellite's limit, noise is 1, and beams are in the real form.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.derivatives import safe_sqrt
from satprecode.fleet.precoder import SparsePrecoder, from_real_beams
from satprecode.fleet.protection import Protection
from satprecode.fleet.serving import best_of_each
from satprecode.fleet.value import Fleet, starts_of, summed
from satprecode.kernels import listeners
from satprecode.kernels.steering import real_steering
from satprecode.precoding import pricing
from satprecode.precoding.links import coherent_share, safe_divide
from satprecode.precoding.payload.model import objective_of
from satprecode.precoding.payload.real_form import paired
from satprecode.precoding.payload.taper import first_price, repriced

# A small turn moves a direction cosine by less than its angle. This is the mean over a sky of
# users.
_POINTING_SHARE = 0.9
# A listener whom no power of a satellite could bring above this SNR is not worth a beam.
_MIN_SNR = 1e-12
_TINY = 1e-30
# After the last round, a satellite evens out its antennas' loads in so many steps of this size.
_LAST_ANTENNA_STEPS, _LAST_ANTENNA_STEP = 3, 0.9


def dots(first: Tensor, second: Tensor) -> Tensor:
    return torch.einsum("...n,...n->...", first, second)


def toward(old: Tensor, new: Tensor, step: Tensor | float) -> Tensor:
    """``step`` of the way from one positive value to another, in the logarithm."""
    return (old + _TINY) * (((new + _TINY).log() - (old + _TINY).log()) * step).exp()


class Aim(NamedTuple):
    """What beams are formed from. Beam j is (power·diag(antenna) + Σ_k listener_k snr_k C_k)⁻¹ h_j.

    Attributes:
        listener: what interference costs each user, and then each protected point.
        power: λ, what each satellite's power is worth.
        antenna: each antenna's price over the lowest, [satellite, antenna].
        spare: a factor on the price of each served link's user, at that satellite alone.
    """

    listener: Tensor
    power: Tensor
    antenna: Tensor
    spare: Tensor | None = None


class Formed(NamedTuple):
    """Beams [served link, antenna] of any length.

    Attributes:
        norm: their squared length.
        gain: what each brings its user at unit power.
        self_leak: that, with what the hardware's errors scatter of it onto the same user.
    """

    beams: Tensor
    norm: Tensor
    gain: Tensor
    self_leak: Tensor


class Heard(NamedTuple):
    """What arrives.

    Attributes:
        wanted: the power that each served link brings its user,
        coherent: the amplitude of that power's mean,
        leak: and the interference that its satellite brings that user.
        mean, signal, disturbance: each user's sums of those, the last with noise and all
            satellites.
        flux: at each protected point, over its limit.
        arriving: the power on each listener from each satellite.
    """

    wanted: Tensor
    coherent: Tensor
    leak: Tensor
    mean: Tensor
    signal: Tensor
    disturbance: Tensor
    flux: Tensor
    arriving: Tensor


class Balance(NamedTuple):
    """The first-order terms of the utility, as in `satprecode.precoding.pricing.Prices`.

    Attributes:
        benefit, cost: of each served link's power, to its user and to all other listeners.
        slope: log(benefit over all costs), which is positive where a link deserves more.
        power: λ of each satellite.
        growth: the factor by which each satellite should change its power.
    """

    benefit: Tensor
    cost: Tensor
    slope: Tensor
    power: Tensor
    growth: Tensor


class Sky:
    """A fleet in these units, with the links that serve. It holds nothing that changes in a round.

    Attributes:
        link, satellite, user: each served link's place in the fleet, and its two ends.
        listener, reach: whom each heard link reaches, and with what SNR at full power.
    """

    def __init__(
        self, fleet: Fleet, serving: int | Tensor, protection: Protection | None = None
    ) -> None:
        self.fleet, self.protection, hardware = fleet, protection, fleet.hardware
        self.users, self.satellites = fleet.noise_w.numel(), fleet.power_w.numel()
        self.points = 0 if protection is None else len(protection.crowd)
        self.power_w = fleet.power_w.flatten() * min(hardware.headroom, 1)
        # Only the ratios of the weights matter, but the floors here are for weights near 1. So a
        # unit is chosen for them in coarse steps, which leaves ordinary weights as they are.
        unit = (fleet.weight.amax(1, keepdim=True).clamp_min(_TINY).log2() / 20).round() * 20
        self.weight = (fleet.weight / unit.exp2()).flatten()
        self.goal = objective_of(fleet, pointing_as_floor=False)
        # An antenna's limit as a share of the satellite's power.
        self.antenna_limit = max(hardware.headroom, 1) / fleet.num_antennas
        self.reach = fleet.snr * self.power_w[fleet.satellite]
        if isinstance(serving, int):
            serving = best_of_each(self.able(fleet, self.reach), fleet.user, self.users, serving)
        self.link, self.satellite, self.user = (
            serving,
            fleet.satellite[serving],
            fleet.user[serving],
        )
        self.snr = self.reach[serving]
        self.coherence = coherent_share(fleet.k_factor[serving], fleet.phase_var[serving])
        self.count = self.per_satellite(torch.ones_like(self.snr))
        self.steering = real_steering(*fleet.phase_steps(serving), fleet.array)
        pointing = (
            _POINTING_SHARE
            * 2
            * math.pi
            * hardware.spacing
            * math.radians(hardware.pointing_error_deg)
        )
        self.slopes = listeners.slopes(self.steering, fleet.array, pointing) if pointing else None
        self.heard = listeners.Listeners(
            fleet.start,
            *fleet.phase_steps(),
            starts_of(self.satellite, self.satellites),
            fleet.array,
            hardware.calibration_variance,
            pointing,
        )
        self.listener, self.owner, self.place = fleet.user, fleet.satellite, serving
        self.first_point_price = self.snr[:0]
        if protection is not None:
            self._listen_too(protection)

    @staticmethod
    def able(fleet: Fleet, reach: Tensor) -> Tensor:
        """``reach`` on the links that could carry data to a user who wants it, and 0 elsewhere."""
        wanted = ((fleet.weight > 0) & fleet.present).flatten()
        return reach * (fleet.may_serve & wanted[fleet.user] & (reach > _MIN_SNR))

    def _listen_too(self, points: Protection) -> None:
        """A protected point is one more listener, whose SNR is its flux density over its limit."""
        self.owner, order = torch.cat([self.owner, points.satellite]).sort(stable=True)
        step = 2 * self.fleet.hardware.spacing
        self.listener, self.reach, y, x = (
            torch.cat(pair)[order]
            for pair in (
                (self.listener, self.users + points.point),
                (self.reach, points.gain * self.power_w[points.satellite]),
                (self.heard.y, step * points.y),
                (self.heard.x, step * points.x),
            )
        )
        self.heard = self.heard._replace(start=starts_of(self.owner, self.satellites), y=y, x=x)
        self.place = order.argsort()[self.link]
        # The points of one footprint together start at the price of a typical user nearby.
        weights, count = (
            summed(value[points.satellite], points.point, self.points)
            for value in (self.per_satellite(self.weight[self.user]), self.count)
        )
        self.first_point_price = weights / count.clamp_min(1) / points.crowd

    def per_user(self, values: Tensor) -> Tensor:
        """Sums over each user's served links."""
        return summed(values, self.user, self.users)

    def per_satellite(self, values: Tensor) -> Tensor:
        return summed(values, self.satellite, self.satellites)

    def normalised(self, share: Tensor, used: Tensor | float = 1.0) -> Tensor:
        """Shares that sum to ``used`` on each satellite."""
        total = self.per_satellite(share)
        return share * safe_divide(used * torch.ones_like(total), total)[self.satellite]

    def first_aim(self) -> Aim:
        """With no message yet: the loading of regularised zero-forcing, SNR/(2·served)."""
        listener = self.weight * (self.per_user(self.snr) > 0)
        weights = self.per_satellite(self.weight[self.user])
        listener = torch.cat([listener, self.first_point_price])
        antenna = self.snr.new_full(
            (self.satellites, self.fleet.num_antennas), first_price(self.fleet.hardware.headroom)
        )
        return Aim(listener, 2 * weights + _TINY, antenna)

    def _diagonal(self, antenna: Tensor) -> Tensor:
        return antenna / antenna.mean(-1, keepdim=True)

    def form(self, aim: Aim | None) -> Formed:
        """Each satellite's beams. Without an aim they are plain ones, with no nulls."""
        if aim is None:
            return self.formed(self.steering)
        weight = aim.listener.index_select(0, self.listener) * self.reach
        if aim.spare is not None:
            weight = weight.index_put((self.place,), weight[self.place] * aim.spare)
        diagonal = aim.power[:, None] * self._diagonal(aim.antenna)
        if self.slopes is None:
            return self.formed(listeners.solve(self.heard, weight, diagonal, self.steering))
        # A beam need not spare its own user's slopes, so Woodbury's formula takes them back out.
        modes = torch.cat([self.steering[:, None], self.slopes], 1)
        solved = listeners.solve(self.heard, weight, diagonal, modes)
        overlap = weight[self.place, None, None] * (self.slopes @ solved.mT)
        rest = torch.eye(2, dtype=weight.dtype, device=weight.device) - overlap[..., 1:]
        amount = torch.linalg.solve(rest, overlap[..., :1])
        return self.formed(solved[:, 0] + (amount * solved[:, 1:]).sum(1))

    def formed(self, beams: Tensor) -> Formed:
        norm = dots(beams, beams).clamp_min(1e-300)
        gain = dots(beams, self.steering).square() / norm
        self_leak = gain + self.goal.floor
        if self.slopes is not None:
            self_leak = self_leak + dots(self.slopes, beams[:, None]).square().sum(1) / norm
        return Formed(beams, norm, gain, self_leak)

    def deliver(self, formed: Formed, share: Tensor, quiet: float = 1.0) -> Heard:
        """What every listener hears. ``quiet`` is a factor on all power at the users."""
        power = listeners.spread(self.heard, share / formed.norm, formed.beams, formed.beams)
        arriving = self.reach * power.clamp_min(0)
        total = summed(arriving, self.listener, self.users + self.points)
        own = self.snr * share * formed.self_leak
        wanted = quiet * self.snr * formed.gain * share
        coherent = pricing.coherent_amplitude(wanted, self.coherence)
        mean = self.per_user(coherent)
        return Heard(
            wanted,
            coherent,
            leak=quiet * (arriving[self.place] - own).clamp_min(0),
            mean=mean,
            signal=mean.square() + self.per_user(wanted * (1 - self.coherence)),
            disturbance=1 + quiet * (total[: self.users] - self.per_user(own)).clamp_min(0),
            flux=total[self.users :],
            arriving=arriving,
        )

    def balance(
        self,
        formed: Formed,
        share: Tensor,
        heard: Heard,
        worth: Tensor,
        aim: Aim,
        quiet: float = 1.0,
    ) -> Balance:
        """At the users' ``worth`` of signal, and the prices that ``aim`` holds."""
        reach = quiet * self.snr * formed.gain
        combining = pricing.combining_gain(self.coherence, heard.mean[self.user], heard.coherent)
        benefit = worth[self.user] * reach * combining
        weight = aim.listener.index_select(0, self.listener) * self.reach
        harm = dots(formed.beams, listeners.weigh(self.heard, weight, formed.beams)) / formed.norm
        cost = (harm - weight[self.place] * formed.self_leak).clamp_min(0)
        burden = self._burden(formed, aim)
        income, spent, taken = (self.per_satellite(share * v) for v in (benefit, cost, burden))
        power = pricing.power_price(income, spent) / taken.clamp_min(1e-30)
        slope = ((benefit + _TINY) / (cost + burden * power[self.satellite])).log()
        return Balance(benefit, cost, slope, power, (income + 1e-30) / (spent + 1e-30))

    @property
    def has_antenna_limit(self) -> bool:
        return math.isfinite(self.antenna_limit)

    def excess(self, formed: Formed, share: Tensor) -> Tensor:
        """Each antenna's power over its limit, [satellite, antenna]."""
        load = self.per_satellite(formed.beams.square() * (share / formed.norm)[:, None])
        return paired(load) / self.antenna_limit

    def _burden(self, formed: Formed, aim: Aim) -> Tensor:
        if not self.has_antenna_limit:
            return torch.ones_like(formed.norm)
        return (
            dots(formed.beams.square(), self._diagonal(aim.antenna)[self.satellite]) / formed.norm
        )

    def within_budget(self, formed: Formed, aim: Aim, share: Tensor, used: Tensor) -> Tensor:
        """Shares in these ratios that take ``used`` of a budget, at the antennas' prices."""
        if not self.has_antenna_limit:
            return self.normalised(share, used)
        budget = (1 + self.antenna_limit * (aim.antenna - 1).sum(-1)) / aim.antenna.mean(-1)
        burden = self._burden(formed, aim)
        return self.normalised(share * burden, used * budget) / burden

    def reprice_antennas(self, aim: Aim, formed: Formed, share: Tensor, exponent: float) -> Aim:
        """Make the busy antennas dearer. A satellite does this without any message."""
        if not self.has_antenna_limit:
            return aim
        return aim._replace(antenna=repriced(aim.antenna, self.excess(formed, share), exponent))

    def finish(self, formed: Formed, aim: Aim | None, share: Tensor, used: Tensor) -> Tensor:
        """The final beams, at their shares of the power and within every limit."""
        if aim is None:
            share = self.normalised(share, used)
        else:
            share = self.within_budget(formed, aim, share, used)
            for _ in range(_LAST_ANTENNA_STEPS * self.has_antenna_limit):
                aim = self.reprice_antennas(aim, formed, share, _LAST_ANTENNA_STEP)
                formed = self.form(aim)
                share = self.within_budget(formed, aim, share, used)
        beams = formed.beams * safe_sqrt(share / formed.norm)[:, None]
        if self.has_antenna_limit:
            beams = beams * self.excess(formed, share).clamp_min(1).rsqrt()[self.satellite]
            beams = (
                beams
                * self.per_satellite(dots(beams, beams)).clamp_min(1).rsqrt()[self.satellite, None]
            )
        return beams

    def precoder(self, beams: Tensor) -> SparsePrecoder:
        """Of the beams from `finish`."""
        in_watts = beams * safe_sqrt(self.power_w)[self.satellite, None]
        return from_real_beams(self.fleet, self.link, in_watts)
