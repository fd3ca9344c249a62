"""FleetNet's layers: the steps of the fleet's solver, each with a learned correction.

The symbols are those of `satprecode.solvers.fleet.solver`. Each serving link j also has features
x_j. A *head* is a small network that reads features and puts out corrections, written a and δ. It
starts at 0, so that an untrained FleetNet takes steps of the solver's form, with its own step sizes
and without annealing or momentum. Checkpoints know the heads by the name ``advice``.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn

from satprecode.criteria.sum_rate import SumRate
from satprecode.nn.features import Features
from satprecode.nn.fleet import inputs
from satprecode.nn.fleet.neighbours import Neighbours
from satprecode.solvers.fleet.problem import FleetProblem
from satprecode.solvers.fleet.variables import (
    Beamformers,
    Duals,
    GradientTerms,
    ReceivedPowers,
    geometric_step,
)
from satprecode.solvers.pricing import prices_at

# Steps by the prices overshoot at a sharper corner, in bit/s/Hz, of an MCS table's cap.
SOFT_CORNER = 1.0
# θ, the step of the prices before its correction.
_PRICE_STEP = 0.7
# The exponent of a satellite's benefit over its cost, by which it changes its total power.
_POWER_STEP = 0.3
# The exponent of an antenna's overload, by which its price changes.
_ANTENNA_STEP = 0.8
# The largest correction.
_MAX_CORRECTION = 10.0
_MIN_SHARE = 1e-9


class FleetState(NamedTuple):
    """What the satellites hold between two layers.

    Attributes:
        hidden: x_j, [serving link, width].
        duals: π, λ and D, from which the beams follow.
        share: p_j, each serving link's part of its satellite's power.
        used: the share of its power that each satellite sends.
        gain: each serving link's beam gain in the last round.
        benefit: each serving link's b_j in the last round.
        point_step: the last change in the logarithm of each protected point's price.
    """

    hidden: Tensor
    duals: Duals
    share: Tensor
    used: Tensor
    gain: Tensor
    benefit: Tensor
    point_step: Tensor

    def beam_values(self, problem: FleetProblem, beams: Beamformers) -> dict[str, Tensor]:
        return inputs.beam_values(problem, self.duals, beams, self.share, self.gain, self.benefit)


def head(features: int, width: int, outputs: int) -> nn.Sequential:
    """Two layers whose output starts at 0."""
    last = nn.Linear(width, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(features, width), nn.SiLU(), last)


def corrections(output: Tensor) -> tuple[Tensor, ...]:
    """A head's outputs one by one, bounded and in float64."""
    return (_MAX_CORRECTION * (output / _MAX_CORRECTION).tanh()).double().unbind(-1)


def stepped_shares(problem: FleetProblem, share: Tensor, log_step: Tensor) -> Tensor:
    """p_j·exp(log_step), scaled to sum to 1 on each satellite."""
    return problem.normalised(share * log_step.clamp(-30, 30).exp()) + _MIN_SHARE


def satellite_mean(problem: FleetProblem, values: Tensor) -> Tensor:
    """The mean of ``values`` [serving link, ...] over each satellite's links."""
    load = problem.load.clamp_min(1).to(values.dtype)
    return problem.per_satellite(values) / load.reshape(-1, *[1] * (values.ndim - 1))


def _bounded(log_ratio: Tensor) -> Tensor:
    return log_ratio.clamp(-inputs.MAX_LOG_STEP, inputs.MAX_LOG_STEP)


