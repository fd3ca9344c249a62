"""Precoding across cooperating LEO satellites, from channel statistics alone.

The names below load on first use, so that ``satprecode --help`` does not wait for PyTorch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from satprecode._utils.errors import InputError, SatprecodeWarning
from satprecode.system.csi_error import CsiError
from satprecode.system.hardware import Hardware
from satprecode.system.terminal import Terminal

if TYPE_CHECKING:
    from satprecode.api.methods import load_method, method_names
    from satprecode.api.precode import precode, solve
    from satprecode.api.solution import Solution
    from satprecode.flux.density import flux_density
    from satprecode.flux.exceedance import flux_exceedance
    from satprecode.flux.zones import read_zones
    from satprecode.fused import compiled_twins, fused_kernels
    from satprecode.io.channels.public import read_csi, read_fleet
    from satprecode.io.import_report import accounts, import_reports
    from satprecode.io.orbits.files import read_constellation
    from satprecode.rates.public import approximate_rates, expected_rates
    from satprecode.scenario import LinkBudget, Region, Scenario, WalkerDelta
    from satprecode.scenario.area import Area
    from satprecode.service import simulate
    from satprecode.system.csi import CSI
    from satprecode.system.fleet import Fleet
    from satprecode.system.precoders import antenna_weights
    from satprecode.system.sparse_precoder import SparsePrecoder

__version__ = "0.4.0"

__all__ = [
    "CSI",
    "Area",
    "CsiError",
    "Fleet",
    "Hardware",
    "InputError",
    "LinkBudget",
    "Region",
    "SatprecodeWarning",
    "Scenario",
    "Solution",
    "SparsePrecoder",
    "Terminal",
    "WalkerDelta",
    "accounts",
    "antenna_weights",
    "approximate_rates",
    "compiled_twins",
    "expected_rates",
    "flux_density",
    "flux_exceedance",
    "fused_kernels",
    "import_reports",
    "load_method",
    "method_names",
    "precode",
    "read_constellation",
    "read_csi",
    "read_fleet",
    "read_zones",
    "simulate",
    "solve",
]

_HOMES = {
    "api.methods": ["load_method", "method_names"],
    "api.precode": ["precode", "solve"],
    "api.solution": ["Solution"],
    "flux.density": ["flux_density"],
    "flux.exceedance": ["flux_exceedance"],
    "flux.zones": ["read_zones"],
    "fused": ["compiled_twins", "fused_kernels"],
    "io.channels.public": ["read_csi", "read_fleet"],
    "io.import_report": ["accounts", "import_reports"],
    "io.orbits.files": ["read_constellation"],
    "rates.public": ["approximate_rates", "expected_rates"],
    "scenario": ["LinkBudget", "Region", "Scenario", "WalkerDelta"],
    "scenario.area": ["Area"],
    "service": ["simulate"],
    "system.csi": ["CSI"],
    "system.fleet": ["Fleet"],
    "system.precoders": ["antenna_weights"],
    "system.sparse_precoder": ["SparsePrecoder"],
}
_PACKAGES = (
    "benchmark",
    "criteria",
    "evaluation",
    "fleet",
    "nn",
    "scenario",
    "service",
    "training",
    "waveform",
)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"satprecode.{module}"), name)
            return globals()[name]
    if name in _PACKAGES:
        return import_module(f"satprecode.{name}")
    raise AttributeError(f"module 'satprecode' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
