"""What every form of a precoder can do."""

from typing import Protocol

import torch
from torch import Tensor

from satprecode._utils.arithmetic import power_of


class PrecoderForm(Protocol):
    """`AntennaWeights`, `Beams`, a `SparsePrecoder` or a `PortPrecoder`.

    A form gives its weights, and may have a quicker way to their powers.
    """

    @property
    def array(self) -> tuple[int, int] | None:
        """The array that it was made for, if it knows."""

    def dense(self) -> Tensor:
        """The weights in √W, [drop, satellite, antenna, user]."""

    def antenna_power(self) -> Tensor:
        """In W, [drop, satellite, antenna]."""
        return power_of(self.dense()).sum(-1)

    def user_power(self) -> Tensor:
        """What is sent to each user in W, [drop, user]."""
        return power_of(self.dense()).sum((1, 2))

    def satellite_power(self) -> Tensor:
        """What each satellite sends in W, [drop, satellite]."""
        weights = self.dense().detach().resolve_conj()
        weights = weights if weights.is_contiguous() else weights.mT  # Which then needs no copy.
        parts = torch.view_as_real(weights).flatten(2)
        return torch.linalg.vector_norm(parts, dim=-1).square()
