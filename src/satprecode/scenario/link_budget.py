"""From path gain to the link power γ, and the noise σ²."""

from dataclasses import dataclass

import numpy as np

from satprecode._utils.checks import check_fields, check_flag, check_number, checked
from satprecode.scenario.geometry import Array
from satprecode.system.terminal import BOLTZMANN_J_K


@dataclass(frozen=True)
class LinkBudget:
    """The paper's table by default.

    Power limits are per subcarrier, so noise is taken over one subcarrier too. Steering vectors
    have unit norm, so the array's gain N_T belongs in γ unless ``array_gain`` is false.
    """

    element_gain_dbi: float = checked(6.0, check_number, -50, 100)
    receive_gain_dbi: float = checked(0.0, check_number, -50, 100)
    array_gain: bool = checked(True, check_flag)
    noise_figure_db: float = checked(7.0, check_number, 0, 50)
    temperature_k: float = checked(290.0, check_number, 1, 1e5)
    bandwidth_hz: float = checked(30e3, check_number, 1, 1e11)

    def __post_init__(self) -> None:
        check_fields(LinkBudget, self, "link_budget.")

    @property
    def noise_w(self) -> float:
        """kTB times the noise figure."""
        thermal = BOLTZMANN_J_K * self.temperature_k * self.bandwidth_hz
        return thermal * 10 ** (self.noise_figure_db / 10)

    def antenna_gain_db(self, antennas: int) -> float:
        """All that the two ends add to the path gain."""
        array = 10 * float(np.log10(antennas)) if self.array_gain else 0.0
        return self.element_gain_dbi + self.receive_gain_dbi + array

    def link_gain(self, path_gain_db: Array, antennas: int) -> Array:
        """γ, linear."""
        return 10 ** ((path_gain_db + self.antenna_gain_db(antennas)) / 10)
