"""A training step on several cores: each thread differentiates its own part of the batch.

The operations of a small network are too short for PyTorch to share among cores, while whole
forward and backward passes run side by side well. The result does not depend on the threads.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import torch
from torch import Tensor

from satprecode._utils.parallel import thread_pool
from satprecode.fused.released import is_unchanged
from satprecode.fused.structure import has_hooks

Piece = TypeVar("Piece")


class Parts:
    """Into how many parts a module cuts its batches, and the threads that help with them."""

    count = 1
    pool: Executor | None = None

    def __reduce__(self) -> Any:
        """A copy of the module, as for an average of its weights, has no threads."""
        return Parts, ()

    @contextmanager
    def running(self, count: int, workers: int) -> Iterator[None]:
        self.count = count
        helpers = min(count, workers) - 1
        try:
            with thread_pool(helpers) if helpers else nullcontext() as self.pool:
                yield
        finally:
            self.count = 1
            self.pool = None

    def apply_to(self, module: Any) -> bool:
        return (
            self.count > 1
            and module.device.type == "cpu"
            and not torch.is_autocast_enabled("cpu")
            and not has_hooks(module)
            and is_unchanged(module.network)
        )


class _KnownGradient(torch.autograd.Function):
    """Hands finished gradients to autograd, so that clipping and DDP see an ordinary loss."""

    @staticmethod
    def forward(ctx: Any, loss: Tensor, gradients: list[Tensor], *parameters: Tensor) -> Tensor:
        ctx.gradients = gradients
        return loss.clone()

    @staticmethod
    def backward(ctx: Any, scale: Tensor) -> tuple[Tensor | None, ...]:
        factor = scale.item()
        return None, None, *(g if factor == 1 else g * factor for g in ctx.gradients)


def sum_in_parts(
    loss: Callable[[Piece], Tensor],
    parts: Sequence[Piece],
    parameters: Sequence[Tensor],
    pool: Executor | None,
) -> Tensor:
    """Σ loss(part), differentiable once by ``parameters``. This thread takes the first part.

    Threads would take their turns at the global random generator in any order. So if the parts
    have drawn from it, they are done again, one after the other.
    """
    before = torch.get_rng_state()
    total = _sum_in_parts(loss, parts, parameters, pool)
    if pool is None or torch.equal(torch.get_rng_state(), before):
        return total
    torch.set_rng_state(before)
    return _sum_in_parts(loss, parts, parameters, None)


def _sum_in_parts(
    loss: Callable[[Piece], Tensor],
    parts: Sequence[Piece],
    parameters: Sequence[Tensor],
    pool: Executor | None,
) -> Tensor:
    def differentiate(part: Piece) -> tuple[Tensor, tuple[Tensor, ...]]:
        value = loss(part)
        return value.detach(), torch.autograd.grad(value, parameters, materialize_grads=True)

    others = (pool.map if pool else map)(differentiate, parts[1:])
    total, first = differentiate(parts[0])
    gradients = list(first)
    for value, more in others:
        total = total + value
        gradients = [a + b for a, b in zip(gradients, more, strict=True)]
    return _KnownGradient.apply(total, gradients, *parameters)
