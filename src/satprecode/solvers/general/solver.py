"""Interference pricing for any criterion: the choice of a goal, and the loop of rounds."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from satprecode._utils.progress import with_progress
from satprecode.criteria import Criterion, MaxMin, MinPower
from satprecode.solvers.fleet.problem import FleetProblem
from satprecode.solvers.fleet.users import users_of
from satprecode.solvers.general.ascent import Ascent
from satprecode.solvers.general.goals import Goal
from satprecode.solvers.general.rounds import Rounds, Variables
from satprecode.solvers.general.targets import HighestShare, LeastPower
from satprecode.system.base import System
from satprecode.system.fleet import Fleet
from satprecode.system.protection import Protection
from satprecode.system.sparse_precoder import SparsePrecoder

# A subclass of these may mean something else, so it is climbed like a user's own criterion.
TARGETS = {MaxMin: HighestShare, MinPower: LeastPower}
# Beyond this SNR at full power, rounding begins to show in the nulls and in the rates.
HIGH_SNR = 1e6


class Found(NamedTuple):
    """What the rounds have reached.

    Attributes:
        rates: those of the precoder under the rounds' model, [drop, user].
        bound: on the value of each drop, counting the users who have a serving link; or None.
        has_finished: whether each drop met the tolerance within the limit of rounds.
        has_met_demands: whether each drop has a precoder that meets them, under the rounds' model.
        is_served: whether each user has a serving link, [drop, user].
        variables: the precoder's powers and prices. At the optimum, those prices give the bound.
    """

    precoder: SparsePrecoder
    rates: Tensor
    bound: Tensor | None
    iterations: Tensor
    has_finished: Tensor
    has_met_demands: Tensor
    is_served: Tensor
    variables: Variables


def has_exact_model(system: System) -> bool:
    """Whether the rounds work on R_AP1 of one antenna itself, and not on a smooth model of it."""
    return system.terminal.is_plain and not system.has_errors and not system.hardware.mcs


def rounds_for(
    system: Any, criterion: Criterion, serving_satellites: int, protection: Protection | None
) -> Rounds:
    """The rounds on the links of the users whom the criterion counts."""
    fleet = Fleet.of(system).replace(weight=criterion.served(system).double())
    problem = FleetProblem(fleet, serving_satellites, protection)
    snr = problem.per_user(problem.snr).view(len(fleet), -1)
    if snr.where(snr > 0, math.inf).amin(1).nan_to_num(posinf=0).max() > HIGH_SNR:
        problem = FleetProblem(fleet, problem.link, protection, deep_nulls=True)
    rate_model = problem.rate_model
    if type(criterion) in TARGETS and fleet.terminal.receiver == "beam":
        # Under its cap, one stream's rate is as without.
        rate_model = rate_model._replace(cap=math.inf)
    return Rounds(problem, users_of(problem, rate_model))


def run_rounds(
    system: Any,
    criterion: Criterion,
    serving_satellites: int,
    tolerance: float | None,
    max_iterations: int,
    protection: Protection | None = None,
    flux_slack: float = 0.0,
) -> Found:
    """The best precoder of the rounds, within the limits of satellites, antennas and points."""
    rounds = rounds_for(system, criterion, serving_satellites, protection)
    fleet = rounds.problem.fleet
    goal: Goal
    if kind := TARGETS.get(type(criterion)):
        is_convex = has_exact_model(system)
        goal = kind(
            rounds, system, criterion, tolerance, is_convex=is_convex, flux_slack=flux_slack
        )
    else:
        goal = Ascent(rounds, system, criterion, tolerance)

    variables = goal.first_variables()
    for number in with_progress(range(max_iterations), max_iterations, "solving", "round"):
        if not goal.is_running.any():
            break
        goal.iterations += goal.is_running
        variables = goal.step(variables, number)
    precoder, rates = _best_of(goal)
    is_served = goal.rounds.is_served.view(len(fleet), -1)
    has_met = goal.score.isfinite() & (is_served == criterion.served(system)).all(1)
    progress = goal.iterations, ~goal.is_running
    return Found(precoder, rates, goal.bound, *progress, has_met, is_served, goal.best)


def _best_of(goal: Goal) -> tuple[SparsePrecoder, Tensor]:
    """The best precoder and its rates."""
    rounds, problem = goal.rounds, goal.rounds.problem
    if not len(problem.link):
        return problem.precoder(None, problem.snr), torch.zeros_like(problem.fleet.noise_w)
    beams = problem.form_beams(rounds.duals(goal.best))
    received = problem.received_powers(beams, goal.best.power)
    precoder = problem.sent(beams, goal.best.power, rounds.users.turns(received))
    return precoder, (rounds.users.rate(received) * rounds.is_served).view(rounds.drops, -1)
