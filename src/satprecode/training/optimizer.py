"""Muon for the hidden matrices and Adam for the rest, as one optimiser."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import nn


class MuonWithAdam(torch.optim.Optimizer):
    """Lightning's automatic optimisation takes one optimiser, and Muon takes only matrices.

    Thin matrices, which read the inputs and write the outputs, go to Adam with the vectors.
    """

    def __init__(self, parameters: Iterable[nn.Parameter], lr: float) -> None:
        hidden: list[nn.Parameter] = []
        others: list[nn.Parameter] = []
        for parameter in parameters:
            wide = parameter.ndim == 2 and min(parameter.shape) >= 16
            (hidden if wide else others).append(parameter)
        self._parts: list[torch.optim.Optimizer] = []
        if hidden:
            self._parts.append(
                torch.optim.Muon(hidden, lr, weight_decay=0, adjust_lr_fn="match_rms_adamw")
            )
        if others:
            self._parts.append(torch.optim.Adam(others, lr, betas=(0.9, 0.99), fused=True))
        super().__init__([part.param_groups[0] for part in self._parts], {"lr": lr})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None
        if closure is not None:
            with torch.enable_grad():
                loss = closure()
        for part, group in zip(self._parts, self.param_groups, strict=True):
            # Loading a checkpoint replaces both objects, so they are handed down at every step.
            part.param_groups, part.state = [group], self.state
            part.step()
        return loss
