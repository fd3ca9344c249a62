"""Which space holds a fleet's beams. It follows from the hardware and the sizes alone."""

import math
from collections.abc import Sequence

from torch import Tensor

from satprecode.solvers.fleet.spaces.antennas import AntennaSpace, Geometry
from satprecode.solvers.fleet.spaces.few_victims import ModeSpace, VictimSpace
from satprecode.solvers.fleet.spaces.fixed import FixedSpace
from satprecode.solvers.fleet.spaces.ports import PortSpace
from satprecode.system.hardware import Hardware

# Up to so many antennas, the solve on the antennas is quick for any number of victims.
_FEW_ANTENNAS = 256


def beam_space(
    geometry: Geometry,
    hardware: Hardware,
    windows: Sequence[Tensor] | None,
    deep_nulls: bool = False,
) -> AntennaSpace:
    """With ``windows``, the space is for beams of that taper, without nulls."""
    if hardware.beam_ports is not None:
        return PortSpace(geometry, hardware.beam_ports)
    if windows is not None:
        return FixedSpace(geometry, windows)
    if deep_nulls:
        return AntennaSpace(geometry)
    antennas = math.prod(geometry.victims.array)
    counts = geometry.victims.start.diff().double()
    victims = float(counts.pow(3).mean() ** (1 / 3))  # A solve costs the cube of its size.
    is_exact = geometry.victims.decay is None
    if is_exact and hardware.antenna_headroom_db is None and victims < 0.8 * antennas:
        return VictimSpace(geometry)
    if antennas > max(_FEW_ANTENNAS, (2 if is_exact else 6) * victims):
        return ModeSpace(geometry)
    return AntennaSpace(geometry)
