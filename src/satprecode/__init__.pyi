"""The public names. Type checkers read this list, and so does the package when it is imported."""

from ._utils.errors import InputError as InputError
from ._utils.errors import SatprecodeWarning as SatprecodeWarning
from .api.methods import load_method as load_method
from .api.methods import method_names as method_names
from .api.precode import precode as precode
from .api.precode import solve as solve
from .api.solution import Solution as Solution
from .flux.density import flux_density as flux_density
from .flux.exceedance import flux_exceedance as flux_exceedance
from .flux.zones import read_zones as read_zones
from .fused import compiled_twins as compiled_twins
from .fused import fused_kernels as fused_kernels
from .io.channels.public import read_csi as read_csi
from .io.channels.public import read_fleet as read_fleet
from .io.import_report import accounts as accounts
from .io.import_report import import_reports as import_reports
from .io.orbits.files import read_constellation as read_constellation
from .rates.public import approximate_rates as approximate_rates
from .rates.public import expected_rates as expected_rates
from .scenario import LinkBudget as LinkBudget
from .scenario import Region as Region
from .scenario import Scenario as Scenario
from .scenario import WalkerDelta as WalkerDelta
from .scenario.area import Area as Area
from .service import simulate as simulate
from .system.csi import CSI as CSI
from .system.csi_error import CsiError as CsiError
from .system.fleet import Fleet as Fleet
from .system.hardware import Hardware as Hardware
from .system.precoders import antenna_weights as antenna_weights
from .system.sparse_precoder import SparsePrecoder as SparsePrecoder
from .system.terminal import Terminal as Terminal

__version__: str
