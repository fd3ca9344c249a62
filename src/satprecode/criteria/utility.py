"""A researcher's own criterion."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from satprecode._utils.errors import InputError
from satprecode.criteria.base import Criterion


@dataclass(frozen=True)
class Utility(Criterion):
    """Any differentiable function of the rates and the watts, to maximise.

    It should not fall where a rate rises, and a minimum over users should be a soft one. A solver
    hands it a few drops at a time, so it must take whatever differs between drops from its third
    argument. That is the caller's `CSI` or `Fleet`, whose fields of links differ in shape. Users
    who are not ``present`` in it have the rate 0.

    Attributes:
        function: from the rates [drop, user] in bit/s/Hz, the watts that are sent
            [drop, satellite] and the CSI or fleet, to the value [drop].

    Example:
        >>> mine = Utility(lambda rates, power_w, csi: rates.log1p().sum(-1))
        >>> solve(Scenario(num_users=4).sample(1), mine).status
        ['stationary']
    """

    widths = (0.0,)
    function: Callable[[Tensor, Tensor, Any], Tensor]

    def __post_init__(self) -> None:
        try:
            inspect.signature(self.function).bind("rates", "power_w", "csi")
        except TypeError:
            raise InputError(
                "Utility needs a function of three arguments, (rates, power_w, csi), not "
                f"{self.function!r}"
            ) from None

    def of_rates(self, rates: Tensor, power_w: Tensor, csi: Any) -> Tensor:
        return self.function(rates, power_w, csi)
