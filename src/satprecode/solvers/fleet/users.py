"""The users' side of a round: from the powers that arrive over a fleet's links to their prices."""

import torch
from torch import Tensor

from satprecode.rates.utility import RateModel
from satprecode.solvers import pricing
from satprecode.solvers.fleet.problem import FleetProblem
from satprecode.solvers.fleet.variables import ReceivedPowers
from satprecode.solvers.pricing import Objective, Prices, prices_at


class Users:
    """Users with one antenna, to whom all interference is the same: each has one price.

    Attributes:
        price_user: the user who names each price.
    """

    def __init__(self, problem: FleetProblem, rate_model: RateModel) -> None:
        self.problem = problem
        self._receiver = rate_model
        self.price_user = torch.arange(problem.num_users, device=problem.user.device)

    def interference(self, received: ReceivedPowers) -> Tensor:
        """The power that each price is for."""
        return received.interference_plus_noise - 1

    def link_price(self, price: Tensor, point_price: Tensor) -> Tensor:
        """The price on each victim link."""
        return torch.cat([price, point_price]).index_select(0, self.problem.victims.victim)

    def rate(self, received: ReceivedPowers) -> Tensor:
        return self._receiver.rate(received.signal, received.interference_plus_noise)

    def prices(self, received: ReceivedPowers, criterion: Objective, weight: Tensor) -> Prices:
        """`prices_at`, with the marginal utility of the power that each serving link brings."""
        problem = self.problem
        powers = received.signal, received.interference_plus_noise
        prices = prices_at(self._receiver, criterion, *powers, weight)
        mean = received.mean[problem.user]
        combining = pricing.combining_gain(problem.coherence, mean, received.coherent)
        return prices._replace(marginal_utility=prices.marginal_utility[problem.user] * combining)

    def turns(self, received: ReceivedPowers) -> Tensor | None:
        """The phase by which each beam must be turned for that rate. None is 0."""
        return None
