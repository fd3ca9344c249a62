"""The users' side of a round: from the powers that arrive over a fleet's links to their prices."""

import torch
from torch import Tensor

from satprecode.rates.receivers.antenna import RateModel
from satprecode.rates.receivers.array import ArrayReceiver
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

    def interference(self, received: ReceivedPowers, snr_scale: float = 1.0) -> Tensor:
        """The power that each price is for."""
        return received.interference_plus_noise - 1

    def link_price(self, price: Tensor, point_price: Tensor) -> Tensor:
        """The price on each victim link."""
        return torch.cat([price, point_price]).index_select(0, self.problem.victims.victim)

    def rate(self, received: ReceivedPowers) -> Tensor:
        return self._receiver.rate(received.signal, received.interference_plus_noise)

    def prices(
        self, received: ReceivedPowers, criterion: Objective, weight: Tensor, snr_scale: float = 1.0
    ) -> Prices:
        """`prices_at`, with the marginal utility of the power that each serving link brings.

        ``snr_scale`` is that of `FleetProblem.received_powers`.
        """
        problem = self.problem
        powers = received.signal, received.interference_plus_noise
        prices = prices_at(self._receiver, criterion, *powers, weight)
        mean = received.mean[problem.user]
        combining = pricing.combining_gain(problem.coherence, mean, received.coherent)
        return prices._replace(marginal_utility=prices.marginal_utility[problem.user] * combining)

    def turns(self, received: ReceivedPowers) -> Tensor | None:
        """The phase by which each beam must be turned for that rate. None is 0."""
        return None


class ArrayUsers(Users):
    """Users with any other terminal. They hear each link differently, and so price each one."""

    def __init__(self, problem: FleetProblem, rate_model: RateModel) -> None:
        self.problem = problem
        self._array = ArrayReceiver(problem.fleet, problem.link, rate_model)
        victim = problem.victims.victim
        self._to_users = (victim < problem.num_users).nonzero()[:, 0]
        self.price_user = victim[self._to_users]
        slots = self._array.links
        self._slots = slots._replace(place=slots.place[(problem.load > 0)[problem.fleet.satellite]])

    def interference(self, received: ReceivedPowers, snr_scale: float = 1.0) -> Tensor:
        arriving = snr_scale * received.by_victim_link
        return arriving.index_put((self.problem.victims.own,), received.leak)[self._to_users]

    def link_price(self, price: Tensor, point_price: Tensor) -> Tensor:
        of_points = super().link_price(torch.zeros_like(self.problem.weight), point_price)
        return of_points.index_put((self._to_users,), price)

    def _powers(self, received: ReceivedPowers, snr_scale: float = 1.0) -> tuple[Tensor, Tensor]:
        leak = self._slots.padded(self.interference(received, snr_scale))
        return self._array.serving.padded(received.wanted), leak

    def rate(self, received: ReceivedPowers) -> Tensor:
        return self._array.rate(*self._powers(received))

    def prices(
        self, received: ReceivedPowers, criterion: Objective, weight: Tensor, snr_scale: float = 1.0
    ) -> Prices:
        prices = prices_at(self._array, criterion, *self._powers(received, snr_scale), weight)
        return prices._replace(
            marginal_utility=self._array.serving.listed(prices.marginal_utility).clamp_min(0),
            price=self._slots.listed(prices.price),
        )

    def turns(self, received: ReceivedPowers) -> Tensor | None:
        if self.problem.fleet.terminal.receiver != "beam":
            return None
        return self._array.serving.listed(self._array.turns(*self._powers(received)))


def users_of(problem: FleetProblem, rate_model: RateModel) -> Users:
    """Those of the fleet's terminal."""
    return (Users if problem.fleet.terminal.is_plain else ArrayUsers)(problem, rate_model)