class PowerCorrection(nn.Module):
    """Once a satellite has formed new beams, it corrects their powers by how they came out.

    With ℓ_j its own estimate of log(benefit/cost), log p_j grows by a_j ℓ_j + 2δ_j.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.features = Features(inputs.BEAM)
        self.read = head(len(inputs.BEAM) + width, width, width)
        self.advice = head(width, width, 2)

    def forward(self, problem: FleetProblem, state: FleetState, beams: Beamformers) -> FleetState:
        values = state.beam_values(problem, beams)
        hidden = state.hidden + self.read(torch.cat([self.features(values), state.hidden], -1))
        step, offset = corrections(self.advice(hidden))
        log_step = step * _bounded(values["log_benefit_over_cost"]) + 2 * offset
        return state._replace(hidden=hidden, share=stepped_shares(problem, state.share, log_step))


class BeamCorrection(nn.Module):
    """Before it tells anyone, a satellite forms trial beams, and corrects their duals.

    It changes log p_j like `PowerCorrection`, the logarithm of each link's null depth by
    tanh(a′_j) ℓ_j + 2δ′_j, and log λ_s by the mean of δ″_j over its links.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.features = Features(inputs.BEAM)
        self.read = nn.Linear(len(inputs.BEAM), width)
        self.mix = head(2 * width, width, width)
        self.advice = head(width, width, 5)

    def forward(
        self, problem: FleetProblem, neighbours: Neighbours, state: FleetState
    ) -> FleetState:
        values = state.beam_values(problem, problem.form_beams(state.duals))
        seen = state.hidden + self.read(self.features(values))
        hidden = state.hidden + self.mix(torch.cat([seen, neighbours.mean(seen)], -1))
        step, offset, null_step, null_offset, price_offset = corrections(self.advice(hidden))

        log_ratio = _bounded(values["log_benefit_over_cost"])
        null_depth = 1.0 if state.duals.null_depth is None else state.duals.null_depth
        duals = state.duals._replace(
            null_depth=null_depth * (null_step.tanh() * log_ratio + 2 * null_offset).exp(),
            power_price=state.duals.power_price * satellite_mean(problem, price_offset).exp(),
        )
        share = stepped_shares(problem, state.share, step * log_ratio + 2 * offset)
        return state._replace(hidden=hidden, duals=duals, share=share)


class _UserAnswer(NamedTuple):
    """What each user sends back to the satellites.

    Attributes:
        message: its features, [user, feature].
        marginal_utility: m_k.
        price: π̂_k, at the present beams.
        next_price: π_k, for the next beams.
    """

    message: Tensor
    marginal_utility: Tensor
    price: Tensor
    next_price: Tensor


