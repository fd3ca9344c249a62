"""The base class of networks that can be trained, stored and used as a scheme."""

from typing import Any, ClassVar

from torch import nn

from satprecode.checks import check_int
from satprecode.csi import CSI
from satprecode.errors import InputError
from satprecode.precoding.beams import Precoder


class Network(nn.Module):
    """A module from CSI to a precoder.

    A subclass names itself, ``class Mine(Network, name="mine")``, and passes its constructor's
    arguments on as keywords. A checkpoint holds that name and those arguments, never code.
    """

    name: ClassVar[str]
    # Whether training hands it drops whose antennas share one amplifier, whatever the hardware.
    trains_pooled = False
    # Whether it takes a `Fleet` and the options of ``fleet_wsr``, and gives a `SparsePrecoder`.
    takes_fleets: ClassVar[bool] = False
    registry: ClassVar[dict[str, type["Network"]]] = {}

    def __init_subclass__(cls, *, name: str, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.name = name
        Network.registry[name] = cls

    def __init__(self, **arguments: bool | int | float | str | None) -> None:
        super().__init__()
        for key, value in arguments.items():
            if type(value) not in (bool, int, float, str, type(None)):
                raise InputError(f"the network's argument {key} must be a number or text")
        self.arguments = arguments

    def forward(self, csi: CSI) -> Precoder:
        raise NotImplementedError


def check_size(depth: int, width: int, heads: int) -> None:
    """Refuse sizes of a dense Transformer that cannot be built."""
    check_int("depth", depth, 1, 64)
    check_int("width", width, 1, 1024)
    check_int("heads", heads, 1, width)
