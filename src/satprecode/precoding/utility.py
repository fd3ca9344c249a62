"""What a user's rate is worth, as all of our solvers and networks see it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional


class Objective(NamedTuple):
    """What the ascent takes a user's rate to be. The defaults give log₂(1 + SINR).

    Attributes:
        floor: the share of a beam's power that reaches every other user, wherever it points.
        gap: the SINR is divided by it.
        cap: the highest rate, in bit/s/Hz.
        corner: the width, in bit/s/Hz, over which the rate bends into its cap.
    """

    floor: float = 0.0
    gap: float = 1.0
    cap: float = math.inf
    corner: float = 0.1


def utility(goal: Objective, signal: Tensor, disturbance: Tensor) -> tuple[Tensor, Tensor]:
    """A user's rate as the ascent sees it, and its derivative by the signal, times ln 2."""
    noise = goal.gap * disturbance
    rate = torch.log1p(signal / noise) / math.log(2)
    if math.isinf(goal.cap):
        return rate, 1 / (signal + noise)
    excess = (rate - goal.cap) / goal.corner
    return rate - goal.corner * functional.softplus(excess), (-excess).sigmoid() / (signal + noise)