class UnfoldedRound(nn.Module):
    """One round of the solver, unfolded into a layer of message passing.

    1. Each satellite corrects its duals and powers, forms its beams, and tells its victims what
       they get.
    2. Each user answers with m_k, its price and a message. Each protected point reprices itself.
    3. Each satellite updates its links' features, and takes a corrected step.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.reshape = BeamCorrection(width)
        self.trim = PowerCorrection(width)
        self.user_features = Features(inputs.USER)
        self.point_features = Features(inputs.POINT)
        self.state_features = Features(inputs.STATE)
        self.user_advice = head(len(inputs.USER) + width, width, 3)
        self.point_advice = head(len(inputs.POINT), width // 2 + 1, 2)
        self.read = nn.Linear(len(inputs.STATE), width)
        self.from_user = nn.Linear(len(inputs.USER) + width, width)
        self.from_satellite = nn.Linear(width, width)
        self.mix = nn.Sequential(nn.Linear(2 * width, width), nn.SiLU(), nn.Linear(width, width))
        self.link_advice = head(width, width, 3)
        self.satellite_advice = head(width, width, 3)

    def forward(
        self, problem: FleetProblem, neighbours: Neighbours, state: FleetState, fairness: float
    ) -> FleetState:
        # Step 1, on the satellites.
        state = self.reshape(problem, neighbours, state)
        beams = problem.form_beams(state.duals)
        state = self.trim(problem, state, beams)
        share = problem.limits.within_budget(beams, state.duals, state.share, state.used)
        received = problem.received_powers(beams, share)

        # Step 2, on the ground.
        users = self._answer_of_users(problem, state, received, fairness)
        point_step = self._step_of_points(problem, state, received)
        point_price = state.duals.point_price * point_step.exp()

        # Step 3, on the satellites.
        answered = state.duals._replace(
            user_price=users.price, point_price=point_price, link_price=None
        )
        terms = problem.gradient_terms(beams, share, received, users.marginal_utility, answered)
        values = inputs.state_values(
            problem, neighbours, state.duals, beams, share, received, terms
        )
        hidden = self._next_features(problem, neighbours, state.hidden, values, users.message)
        duals = answered._replace(user_price=users.next_price)
        state = FleetState(hidden, duals, share, state.used, beams.gain, terms.benefit, point_step)
        return self._step(problem, state, beams, terms)

    def _answer_of_users(
        self, problem: FleetProblem, state: FleetState, received: ReceivedPowers, fairness: float
    ) -> _UserAnswer:
        """The solver's m_k and π̂_k, both times e^δ, and π_k ← π_k·(π̂_k/π_k)^(θ + tanh(a)/2)·e^δ′.

        The head reads the user's own state, and the x_j of its links in proportion to their power.
        """
        receiver = problem.rate_model._replace(corner=SOFT_CORNER)
        powers = received.signal, received.interference_plus_noise
        *_, marginal_utility, price = prices_at(
            receiver, SumRate(fairness), *powers, problem.weight
        )

        log_price_step = inputs.safe_log(price) - inputs.safe_log(state.duals.user_price)
        values = inputs.user_values(problem, received, log_price_step, fairness)
        part = inputs.part_of_signal(problem, received).to(state.hidden.dtype)
        pooled = problem.per_user(state.hidden * part[:, None])
        message = torch.cat([self.user_features(values), pooled], -1)

        log_priority, step, offset = corrections(self.user_advice(message))
        price = price * log_priority.exp()
        next_price = geometric_step(state.duals.user_price, price, _PRICE_STEP + step.tanh() / 2)
        return _UserAnswer(
            message, marginal_utility * log_priority.exp(), price, next_price * offset.exp()
        )

    def _step_of_points(
        self, problem: FleetProblem, state: FleetState, received: ReceivedPowers
    ) -> Tensor:
        """The change in a protected point's log π: (1 + tanh a)·log(flux/limit) + δ."""
        values = inputs.point_values(problem, state.duals, received, state.point_step)
        step, offset = corrections(self.point_advice(self.point_features(values)))
        return (1 + step.tanh()) * values["log_flux"].clamp(-3, 6) + offset

    def _next_features(
        self,
        problem: FleetProblem,
        neighbours: Neighbours,
        hidden: Tensor,
        values: Mapping[str, Tensor],
        message: Tensor,
    ) -> Tensor:
        """Add to x_j the link's state, its user's message, and its satellite's other links.

        Those enter as their mean, and as the mean Σ_i G²_ji x_i/(1 + Σ_i G²_ji) of the neighbours.
        """
        hidden = (
            hidden + self.read(self.state_features(values)) + self.from_user(message)[problem.user]
        )
        hidden = (
            hidden + self.from_satellite(satellite_mean(problem, hidden.tanh()))[problem.satellite]
        )
        mixed: Tensor = hidden + self.mix(torch.cat([hidden, neighbours.mean(hidden)], -1))
        return mixed

    def _step(
        self, problem: FleetProblem, state: FleetState, beams: Beamformers, terms: GradientTerms
    ) -> FleetState:
        """The solver's steps of the powers and of λ, with corrections from the links' features.

        log p_j += (1 + a_j)·log(b_j/(c_j + λ̂_s)) + 2δ_j
        λ_s ← λ_s·(λ̂_s/λ_s)^(θ + tanh(a_s)/2)·e^δ_s
        """
        step, offset, log_null_depth = corrections(self.link_advice(state.hidden))
        share = stepped_shares(
            problem, state.share, (1 + step) * _bounded(terms.log_ratio) + 2 * offset
        )

        summary = satellite_mean(problem, state.hidden)
        price_step, price_offset, power_offset = corrections(self.satellite_advice(summary))
        log_growth = _POWER_STEP * inputs.safe_log(terms.growth).clamp(-2, 2) + power_offset
        used = (state.used * log_growth.exp()).clamp(_MIN_SHARE, 1)
        power_price = geometric_step(
            state.duals.power_price, terms.power_price, _PRICE_STEP + price_step.tanh() / 2
        )

        planned = problem.normalised(share, state.used)
        duals = problem.limits.repriced(state.duals, beams, planned, _ANTENNA_STEP)._replace(
            power_price=power_price * price_offset.exp(), null_depth=log_null_depth.exp()
        )
        return state._replace(duals=duals, share=share, used=used)
