"""Whether a network is exactly one that we ship, and so may be cut up or run on several threads.

A changed one may draw random numbers, couple the drops of a batch or record what it sees.
"""

from torch import nn

from satprecode.kernels.definition import Definition
from satprecode.nn import DTN, PMA, BeamNet, DenseTransformer, DyT, TransformerBlock
from satprecode.nn.beamnet import _Layer
from satprecode.nn.features import Features
from satprecode.nn.fleetnet import FleetNet, _Reshape, _Round, _Trim
from satprecode.twins.layout import hooks_of, hooks_of_all_modules, patched_method

_KINDS = (
    *(DTN, BeamNet, PMA, DenseTransformer, TransformerBlock, DyT, _Layer, Features),
    *(nn.Linear, nn.Sequential, nn.ModuleList, nn.SiLU, FleetNet, _Round, _Reshape, _Trim),
)
_CODE = Definition("the networks", (DTN, "receiver"), classes=_KINDS)


def is_as_released(network: nn.Module) -> bool:
    """Call it within `compiled_twins`."""
    return (
        not any(hooks_of_all_modules())
        and all(
            type(part) in _KINDS and not any(hooks_of(part)) and not patched_method(part)
            for part in network.modules()
        )
        and not any(parameter._backward_hooks for parameter in network.parameters())
        and _CODE.change() is None
    )
