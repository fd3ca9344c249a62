"""The fleet's solver: rounds of pricing, in which a satellite uses only what it can know.

No step is tried and taken back, since no satellite knows the whole objective. So the steps are
fixed, and shorter where the utility bends sharply.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.fleet.precoder import SparsePrecoder, link_turn, links_of_beams
from satprecode.fleet.protection import Protection
from satprecode.fleet.rounds import Formed, Heard, Sky, toward
from satprecode.fleet.serving import best_of_each
from satprecode.fleet.value import Fleet
from satprecode.precoding.ascent import GROWTH_RANGE
from satprecode.precoding.payload.real_form import real_beams
from satprecode.precoding.pricing import urgency
from satprecode.precoding.utility import utility


class _Steps(NamedTuple):
    """How far a round moves the logarithms of the shares and of the prices."""

    share: float
    price: float
    momentum: float


_BOLD, _LIMITED, _FAIR = _Steps(1, 0.7, 0.6), _Steps(0.7, 0.5, 0), _Steps(0.5, 0.35, 0)
# The first rounds run at a lower SNR, where users can still be switched on and off. It starts at
# this factor, and rises to the true one over this share of the rounds.
_QUIET, _WARM_UP_SHARE = 0.03, 0.4
# Meanwhile a satellite with more users than antennas favours those who lead, up to this power of
# their rate, so that users who compete for a beam part sooner. More would switch too many off.
_FAVOUR = 0.06
# The last rounds have no momentum.
_SETTLING_ROUNDS = 4
# A modulation table's cap bends over so many bit/s/Hz, and its price follows at this pace.
_CORNER, _CAP_STEP = 0.25, 0.3
_ANTENNA_STEP, _POWER_STEP, _POINT_STEP = 0.5, 0.5, 1.0
# A point's flux density over its limit counts within this range.
_FLUX_RANGE = (0.5, 1e3)
# Near a zone the prices would swing for ever, so over the second half all steps shrink to this.
_LAST_PACE = 0.2
_MAX_LOG_STEP, _MIN_SHARE = 4, 1e-7
# With fewer serving satellites than this, a user starts with this many, and drops the weakest one
# by one over this share of the rounds. So it ends with those that have room for it.
_CANDIDATES, _CHOOSING_SHARE = 5, 0.5


class Solver:
    """The state of all satellites and users between two rounds.

    Without ``nulls`` the beams are plain ones, and only their powers and satellites are chosen.
    """

    def __init__(
        self,
        fleet: Fleet,
        serving: int,
        fairness: float,
        nulls: bool = True,
        protection: Protection | None = None,
        start: SparsePrecoder | None = None,
    ) -> None:
        self.serving, self.fairness, self.nulls = serving, fairness, nulls
        self.candidates = serving if start is not None else max(serving, _CANDIDATES)
        self.sky = sky = Sky(
            fleet,
            _serving_in(fleet, start, serving) if start is not None else self.candidates,
            protection,
        )
        self.steps = _FAIR if fairness else _LIMITED if fleet.hardware.mcs or sky.points else _BOLD
        self.steps = _Steps(*(step / max(fairness, 1) for step in self.steps))
        self.aim, self.share = sky.first_aim(), sky.normalised(sky.snr)
        self.used, self.velocity = torch.ones_like(self.aim.power), torch.zeros_like(self.share)
        self.below_cap: Tensor | None = None
        self.pace = 1.0
        self.is_warm = start is not None
        if start is not None and len(sky.link):
            self._start_from(start)

    def run(self, rounds: int, tick: Callable[[], object]) -> SparsePrecoder:
        warm_up = 0 if self.is_warm else round(_WARM_UP_SHARE * rounds)
        surplus = self.candidates - self.serving
        for done in range(rounds):
            early = max(1 - done / warm_up, 0) if warm_up else 0
            if self.sky.points:
                self.pace = min(1, _LAST_PACE + 2 * (1 - _LAST_PACE) * (1 - done / rounds))
            heard = self._round(self._formed(), early, done + _SETTLING_ROUNDS < rounds)
            due = int(surplus * (done + 1) / max(_CHOOSING_SHARE * rounds, 1))
            self._keep(max(self.serving + surplus - due, self.serving), heard.wanted)
            tick()
        self._keep(self.serving, self.sky.snr)
        aim = self.aim if self.nulls else None
        return self.sky.precoder(self.sky.finish(self.sky.form(aim), aim, self.share, self.used))

    def _formed(self) -> Formed:
        formed = self.sky.form(self.aim if self.nulls else None)
        self.share = self.sky.within_budget(formed, self.aim, self.share, self.used)
        return formed

    def _round(
        self, formed: Formed, early: float, with_momentum: bool, price_step: float | None = None
    ) -> Heard:
        """``early`` falls from 1 to 0 over the warm-up."""
        sky, quiet = self.sky, _QUIET**early
        heard = sky.deliver(formed, self.share, quiet)
        worth = self._worth(heard, early)
        points = self.aim.listener[sky.users :] * heard.flux.clamp(*_FLUX_RANGE) ** (
            _POINT_STEP * self.pace**0.5
        )
        users = quiet * worth * heard.signal / heard.disturbance
        at = sky.balance(
            formed,
            self.share,
            heard,
            worth,
            self.aim._replace(listener=torch.cat([users, points])),
            quiet,
        )

        if self.nulls:
            self.aim = sky.reprice_antennas(self.aim, formed, self.share, _ANTENNA_STEP)
        step = price_step or self.steps.price * self.pace
        self.aim = self.aim._replace(
            listener=torch.cat([toward(self.aim.listener[: sky.users], users, step), points]),
            power=toward(self.aim.power, at.power, step),
        )
        slope = at.slope.clamp(-_MAX_LOG_STEP, _MAX_LOG_STEP)
        kept = with_momentum * self.steps.momentum * (self.velocity * slope > 0)
        self.velocity = (self.steps.share * slope + kept * self.velocity) * self.pace
        growth = at.growth.clamp(*GROWTH_RANGE) ** (_POWER_STEP * self.steps.share * self.pace)
        self.used = (self.used * growth).clamp(_MIN_SHARE, 1)
        self.share = (self.share * self.velocity.exp()).clamp_min(
            _MIN_SHARE * self.used[sky.satellite]
        )
        return heard

    def _worth(self, heard: Heard, early: float) -> Tensor:
        """What one more unit of signal is worth to each user."""
        sky, goal = self.sky, self.sky.goal._replace(corner=_CORNER)
        rate, slope = utility(goal, heard.signal, heard.disturbance)
        total = heard.signal + goal.gap * heard.disturbance
        below = slope * total
        self.below_cap = (
            below if self.below_cap is None else toward(self.below_cap, below, _CAP_STEP)
        )
        worth = sky.weight * self.below_cap / total * urgency(rate, self.fairness)
        if early and self.nulls and not self.fairness:
            load = sky.per_user(sky.count[sky.satellite]) / sky.per_user(sky.snr.sign()).clamp_min(
                1
            )
            favour = _FAVOUR * (load / sky.fleet.num_antennas - 0.5).clamp(0, 1)
            worth = worth * (rate.clamp_min(0) + 0.01) ** favour
        return worth

    def _keep(self, count: int, score: Tensor) -> None:
        """Let each user keep its ``count`` best satellites."""
        if count < self.candidates:
            sky, self.candidates = self.sky, count
            kept = best_of_each(score + 1e-200, sky.user, sky.users, count)
            self.sky = Sky(sky.fleet, sky.link[kept], sky.protection)
            self.share, self.velocity = self.share[kept], self.velocity[kept]

    def _start_from(self, start: SparsePrecoder) -> None:
        """Take over its powers, and the prices at which its beams stand."""
        sky = self.sky
        beams, links = links_of_beams(sky.fleet, start)
        place = torch.searchsorted(sky.link, links).clamp_max(len(sky.link) - 1)
        beams, links, place = (one[sky.link[place] == links] for one in (beams, links, place))
        weights = start.weights[beams] / link_turn(sky.fleet, links)[:, None]
        given = torch.zeros_like(sky.steering).index_put((place,), real_beams(weights))
        share = given.square().sum(1) / sky.power_w[sky.satellite]
        self.used = sky.per_satellite(share).clamp(_MIN_SHARE, 1)
        self.share = sky.normalised(share.clamp_min(_MIN_SHARE), self.used)
        formed = sky.formed(torch.where(share[:, None] > 0, given, sky.form(self.aim).beams))
        self._round(formed, 0, False, price_step=1)


def _serving_in(fleet: Fleet, start: SparsePrecoder, serving: int) -> Tensor:
    """The links that ``start`` uses most, and where those are too few, the strongest others."""
    every = Sky.able(fleet, fleet.snr * fleet.power_w.flatten()[fleet.satellite])
    beams, links = links_of_beams(fleet, start)
    sent = torch.zeros_like(every).index_put((links,), start.weights[beams].abs().square().sum(1))
    score = every * (1e-30 + sent)
    return best_of_each(score, fleet.user, fleet.noise_w.numel(), serving)
