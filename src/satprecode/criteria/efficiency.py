"""Energy efficiency."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from satprecode._utils.arithmetic import safe_divide
from satprecode._utils.checks import check_number
from satprecode.criteria.base import Criterion


@dataclass(frozen=True)
class EnergyEfficiency(Criterion):
    """Σ_k R_k / Σ_s (P_s/η + P_c), in bit/s/Hz a watt.

    Attributes:
        amplifier_efficiency: η.
        circuit_power_w: P_c, what a satellite draws while it sends nothing. None is a tenth of its
            power limit.
    """

    name = "energy_efficiency"
    widths = (0.0,)
    amplifier_efficiency: float = 0.3
    circuit_power_w: float | None = None

    def __post_init__(self) -> None:
        check_number("amplifier_efficiency", self.amplifier_efficiency, 1e-3, 1)
        if self.circuit_power_w is not None:  # With none, the best would be to send nothing.
            check_number("circuit_power_w", self.circuit_power_w, 1e-12)

    def of_rates(self, rates: Tensor, power_w: Tensor, csi: Any) -> Tensor:
        circuit = csi.power_w / 10 if self.circuit_power_w is None else self.circuit_power_w
        drawn = (power_w / self.amplifier_efficiency + circuit).sum(1)
        return safe_divide((rates * csi.present).sum(1), drawn)

    def smoothed(self, rates: Tensor, power_w: Tensor, csi: Any, width: float) -> Tensor:
        """The logarithm, whose slopes keep their size while the power falls by decades."""
        return (self.of_rates(rates, power_w, csi) + 1e-100).log()
