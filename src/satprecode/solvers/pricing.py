"""Interference pricing: the one place where a problem enters a solver or an unfolded layer.

A precoder's value comes about in three steps:

1. The channel turns beams into received powers: what a user wants, and what it does not.
2. A *receiver* turns those into each user's rate R_k.
3. A *criterion* turns the rates into the value U.

A solver needs only the derivatives of the last two steps, which `prices_at` gives. For one antenna,
with the signal power S_k and the interference plus noise I_k, they are

    the marginal utility  m_k = ∂U/∂S_k, and
    the price             π_k = −∂U/∂I_k = m_k S_k/I_k.

A link's *benefit* is m_k ∂S_k/∂p, and its *cost* is Σ_i π_i ∂I_i/∂p, for its power p. At a
stationary point, benefit = cost + λ_s on every link that has power, where λ_s prices the
satellite's power limit (Huang, Berry and Honig, 2006). The derivatives count rates in nats.
"""

from typing import NamedTuple, Protocol

import torch
from torch import Tensor

_SMALL = 1e-12
# Power keeps a price of this share of what it earns, even where it costs others more than that.
_MIN_PROFIT = 0.01


class Receiver(Protocol):
    """The second step."""

    def slopes(self, wanted: Tensor, unwanted: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """R in bit/s/Hz, and in nats ∂R/∂wanted and −∂R/∂unwanted. The last axis is the user."""


class Objective(Protocol):
    """The third step."""

    def slope(self, rates: Tensor) -> Tensor | float:
        """∂U/∂R_k."""


class Prices(NamedTuple):
    """What the users answer.

    Attributes:
        rate: R_k in bit/s/Hz.
        worth: ∂U/∂R_k.
        marginal_utility: ∂U by each wanted power.
        price: −∂U by each unwanted power.
    """

    rate: Tensor
    worth: Tensor
    marginal_utility: Tensor
    price: Tensor


def prices_at(
    receiver: Receiver, criterion: Objective, wanted: Tensor, unwanted: Tensor, weight: Tensor
) -> Prices:
    """The chain rule through a receiver and a criterion, with each user's term times its weight."""
    rate, by_wanted, by_unwanted = receiver.slopes(wanted, unwanted)
    worth = weight * criterion.slope(rate)
    return Prices(rate, worth, worth * by_wanted, worth * by_unwanted)


def coherent_amplitude(wanted: Tensor, coherence: Tensor) -> Tensor:
    """What a link of this received power adds to its user's mean signal."""
    return (wanted * coherence + _SMALL**2).sqrt()


def combining_gain(coherence: Tensor, mean: Tensor, coherent: Tensor) -> Tensor:
    """∂S_k by one link's received power, which is above 1 as it adds in phase to the others."""
    return 1 + coherence * (mean / coherent - 1)


def power_price_of(benefit: Tensor, cost: Tensor) -> Tensor:
    """λ: what all of a satellite's power earns its users, less what it costs the others."""
    return torch.maximum(benefit - cost, _MIN_PROFIT * benefit) + _SMALL
