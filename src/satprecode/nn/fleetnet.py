"""FleetNet: one small network on every satellite, and a few rounds of messages between them."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from satprecode.checks import check_int, check_number
from satprecode.csi import CSI
from satprecode.fleet.neighbours import Neighbours
from satprecode.fleet.precoder import SparsePrecoder
from satprecode.fleet.protection import Protection
from satprecode.fleet.rounds import Aim, Formed, Heard, Sky, toward
from satprecode.fleet.schemes import SERVING_SATELLITES
from satprecode.fleet.value import Fleet
from satprecode.nn import fleet_inputs as inputs
from satprecode.nn.features import Features
from satprecode.nn.network import Network, check_size
from satprecode.precoding.pricing import urgency
from satprecode.precoding.utility import utility

# Near a protected zone the network takes this many rounds in all.
PROTECTED_ROUNDS = 8
# Steps by the prices overshoot at a sharper corner, in bit/s/Hz, of a modulation table's cap.
_SOFT_CORNER = 1.0
# The solver's steps, which the network corrects.
_PRICE_STEP, _POWER_STEP, _ANTENNA_STEP = 0.7, 0.3, 0.8
# The most by which the network changes the logarithm of a share or a price.
_MAX_PUSH = 10.0
_MIN_SHARE = 1e-9


class _Plan(NamedTuple):
    """What the satellites hold between two rounds.

    Attributes:
        hidden: the features of each served link.
        aim: the prices from which the beams follow.
        share: each served link's part of its satellite's power.
        used: the share of its power that each satellite sends.
        gain, benefit: of each served link in the last round: its beam's, and its power's.
        point_step: the last change in the logarithm of each protected point's price.
    """

    hidden: Tensor
    aim: Aim
    share: Tensor
    used: Tensor
    gain: Tensor
    benefit: Tensor
    point_step: Tensor


def _advisor(features: int, width: int, outputs: int) -> nn.Sequential:
    """Two layers that start by advising no change."""
    last = nn.Linear(width, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(features, width), nn.SiLU(), last)


def _bounded(advice: Tensor) -> tuple[Tensor, ...]:
    return (_MAX_PUSH * (advice / _MAX_PUSH).tanh()).double().unbind(-1)


class _Trim(nn.Module):
    """Once a satellite has formed new beams, it corrects their powers by how they came out."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.features = Features(inputs.BEAM)
        self.read = _advisor(len(inputs.BEAM) + width, width, width)
        self.advice = _advisor(width, width, 2)

    def forward(self, sky: Sky, plan: _Plan, formed: Formed) -> _Plan:
        values = inputs.beam_values(sky, plan.aim, formed, plan.share, plan.gain, plan.benefit)
        hidden = plan.hidden + self.read(torch.cat([self.features(values), plan.hidden], -1))
        step, push = _bounded(self.advice(hidden))
        slope = values["log_benefit_over_cost"].clamp(-inputs.MAX_LOG_STEP, inputs.MAX_LOG_STEP)
        return plan._replace(hidden=hidden, share=_moved(sky, plan.share, step * slope + 2 * push))


