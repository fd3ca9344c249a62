"""Named inputs of a network, each brought to a common scale by a row of a table."""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn

# Finite, as an average of weights takes in the buffers, and ∞ − ∞ is NaN.
_NO_LIMIT = 1e30


class Scale(NamedTuple):
    """A feature is cut off at ``low`` and ``high``, and enters as (value − centre)/spread."""

    centre: float = 0.0
    spread: float = 1.0
    low: float = -_NO_LIMIT
    high: float = _NO_LIMIT


class Features(nn.Module):
    """Stacks the table's features along a last axis. The table is code, and is not stored."""

    table: Tensor

    def __init__(self, scales: Mapping[str, Scale]) -> None:
        super().__init__()
        self.names = tuple(scales)
        self.register_buffer(
            "table", torch.tensor(list(scales.values())).T.contiguous(), persistent=False
        )

    def __len__(self) -> int:
        return len(self.names)

    def forward(self, values: Mapping[str, Tensor]) -> Tensor:
        # Stored one feature after another, which is far quicker than side by side.
        stacked = torch.stack(
            torch.broadcast_tensors(*(values[name].to(self.table.dtype) for name in self.names))
        )
        centre, spread, low, high = self.table.reshape(4, -1, *[1] * (stacked.ndim - 1))
        return ((stacked.clamp(low, high) - centre) / spread).movedim(0, -1)
