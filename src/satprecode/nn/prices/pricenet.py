"""PriceNet: one network for any criterion and terminal."""

from typing import Any

import torch
from torch import nn

from satprecode._utils.checks import check_int
from satprecode._utils.copies import unshared
from satprecode.criteria import MaxMin
from satprecode.criteria.names import as_criterion
from satprecode.nn.features import Features
from satprecode.nn.fleet import inputs
from satprecode.nn.fleet.layers import corrections, head, satellite_mean
from satprecode.nn.fleet.neighbours import Neighbours
from satprecode.nn.network import FleetNetwork
from satprecode.nn.prices.answers import BestResponse, Targets
from satprecode.nn.prices.layers import PriceLayer, PriceState, with_power, with_prices_times
from satprecode.solvers.general.rounds import Round, Rounds
from satprecode.solvers.general.solver import TARGETS, rounds_for
from satprecode.system.protection import Protection
from satprecode.system.sparse_precoder import SparsePrecoder

# The steps of plain power control, and the most that may go into meeting every demand.
_CONTROL_STEPS = 4
_MOST_CONTROL_STEPS = 120


class PriceNet(FleetNetwork, name="pricenet"):
    """From a fleet or any CSI to a sparse precoder, for any criterion and any terminal.

    It is the solver ``pricing``, unfolded. In each round the satellites form beams at the present
    prices, and the users answer with the power that they want and the worth of their rates. A layer
    corrects the solver's step from those answers, and knows no criterion and no receiver. On the
    last beams only the powers change: by one more layer, and for ``max_min`` and ``min_power`` by
    plain power control. In evaluation mode, that goes on until every demand is met. A drop in
    which it fails takes the rounds again, and tries the beams of ``max_min``.

    Args:
        depth: the rounds before the last beams.
        width: the features of a serving link.

    Example:
        >>> PriceNet()(Scenario(num_users=12).sample(2), criterion="max_min").weights.shape
        torch.Size([120, 100])
    """

    takes_criteria = True

    def __init__(self, depth: int = 4, width: int = 32) -> None:
        super().__init__(depth=depth, width=width)
        check_int("depth", depth, 1, 64)
        check_int("width", width, 1, 1024)
        self.link_features = Features(inputs.LINK)
        self.embed = nn.Linear(len(inputs.LINK), width)
        self.first_advice = head(2 * width, width, 3)
        self.layers = nn.ModuleList(PriceLayer(width) for _ in range(depth + 1))

    def forward(  # type: ignore[override]
        self,
        system: Any,
        *,
        criterion: Any = "sum_rate",
        serving_satellites: int | None = None,
        protection: Protection | None = None,
    ) -> SparsePrecoder:
        """The options are those of ``pricing``."""
        criterion = as_criterion(criterion)
        serving = system.usual_serving if serving_satellites is None else serving_satellites
        check_int("serving_satellites", serving, 1)
        with torch.inference_mode(False):  # The criterion's slopes come from autograd.
            system = unshared(system)
        rounds = rounds_for(system, criterion, serving, protection)
        problem = rounds.problem
        if not len(problem.link):
            return problem.precoder(None, problem.snr)
        if type(criterion) not in TARGETS:
            at = self._unfolded(rounds, BestResponse(rounds, system, criterion))
            # It costs less to clip an antenna than to turn its whole satellite down.
            return _sent(rounds, at._replace(antenna_load=at.antenna_load[:, :0]))
        targets = Targets(rounds, system, criterion)
        until_met = criterion.is_cost and not self.training
        at = _controlled(rounds, self._unfolded(rounds, targets), targets, until_met)
        if not until_met or not (is_short := targets.is_short(at)).any():
            return _sent(rounds, at)
        fair = self._unfolded(rounds, Targets(rounds, system, MaxMin()))
        sent = _sent(rounds, at), _sent(rounds, _controlled(rounds, fair, targets, until_met))
        return SparsePrecoder.concat([sent[int(one)][drop] for drop, one in enumerate(is_short)])

    def _unfolded(self, rounds: Rounds, answer_to: BestResponse | Targets) -> Round:
        """The last beams, at the last layer's powers."""
        neighbours = Neighbours(rounds.problem, self.link_features.table.dtype)
        state = self._first_state(rounds, neighbours)
        at = None
        for number, layer in enumerate(self.layers):
            at = _with_new_beams(rounds, state, at)
            answer = answer_to(at, number / (len(self.layers) - 1))
            state = layer(rounds, neighbours, state.hidden, at, answer)
        assert at is not None
        return rounds.at(state.variables, beams=at.beams)

    def _first_state(self, rounds: Rounds, neighbours: Neighbours) -> PriceState:
        """Regularised zero-forcing, corrected by what a satellite sees."""
        problem = rounds.problem
        hidden = self.embed(self.link_features(inputs.link_values(problem, neighbours, 0.0)))
        advice = self.first_advice(torch.cat([hidden, neighbours.mean(hidden)], -1))
        log_power, log_null_depth, log_price = corrections(advice)
        first = rounds.first_variables()
        first = with_prices_times(rounds, first, satellite_mean(problem, log_price).exp())
        first = with_power(rounds, first, first.power * log_power.exp())
        return PriceState(hidden, first, log_null_depth.exp(), torch.zeros_like(log_power))


def _with_new_beams(rounds: Rounds, state: PriceState, last: Round | None) -> Round:
    variables = state.variables
    duals = rounds.duals(variables)._replace(null_depth=state.null_depth)
    beams = rounds.problem.form_beams(duals)
    if last is not None:
        loss = inputs.safe_log(last.beams.gain) - inputs.safe_log(beams.gain)
        power = variables.power * (state.keep * loss.clamp(-3, 3)).exp()
        variables = with_power(rounds, variables, power)
    return rounds.at(variables, beams=beams)


def _controlled(rounds: Rounds, at: Round, targets: Targets, until_met: bool) -> Round:
    """Power control on fixed beams. A satellite at a limit leaves the rest to its users' others."""
    problem = rounds.problem
    for number in range(_MOST_CONTROL_STEPS if until_met else _CONTROL_STEPS):
        change = targets.change(at)[0]
        if number >= _CONTROL_STEPS:
            is_short = targets.is_short(at)
            if not is_short.any():
                break
            change = change * is_short[rounds.user_drop]
        power = at.variables.power * change.exp()[problem.user]
        variables = with_power(rounds, at.variables, power)
        at = rounds.at(variables, beams=at.beams)
        if problem.limits.has_antenna_limit or problem.num_points:
            factor = rounds.within_limits(at, torch.ones_like(at.load))
            variables = variables._replace(power=variables.power * factor[problem.satellite])
            at = rounds.at(variables, beams=at.beams)
    return at


def _sent(rounds: Rounds, at: Round) -> SparsePrecoder:
    factor = rounds.within_limits(at, torch.ones_like(at.load))
    power = at.variables.power * factor[rounds.problem.satellite]
    return rounds.problem.sent(at.beams, power, rounds.users.turns(at.received))
