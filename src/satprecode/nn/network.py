"""The base class of networks that can be trained, stored and used as a scheme."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from torch import nn

from satprecode._utils.checks import check_int
from satprecode._utils.errors import InputError
from satprecode.system.csi import CSI
from satprecode.system.precoders import Precoder


class Network(nn.Module):
    """A module from CSI to a precoder.

    ``forward(csi)`` returns complex antenna weights in √W, [drop, satellite, antenna, user], within
    each satellite's power limit.

    A subclass names itself, ``class Mine(Network, name="mine")``, and passes its constructor's
    arguments on as keywords. A checkpoint holds that name and those arguments, never code. Without
    a name, it goes by those of its module and its class.
    """

    name: ClassVar[str]
    # Whether training hands it drops whose antennas share one amplifier, whatever the hardware.
    trains_pooled = False
    # Whether it takes a `Fleet` and the options of ``fleet_wsr``, and gives a `SparsePrecoder`.
    takes_fleets: ClassVar[bool] = False
    # Whether it takes any ``criterion``, and with it the caller's own CSI or fleet.
    takes_criteria: ClassVar[bool] = False
    # What its weights were trained on. A checkpoint keeps it, and fine-tuning adds to it.
    training_record: Mapping[str, Any] = {}
    registry: ClassVar[dict[str, type["Network"]]] = {}

    def __init_subclass__(cls, *, name: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.name = name or f"{cls.__module__}.{cls.__qualname__}"
        Network.registry[cls.name] = cls

    def __init__(self, **arguments: bool | int | float | str | None) -> None:
        super().__init__()
        arguments = {k: v.item() if isinstance(v, np.generic) else v for k, v in arguments.items()}
        for key, value in arguments.items():
            if type(value) not in (bool, int, float, str, type(None)):
                raise InputError(f"the network's argument {key} must be a number or text")
        self.arguments = arguments

    def forward(self, csi: CSI) -> Precoder:
        raise NotImplementedError


class FleetNetwork(Network):
    """A module from a whole `Fleet` to a `SparsePrecoder`.

    ``forward(fleet, **options)`` returns beams within each satellite's power limit. It may name
    any of these options, and gets only those that it names:

    - ``serving_satellites``: the most that may carry one user's data.
    - ``fairness``: α of the utility.
    - ``protection``: the protected points, or None. Without this option, its satellites are backed
      off until the flux limits hold.
    - ``rounds``: how many rounds of messages to take, or None for its own number.

    `satprecode.fleet.FleetProblem` has the steps from a fleet's links to such beams.
    """

    takes_fleets = True


def check_layer_sizes(depth: int, width: int, heads: int) -> None:
    """Refuse sizes of a dense Transformer that cannot be built."""
    check_int("depth", depth, 1, 64)
    check_int("width", width, 1, 1024)
    check_int("heads", heads, 1, width)
