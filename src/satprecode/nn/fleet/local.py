"""A round that a satellite takes alone, with a learned guess in place of its victims' answers.

The symbols are those of `satprecode.solvers.fleet.problem`. A satellite knows its own links, and of
each victim the mean gains of the satellites that this victim hears. Those are part of the CSI, and
depend on nothing that another satellite computes.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from satprecode._utils.segments import segment_sum, starts_of
from satprecode.criteria.sum_rate import SumRate
from satprecode.nn.features import Features, Scale
from satprecode.nn.fleet.inputs import MAX_LOG_STEP, safe_log
from satprecode.nn.fleet.layers import (
    SOFT_CORNER,
    FleetState,
    corrections,
    head,
    satellite_mean,
    stepped_shares,
)
from satprecode.nn.fleet.neighbours import Neighbours
from satprecode.solvers.fleet.problem import FleetProblem
from satprecode.solvers.fleet.variables import Beamformers, GradientTerms, geometric_step
from satprecode.solvers.pricing import prices_at

# The width of a victim link's features. It is small, as each serving link has some ten of them.
_VICTIM_WIDTH = 16
# The first guess of the other satellites' signal and interference, as shares of an even split.
_SIGNAL_SHARE = 0.3
_INTERFERENCE_SHARE = 0.05
# θ and η, the steps of the prices and of log p_j, before their corrections.
_STEP = 0.5

VICTIM = {
    "log_snr": Scale(1, 3, -10, 14),
    "log_part_of_servers": Scale(-3, 1.5, -10, 0),
    "log_other_servers": Scale(-0.1, 0.3, -2, 2),
    "log_best_part": Scale(-1.2, 0.4, -3, 0),
    "log_heard_over_servers": Scale(0.8, 0.5, 0, 4),
    "log_weight": Scale(0, 1, -6, 6),
    "is_served": Scale(),
    "is_point": Scale(),
    "log_leak": Scale(1, 2),
    "log_sidelobe": Scale(-5, 3, -16, 2),
    "log_wanted": Scale(0, 3),
    "log_dual_power": Scale(1, 3, -12, 14),
}
OUTCOME = {
    "log_benefit_over_cost": Scale(0, 1, -MAX_LOG_STEP, MAX_LOG_STEP),
    "log_share": Scale(0, 2, -10, 6),
    "log_own_gain": Scale(-1, 2, -10, 0),
    "interference_share_of_cost": Scale(0.4, 0.3),
    "log_growth": Scale(1, 1, -3, 5),
}


class KnownGains(NamedTuple):
    """What a satellite knows of each of its victim links from the start, [victim link].

    Attributes:
        servers: the victim's SNR from its other serving links, at an even split of their power.
        heard: the sum of the SNRs of all its other links, over this satellite's load.
        weight: β of the victim, or 0 for a protected point.
        values: the entries of `VICTIM` that do not change.
    """

    servers: Tensor
    heard: Tensor
    weight: Tensor
    values: dict[str, Tensor]

    @staticmethod
    def of(problem: FleetProblem) -> "KnownGains":
        links = problem.victims
        count = problem.num_users + problem.num_points
        load = problem.load.clamp_min(1)[links.satellite]
        is_served = _on_victim_links(problem, torch.ones_like(problem.snr))
        servers = segment_sum(problem.snr, problem.user, count)[links.victim] + 1e-30
        fleet = problem.fleet
        heard = segment_sum(fleet.snr * problem.power_w[fleet.satellite], fleet.user, count)
        heard = heard[links.victim]
        best = problem.snr.new_zeros(count).scatter_reduce(0, problem.user, problem.snr, "amax")
        weight = torch.cat([problem.weight, load.new_zeros(problem.num_points)])[links.victim]
        usual_weight = satellite_mean(problem, problem.weight[problem.user])[links.satellite]
        others = _snr_of_other_servers(problem)
        values = {
            "log_other_servers": safe_log(others * load / servers),
            "log_snr": safe_log(links.snr / load),
            "log_part_of_servers": safe_log(links.snr / servers),
            "log_best_part": safe_log(best[links.victim] / servers),
            "log_heard_over_servers": safe_log(heard / servers),
            "log_weight": safe_log(weight) - safe_log(usual_weight),
            "is_served": is_served,
            "is_point": (links.victim >= problem.num_users).to(load),
        }
        return KnownGains(
            servers=others,
            heard=(heard - links.snr).clamp_min(0) / load,
            weight=weight,
            values=values,
        )


def _snr_of_other_servers(problem: FleetProblem) -> Tensor:
    """Σ_t g_{t,k}/n_{s,t} for each victim link (s, k), over k's serving satellites t other than s.

    n_{s,t} is the load of t as far as s can tell: how many of s's own victims t serves.
    """
    links = problem.victims
    count = problem.num_users + problem.num_points
    users, by_user = problem.user.sort(stable=True)
    first = starts_of(users, count)
    # Every pair of a victim link and a serving link of the same user.
    pairs = first.diff()[links.victim]
    victim_link = torch.repeat_interleave(pairs)
    rank = (
        torch.arange(len(victim_link), device=pairs.device) - (pairs.cumsum(0) - pairs)[victim_link]
    )
    serving_link = by_user[first[links.victim[victim_link]] + rank]

    own, other = links.satellite[victim_link], problem.satellite[serving_link]
    _, which, loads = (own * problem.num_satellites + other).unique(
        return_inverse=True, return_counts=True
    )
    snr = problem.snr[serving_link] / loads[which] * (own != other)
    return segment_sum(snr, victim_link, len(pairs))


def _on_victim_links(problem: FleetProblem, values: Tensor) -> Tensor:
    """``values`` [serving link, ...] at those links' places among the victim links, else 0."""
    zeros = values.new_zeros(len(problem.victims.snr), *values.shape[1:])
    return zeros.index_put((problem.victims.own,), values)


