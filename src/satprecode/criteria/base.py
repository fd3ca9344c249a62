"""The base of all criteria."""

from typing import Any, ClassVar

from torch import Tensor

from satprecode._utils.errors import InputError
from satprecode.rates.public import approximate_rates
from satprecode.system.base import System
from satprecode.system.precoders import as_sparse


class Criterion:
    """What a precoder should achieve. A subclass needs only `of_rates`.

    Attributes:
        name: what messages, tables and the command line call it.
        is_cost: whether a lower value is the better one.
        widths: the ``width`` of `smoothed` in each stage of the solver, in bit/s/Hz.
    """

    name: ClassVar[str] = "utility"
    is_cost: ClassVar[bool] = False
    widths: ClassVar[tuple[float, ...]] = (0.1, 0.02)

    def __init_subclass__(cls) -> None:
        """A new `of_rates` does not inherit what its parent derived from the old one."""
        if "of_rates" in vars(cls):
            for name in {"smoothed", "served"} - vars(cls).keys():
                setattr(cls, name, vars(Criterion)[name])

    def __repr__(self) -> str:
        return self.name

    def of_rates(self, rates: Tensor, power_w: Tensor, csi: Any) -> Tensor:
        """The value [drop] of the rates [drop, user] and the watts sent [drop, satellite]."""
        raise InputError(f"{type(self).__name__} must define of_rates(rates, power_w, csi)")

    def smoothed(self, rates: Tensor, power_w: Tensor, csi: Any, width: float) -> Tensor:
        """What a solver or a network maximises, [drop], with any kink rounded over ``width``."""
        value = self.of_rates(rates, power_w, csi)
        return -value if self.is_cost else value

    def served(self, csi: Any) -> Tensor:
        """The users whose rates count, [drop, user]. The others get no beam."""
        present: Tensor = csi.present
        return present

    def value(self, csi: Any, precoder: Any) -> Tensor:
        """The value [drop] of any precoder, from its `approximate_rates`. It is differentiable."""
        rates = approximate_rates(csi, precoder)
        return self.of_rates(rates, as_sparse(csi, precoder).satellite_power(), csi)

    def demand_of(self, csi: System) -> Tensor:
        """d_k [drop, user], which is 0 for padding."""
        if csi.demand is None:
            raise InputError(
                f"the criterion {self.name} needs each user's demand in bit/s/Hz; give it with "
                "csi.replace(demand=...), --demand or scenario.demand"
            )
        return csi.demand * csi.present
