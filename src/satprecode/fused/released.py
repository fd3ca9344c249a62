"""Whether a network is exactly one that we ship, and so may be cut up or run on several threads.

A changed one may draw random numbers, couple the drops of a batch or record what it sees.
"""

from torch import nn

import satprecode.nn
from satprecode.fused.structure import Changed, has_hooks, structure_of
from satprecode.kernels.calls import FusedKernel


def _has_its_own_forward(kind: type[nn.Module]) -> bool:
    return getattr(kind.forward, "__module__", None) in [base.__module__ for base in kind.__mro__]


def is_unchanged(network: nn.Module) -> bool:
    """Whether it is one of `satprecode.nn` as its constructor makes it, with no hook or patch."""
    kind = getattr(satprecode.nn, type(network).__name__, satprecode.nn.Network)
    # The source of a network that has a kernel is known too.
    kernel = FusedKernel.named.get(getattr(kind, "name", ""))
    try:
        structure = structure_of(network, kind)
    except Changed:
        return False
    return (
        not has_hooks(network)
        and all(map(_has_its_own_forward, set(map(type, network.modules()))))
        and not any(getattr(weight, "_backward_hooks", True) for weight in structure.tensors)
        and (kernel is None or kernel.mirror.change() is None)
    )