class _Guess(NamedTuple):
    """What a satellite supposes that its victims would answer.

    Attributes:
        features: the head's view of each serving link's user, [serving link, feature].
        benefit: b_j, [serving link].
        price: π̂, [victim link].
        next_price: π for the next beams, [victim link].
    """

    features: Tensor
    benefit: Tensor
    price: Tensor
    next_price: Tensor


class LocalRound(nn.Module):
    """The solver's round, with each satellite on its own.

    A satellite forms its beams, and knows the signal r and the interference l that they bring each
    of its victims. A head guesses the amplitude A of the other satellites' signal there, and their
    interference J. With

        S = r + 2f·√r·A + A²,   I = 1 + l + J,

    the satellite works out the victim's price π̂ itself, and takes a corrected step of the solver.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.victim_features = Features(VICTIM)
        self.outcome_features = Features(OUTCOME)
        self.read_victim = nn.Linear(len(VICTIM), _VICTIM_WIDTH)
        self.from_link = nn.Linear(width, _VICTIM_WIDTH, bias=False)
        self.from_satellite = nn.Linear(width, _VICTIM_WIDTH, bias=False)
        self.victim_head = head(_VICTIM_WIDTH, _VICTIM_WIDTH, 4)
        self.read = nn.Linear(len(OUTCOME) + _VICTIM_WIDTH, width)
        self.mix = head(2 * width, width, width)
        self.link_head = head(width, width, 4)

    def forward(
        self,
        problem: FleetProblem,
        neighbours: Neighbours,
        known: KnownGains,
        state: FleetState,
        fairness: float,
    ) -> FleetState:
        beams = problem.form_beams(state.duals)
        share = problem.limits.within_budget(beams, state.duals, state.share, state.used)
        guess = self._guess(problem, known, state._replace(share=share), beams, fairness)
        guessed = state.duals._replace(link_price=guess.price)
        terms = problem.weigh_against_cost(beams, share, guess.benefit, guessed)

        outcome = self.outcome_features(_outcome_values(problem, beams, share, terms))
        seen = state.hidden + self.read(torch.cat([outcome, guess.features], -1))
        hidden = state.hidden + self.mix(torch.cat([seen, neighbours.mean(seen)], -1))
        step, offset, price_offset, power_offset = corrections(self.link_head(hidden))

        log_ratio = terms.log_ratio.clamp(-MAX_LOG_STEP, MAX_LOG_STEP)
        power_price = geometric_step(state.duals.power_price, terms.power_price, _STEP)
        duals = problem.limits.repriced(state.duals, beams, share, _STEP)._replace(
            link_price=guess.next_price,
            power_price=power_price * satellite_mean(problem, price_offset).exp(),
        )
        return state._replace(
            hidden=hidden,
            duals=duals,
            share=stepped_shares(problem, share, (_STEP + step) * log_ratio + 2 * offset),
            used=(state.used * satellite_mean(problem, power_offset).exp()).clamp(1e-9, 1),
            gain=beams.gain,
            benefit=guess.benefit,
        )

    def _guess(
        self,
        problem: FleetProblem,
        known: KnownGains,
        state: FleetState,
        beams: Beamformers,
        fairness: float,
    ) -> _Guess:
        links = problem.victims
        own_power = _on_victim_links(problem, state.share * beams.own_power)
        sidelobe = (problem.space.powers(beams, state.share) - own_power).clamp_min(0)
        leak = links.snr * sidelobe
        wanted = _on_victim_links(problem, problem.snr * state.share * beams.gain)
        old_price = problem.link_prices(state.duals)
        dual_power = old_price * links.snr / state.duals.power_price[links.satellite]
        values = known.values | {
            "log_leak": leak.log1p(),
            "log_sidelobe": safe_log(sidelobe),
            "log_wanted": wanted.log1p(),
            "log_dual_power": safe_log(dual_power),
        }
        features = (
            self.read_victim(self.victim_features(values))
            + _on_victim_links(problem, self.from_link(state.hidden))
            + self.from_satellite(satellite_mean(problem, state.hidden))[links.satellite]
        )
        log_signal, log_interference, step, offset = corrections(self.victim_head(features))

        amplitude = (_SIGNAL_SHARE * known.servers + 1e-30).sqrt() * log_signal.exp()
        coherence = _on_victim_links(problem, problem.coherence)
        own_amplitude = (wanted + 1e-30).sqrt()
        signal = wanted + 2 * coherence * own_amplitude * amplitude + amplitude.square()
        interference = 1 + leak + _INTERFERENCE_SHARE * known.heard * (2 * log_interference).exp()
        receiver = problem.rate_model._replace(corner=SOFT_CORNER)
        users = prices_at(receiver, SumRate(fairness), signal, interference, known.weight)
        combining = 1 + coherence * amplitude / own_amplitude
        benefit = (users.marginal_utility * combining)[links.own] * problem.snr * beams.gain

        # A protected point's price follows this satellite's own flux density over the limit.
        point_price = old_price * (safe_log(leak).clamp(-3, 6) + log_interference).exp()
        is_point = links.victim >= problem.num_users
        price = torch.where(is_point, point_price, users.price)
        next_price = geometric_step(old_price, price, _STEP + step.tanh() / 2) * offset.exp()
        return _Guess(features[links.own], benefit, price, next_price)


def _outcome_values(
    problem: FleetProblem, beams: Beamformers, share: Tensor, terms: GradientTerms
) -> dict[str, Tensor]:
    """`OUTCOME`: how each link's beam and power fare at the guessed prices."""
    power_price = terms.power_price[problem.satellite]
    return {
        "log_benefit_over_cost": terms.log_ratio,
        "log_share": safe_log(problem.normalised(share, problem.load)),
        "log_own_gain": safe_log(beams.gain),
        "interference_share_of_cost": terms.cost / (terms.cost + power_price),
        "log_growth": safe_log(terms.growth)[problem.satellite],
    }