class _Reshape(nn.Module):
    """Before it tells anyone, a satellite tries its beams, and corrects whom they spare."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.features = Features(inputs.BEAM)
        self.read = nn.Linear(len(inputs.BEAM), width)
        self.mix = _advisor(2 * width, width, width)
        self.advice = _advisor(width, width, 5)

    def forward(self, sky: Sky, neighbours: Neighbours, plan: _Plan) -> _Plan:
        formed = sky.form(plan.aim)
        values = inputs.beam_values(sky, plan.aim, formed, plan.share, plan.gain, plan.benefit)
        seen = plan.hidden + self.read(self.features(values))
        hidden = plan.hidden + self.mix(torch.cat([seen, neighbours.mean(seen)], -1))
        step, push, follow, spare, power = _bounded(self.advice(hidden))
        slope = values["log_benefit_over_cost"].clamp(-inputs.MAX_LOG_STEP, inputs.MAX_LOG_STEP)
        before = 1.0 if plan.aim.spare is None else plan.aim.spare
        aim = plan.aim._replace(
            spare=before * (follow.tanh() * slope + 2 * spare).exp(),
            power=plan.aim.power * (sky.per_satellite(power) / sky.count.clamp_min(1)).exp(),
        )
        share = _moved(sky, plan.share, step * slope + 2 * push)
        return plan._replace(hidden=hidden, aim=aim, share=share)


def _moved(sky: Sky, share: Tensor, log_step: Tensor) -> Tensor:
    return sky.normalised(share * log_step.clamp(-30, 30).exp()) + _MIN_SHARE


class _Round(nn.Module):
    """A round of the solver, with a learned correction to each of its steps."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.reshape = _Reshape(width)
        self.trim = _Trim(width)
        self.user_features = Features(inputs.USER)
        self.point_features = Features(inputs.POINT)
        self.state_features = Features(inputs.STATE)
        self.user_advice = _advisor(len(inputs.USER) + width, width, 3)
        self.point_advice = _advisor(len(inputs.POINT), width // 2 + 1, 2)
        self.read = nn.Linear(len(inputs.STATE), width)
        self.from_user = nn.Linear(len(inputs.USER) + width, width)
        self.from_satellite = nn.Linear(width, width)
        self.mix = nn.Sequential(nn.Linear(2 * width, width), nn.SiLU(), nn.Linear(width, width))
        self.link_advice = _advisor(width, width, 3)
        self.satellite_advice = _advisor(width, width, 3)

    def forward(self, sky: Sky, neighbours: Neighbours, plan: _Plan, fairness: float) -> _Plan:
        # Each satellite forms its beams, and tells its listeners what they get.
        plan = self.reshape(sky, neighbours, plan)
        formed = sky.form(plan.aim)
        plan = self.trim(sky, plan, formed)
        share = sky.within_budget(formed, plan.aim, plan.share, plan.used)
        heard = sky.deliver(formed, share)

        # Each user and protected point answers with its price.
        message, worth, price, next_price = self._users(sky, plan, heard, fairness)
        point_step = self._points(sky, plan, heard)
        points = plan.aim.listener[sky.users :] * point_step.exp()
        at = sky.balance(
            formed, share, heard, worth, plan.aim._replace(listener=torch.cat([price, points]))
        )

        # Each satellite thinks over its own links, and plans the next beams.
        state = inputs.state_values(sky, neighbours, plan.aim, formed, share, heard, at)
        hidden = (
            plan.hidden + self.read(self.state_features(state)) + self.from_user(message)[sky.user]
        )
        hidden, summary = self._think(sky, neighbours, hidden)
        step, push, spare = _bounded(self.link_advice(hidden))
        power_step, power_push, growth = _bounded(self.satellite_advice(summary))
        slope = at.slope.clamp(-inputs.MAX_LOG_STEP, inputs.MAX_LOG_STEP)
        share = _moved(sky, share, (1 + step) * slope + 2 * push)
        used = plan.used * (_POWER_STEP * inputs.log(at.growth).clamp(-2, 2) + growth).exp()
        aim = Aim(
            listener=torch.cat([next_price, points]),
            power=toward(plan.aim.power, at.power, _PRICE_STEP + power_step.tanh() / 2)
            * power_push.exp(),
            antenna=sky.reprice_antennas(
                plan.aim, formed, sky.normalised(share, plan.used), _ANTENNA_STEP
            ).antenna,
            spare=spare.exp(),
        )
        return _Plan(
            hidden, aim, share, used.clamp(_MIN_SHARE, 1), formed.gain, at.benefit, point_step
        )

    def _users(self, sky: Sky, plan: _Plan, heard: Heard, fairness: float) -> tuple[Tensor, ...]:
        """Each user's message, the worth of its signal, and its present and next price."""
        rate, slope = utility(
            sky.goal._replace(corner=_SOFT_CORNER), heard.signal, heard.disturbance
        )
        worth = sky.weight * slope * urgency(rate, fairness)
        price, before = worth * heard.signal / heard.disturbance, plan.aim.listener[: sky.users]
        values = inputs.user_values(sky, heard, inputs.log(price) - inputs.log(before), fairness)
        part = heard.wanted / (sky.per_user(heard.wanted)[sky.user] + 1e-30)
        pooled = sky.per_user(plan.hidden * part.to(plan.hidden)[:, None])
        message = torch.cat([self.user_features(values), pooled], -1)
        favour, step, push = _bounded(self.user_advice(message))
        worth, price = worth * favour.exp(), price * favour.exp()
        return (
            message,
            worth,
            price,
            toward(before, price, _PRICE_STEP + step.tanh() / 2) * push.exp(),
        )

    def _points(self, sky: Sky, plan: _Plan, heard: Heard) -> Tensor:
        """The change in the logarithm of each protected point's price."""
        crowd = heard.flux if sky.protection is None else sky.protection.crowd
        relative = plan.aim.listener[sky.users :] / (sky.first_point_price + 1e-30)
        values = inputs.point_values(heard, relative, crowd, plan.point_step)
        step, push = _bounded(self.point_advice(self.point_features(values)))
        return (1 + step.tanh()) * values["log_flux"].clamp(-3, 6) + push

    def _think(self, sky: Sky, neighbours: Neighbours, hidden: Tensor) -> tuple[Tensor, Tensor]:
        """Mix the features among a satellite's own links. Returns them, and their mean."""
        count = sky.count.clamp_min(1).to(hidden)[:, None]
        hidden = (
            hidden + self.from_satellite(sky.per_satellite(hidden.tanh()) / count)[sky.satellite]
        )
        hidden = hidden + self.mix(torch.cat([hidden, neighbours.mean(hidden)], -1))
        return hidden, sky.per_satellite(hidden) / count


class FleetNet(Network, name="fleetnet"):
    """From a fleet, or any CSI, to a sparse precoder in a fixed number of rounds.

    A round is one of the fleet's solver: satellites form beams, users price what they hear, and
    satellites shift their power by those prices. Small layers correct each of those steps. They see
    only a satellite's own links and its users' messages, so no weight depends on any count.

    Args:
        depth: the rounds.
        width: the features of a served link.

    Example:
        >>> FleetNet()(Scenario(num_users=12).sample(2), serving_satellites=2).weights.shape
        torch.Size([48, 100])
    """

    takes_fleets = True

    def __init__(self, depth: int = 3, width: int = 32) -> None:
        super().__init__(depth=depth, width=width)
        check_size(depth, width, 1)
        # What a satellite adds to the solver's message to a served user, and the user to its
        # answer.
        self.message_features = (width, width + len(inputs.USER))
        self.link_features = Features(inputs.LINK)
        self.embed = nn.Linear(len(inputs.LINK), width)
        self.first_mix = _advisor(2 * width, width, width)
        self.first_advice = _advisor(width, width, 4)
        self.rounds = nn.ModuleList(_Round(width) for _ in range(depth))
        self.extra_round = _Round(width)
        self.last_reshape = _Reshape(width)
        self.last_trim = _Trim(width)

    def forward(  # type: ignore[override]
        self,
        fleet: Fleet | CSI,
        *,
        serving_satellites: int = SERVING_SATELLITES,
        fairness: float = 0.0,
        rounds: int | None = None,
        protection: Protection | None = None,
    ) -> SparsePrecoder:
        """The options are those of ``fleet_wsr``."""
        sky = Sky(
            Fleet.of(fleet), check_int("serving_satellites", serving_satellites, 1), protection
        )
        check_number("fairness", fairness, 0, 2)
        if not len(sky.link):
            return sky.precoder(sky.steering)
        neighbours = Neighbours(sky, self.link_features.table.dtype)
        plan = self._first_plan(sky, neighbours, fairness)
        for one in self.schedule(rounds, protection is not None):
            plan = one(sky, neighbours, plan, fairness)
        plan = self.last_reshape(sky, neighbours, plan)
        formed = sky.form(plan.aim)
        plan = self.last_trim(sky, plan, formed)
        return sky.precoder(sky.finish(formed, plan.aim, plan.share, plan.used))

    def _first_plan(self, sky: Sky, neighbours: Neighbours, fairness: float) -> _Plan:
        """Before any round: regularised zero-forcing, corrected by what a satellite sees."""
        hidden = self.embed(self.link_features(inputs.link_values(sky, neighbours, fairness)))
        hidden = hidden + self.first_mix(torch.cat([hidden, neighbours.mean(hidden)], -1))
        push, spare, *whole = _bounded(self.first_advice(hidden))
        power, used = (sky.per_satellite(advice) / sky.count.clamp_min(1) for advice in whole)
        aim = sky.first_aim()
        aim = aim._replace(power=aim.power * (2 * power).exp(), spare=spare.exp())
        share, unknown = _moved(sky, sky.snr, push), torch.ones_like(sky.snr)
        benefit = (aim.power / sky.count.clamp_min(1))[sky.satellite]
        return _Plan(
            hidden,
            aim,
            share,
            used.exp().clamp_max(1),
            unknown,
            benefit,
            aim.power.new_zeros(sky.points),
        )

    def schedule(self, rounds: int | None, protected: bool) -> list[nn.Module]:
        """The layer of each round. Rounds beyond the depth share one, and follow the first."""
        depth = len(self.rounds)
        usual = max(PROTECTED_ROUNDS, depth) if protected else depth
        count = usual if rounds is None else check_int("rounds", rounds)
        first, *rest = self.rounds
        return [first, *[self.extra_round] * (count - depth), *rest][:count]
