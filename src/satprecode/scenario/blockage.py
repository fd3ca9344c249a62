"""Links without line of sight, by the tables of 3GPP TR 38.811 in ``blockage.toml``."""

from typing import NamedTuple

import numpy as np

from satprecode._utils.data import shipped_table
from satprecode.scenario.geometry import Array

_LOWEST_KA_GHZ = 10


class Surroundings(NamedTuple):
    """The share of links in line of sight, and for the others the losses in the S and Ka bands."""

    line_of_sight_percent: list[float]
    clutter_db: list[list[float]]
    shadow_std_db: list[list[float]]

    def at(self, elevation: Array, carrier_ghz: float) -> tuple[Array, Array, Array]:
        """The chance of line of sight, the clutter loss and the shadowing's deviation, in dB.

        The tables are interpolated, so that a link does not jump as its satellite climbs.
        """
        band = int(carrier_ghz >= _LOWEST_KA_GHZ)
        degrees = np.degrees(elevation)
        tables = (self.line_of_sight_percent, self.clutter_db[band], self.shadow_std_db[band])
        percent, clutter, spread = (np.interp(degrees, range(10, 91, 10), t) for t in tables)
        return percent / 100, clutter, spread


_TABLES = shipped_table("scenario/blockage.toml")
SURROUNDINGS = {name: Surroundings(**tables) for name, tables in _TABLES.items()}
