"""FleetNet: one small network on every satellite, and a few rounds of messages between them."""

import torch
from torch import nn

from satprecode._utils.checks import check_flag, check_int, check_number
from satprecode.nn.features import Features
from satprecode.nn.fleet import inputs
from satprecode.nn.fleet.layers import (
    BeamCorrection,
    FleetState,
    PowerCorrection,
    UnfoldedRound,
    corrections,
    head,
    satellite_mean,
    stepped_shares,
)
from satprecode.nn.fleet.local import KnownGains, LocalRound
from satprecode.nn.fleet.neighbours import Neighbours
from satprecode.nn.network import FleetNetwork
from satprecode.solvers.fleet.problem import FleetProblem
from satprecode.system.csi import CSI
from satprecode.system.fleet import SERVING_SATELLITES, Fleet
from satprecode.system.protection import Protection
from satprecode.system.sparse_precoder import SparsePrecoder

# Near a protected zone the network takes this many rounds in all.
PROTECTED_ROUNDS = 8


class FleetNet(FleetNetwork, name="fleetnet"):
    """From a fleet, or any CSI, to a sparse precoder in a fixed number of rounds.

    It is the fleet's solver, deep-unfolded (Hershey, Le Roux and Weninger, 2014) into a
    message-passing network. In each round a satellite forms the beams::

        u_j ∝ (λ_s D_s + Σ_k π_k g_{s,k} C_{s,k})⁻¹ h_j,

    the users answer with their prices π, and the satellite moves each link's power p_j by::

        log p_j += (1 + a_j)·log(b_j/(c_j + λ_s)) + 2δ_j.

    Here b is the link's benefit and c its cost to the other victims.
    Small networks put out a and δ, and like corrections to every other step. They see only a
    satellite's own links and its users' messages, so no weight depends on any count.

    Args:
        depth: the rounds of messages, from 0.
        width: the features of a serving link.
        local_rounds: how many `LocalRound` layers come first, in which a satellite guesses what
            its victims would answer. They send no message.
        more_rounds: whether it can take more rounds than its depth, as it then does near a
            protected zone.

    Example:
        >>> FleetNet()(Scenario(num_users=12).sample(2), serving_satellites=2).weights.shape
        torch.Size([48, 100])
    """

    def __init__(
        self, depth: int = 3, width: int = 32, local_rounds: int = 0, more_rounds: bool = True
    ) -> None:
        super().__init__(
            depth=depth, width=width, local_rounds=local_rounds, more_rounds=more_rounds
        )
        check_int("depth", depth, 0, 64)
        check_int("width", width, 1, 1024)
        check_int("local_rounds", local_rounds, 0, 64)
        self.max_rounds = None if check_flag("more_rounds", more_rounds) else depth
        # The numbers that it adds to the solver's message to a served user, and to the answer.
        self.message_features = (width, width + len(inputs.USER))
        self.link_features = Features(inputs.LINK)
        self.embed = nn.Linear(len(inputs.LINK), width)
        self.first_mix = head(2 * width, width, width)
        self.first_advice = head(width, width, 4)
        self.rounds = nn.ModuleList(UnfoldedRound(width) for _ in range(depth))
        self.extra_round = UnfoldedRound(width) if self.max_rounds is None else None
        self.last_reshape = BeamCorrection(width)
        self.last_trim = PowerCorrection(width)
        self.local_rounds = nn.ModuleList(LocalRound(width) for _ in range(local_rounds))

    def forward(  # type: ignore[override]
        self,
        fleet: Fleet | CSI,
        *,
        serving_satellites: int = SERVING_SATELLITES,
        fairness: float = 0.0,
        rounds: int | None = None,
        protection: Protection | None = None,
    ) -> SparsePrecoder:
        """The options are those of ``fleet_wsr`` but ``start``. Users keep their best links."""
        check_number("fairness", fairness, 0, 2)
        problem = FleetProblem(
            fleet, check_int("serving_satellites", serving_satellites, 1), protection
        )
        if not len(problem.link):
            return problem.precoder(None, problem.snr)
        problem.weight = problem.weight * problem.tie_breaks(fairness)
        neighbours = Neighbours(problem, self.link_features.table.dtype)
        state = self._first_state(problem, neighbours, fairness)
        if self.local_rounds:
            known = KnownGains.of(problem)
            for layer in self.local_rounds:
                state = layer(problem, neighbours, known, state, fairness)
        for layer in self.schedule(rounds, protection is not None):
            state = layer(problem, neighbours, state, fairness)
        state = self.last_reshape(problem, neighbours, state)
        beams = problem.form_beams(state.duals)
        state = self.last_trim(problem, state, beams)
        return problem.precoder(state.duals, state.share, state.used, beams)

    def _first_state(
        self, problem: FleetProblem, neighbours: Neighbours, fairness: float
    ) -> FleetState:
        """Before any round: regularised zero-forcing, corrected by what a satellite sees."""
        hidden = self.embed(self.link_features(inputs.link_values(problem, neighbours, fairness)))
        hidden = hidden + self.first_mix(torch.cat([hidden, neighbours.mean(hidden)], -1))
        share_offset, log_null_depth, price_offset, log_used = corrections(
            self.first_advice(hidden)
        )
        duals = problem.first_duals()
        power_price = duals.power_price * (2 * satellite_mean(problem, price_offset)).exp()
        return FleetState(
            hidden,
            duals._replace(power_price=power_price, null_depth=log_null_depth.exp()),
            share=stepped_shares(problem, problem.snr, share_offset),
            used=satellite_mean(problem, log_used).exp().clamp_max(1),
            gain=torch.ones_like(problem.snr),
            benefit=(power_price / problem.load.clamp_min(1))[problem.satellite],
            point_step=torch.zeros_like(duals.point_price),
        )

    def schedule(self, rounds: int | None, protected: bool) -> list[nn.Module]:
        """The layer of each round. Those beyond the depth use ``extra_round``, after the first."""
        depth = len(self.rounds)
        if self.extra_round is None:
            count = (
                depth if rounds is None else check_int("this network's rounds", rounds, 0, depth)
            )
            return list(self.rounds[:count])
        usual = max(PROTECTED_ROUNDS, depth) if protected else depth
        count = usual if rounds is None else check_int("rounds", rounds)
        return [*self.rounds[:1], *[self.extra_round] * (count - depth), *self.rounds[1:]][:count]
