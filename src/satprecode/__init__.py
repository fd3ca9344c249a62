"""Precoding across cooperating LEO satellites, from channel statistics alone.

The names below load on first use, so that ``satprecode --help`` does not wait for PyTorch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from satprecode.errors import InputError, SatprecodeWarning
from satprecode.hardware import Hardware

if TYPE_CHECKING:
    from satprecode.channel_files.public import read_csi, read_fleet
    from satprecode.csi import CSI
    from satprecode.fleet import Area, Fleet, SparsePrecoder
    from satprecode.flux.guard import flux_density
    from satprecode.flux.zones import read_zones
    from satprecode.io.account import accounts
    from satprecode.io.orbit_files import read_constellation
    from satprecode.methods import load_method, method_names
    from satprecode.rates import approximate_rates, expected_rates
    from satprecode.scenario import LinkBudget, Region, Scenario, WalkerDelta
    from satprecode.schemes import precode
    from satprecode.service import simulate
    from satprecode.twins import compiled_twins

__version__ = "0.3.0"

__all__ = [
    "CSI",
    "Area",
    "Fleet",
    "Hardware",
    "InputError",
    "LinkBudget",
    "Region",
    "SatprecodeWarning",
    "Scenario",
    "SparsePrecoder",
    "WalkerDelta",
    "accounts",
    "approximate_rates",
    "compiled_twins",
    "expected_rates",
    "flux_density",
    "load_method",
    "method_names",
    "precode",
    "read_constellation",
    "read_csi",
    "read_fleet",
    "read_zones",
    "simulate",
]

_HOMES = {
    "csi": ["CSI"],
    "scenario": ["LinkBudget", "Region", "Scenario", "WalkerDelta"],
    "rates": ["approximate_rates", "expected_rates"],
    "channel_files.public": ["read_csi", "read_fleet"],
    "fleet": ["Area", "Fleet", "SparsePrecoder"],
    "flux.guard": ["flux_density"],
    "flux.zones": ["read_zones"],
    "io.account": ["accounts"],
    "io.orbit_files": ["read_constellation"],
    "service": ["simulate"],
    "twins": ["compiled_twins"],
    "methods": ["load_method", "method_names"],
    "schemes": ["precode"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"satprecode.{module}"), name)
    raise AttributeError(f"module 'satprecode' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
