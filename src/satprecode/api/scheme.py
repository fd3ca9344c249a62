"""The one record of a scheme: its function, and what it takes."""

import contextlib
import functools
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import torch
from torch.nn import Module

from satprecode._utils.errors import SatprecodeWarning
from satprecode.criteria import Criterion, SumRate
from satprecode.criteria.names import NAMED, as_criterion
from satprecode.fused import fused_kernels
from satprecode.fused.released import is_unchanged
from satprecode.nn import running
from satprecode.nn.fleet.training_range import FLEET_MARGINS, summarise_fleet
from satprecode.nn.input_summary import InputSummary, summarise_drops
from satprecode.nn.network import Network
from satprecode.nn.training_range import MARGINS, drop_size, out_of_range_notes
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.system.precoders import antenna_weights
from satprecode.system.sparse_precoder import SparsePrecoder


def name_of(function: Any) -> str:
    """What to call a function or a network in a message or a table."""
    if isinstance(function, Network):
        return function.name
    return str(getattr(getattr(function, "func", function), "__name__", type(function).__name__))


class Scheme:
    """A function from a system to a precoder, with what it declares about itself.

    `Plan` holds each request against these declarations. It refuses what the scheme cannot do, and
    warns of what the scheme ignores.

    Attributes:
        name: what messages call it. That of a trained network says where it came from.
        on_system: the function.
        takes_fleets: whether it gets whole fleets, and not one cluster's CSI at a time.
        takes_direction_errors: false if it is known to keep its nulls narrow, whatever the errors
            of pointing and of the CSI.
        takes_terminals: false if it is known to precode for one antenna, whatever the terminal.
        gives_solutions: whether it is the solver of `solve`, which also reports on its precoder.
        is_built_in: whether it is one of our solvers. These leave their input alone, return new
            arrays, and may run on several threads.
        is_trained: whether it is a checkpoint's network. Only then does it have the next two.
        network: the module, in evaluation mode.
        training: how it was trained: ``command``, ``sizes`` or ``size_ranges``, ``ranges``,
            ``criteria``, ``terminals`` and ``data_digest``.
    """

    takes_fleets = False
    takes_direction_errors = True
    takes_terminals = True
    gives_solutions = False
    is_built_in = False
    is_trained = False
    network: Network
    training: dict[str, Any]

    def __init__(self, function: Callable[..., Any], name: str | None = None) -> None:
        self.on_system = function
        self.__name__ = name or name_of(function)
        try:
            self.__signature__ = inspect.signature(getattr(function, "forward", function))
        except ValueError:  # A compiled function may have none, and is then given any option.
            self.__signature__ = inspect.signature(self.__call__)

    @classmethod
    def trained(cls, network: Network, training: Mapping[str, Any], name: str) -> Self:
        """The scheme of a checkpoint's network."""
        scheme = cls(network, name)
        scheme.is_trained = True
        scheme.network = network.eval()
        scheme.training = dict(training)
        scheme.on_system = scheme._run_network
        if not cls.takes_fleets:  # Only a fleet's network is given options.
            scheme.__signature__ = inspect.signature(scheme._run_network)
        return scheme

    def __call__(self, csi: CSI, **options: Any) -> Any:
        """The function's own precoder, without the checks of `precode`."""
        with fused_kernels():
            return self.on_system(csi, **options)

    @functools.cached_property
    def name(self) -> str:
        return self.__name__

    def takes_option(self, name: str) -> bool:
        """Whether its function names this option."""
        return name in self.__signature__.parameters

    @property
    def takes_zones(self) -> bool:
        """Whether it precodes for flux limits. Any other scheme is backed off until they hold."""
        return self.takes_fleets and self.takes_option("protection")

    @property
    def takes_rounds(self) -> bool:
        """Whether it can be told how many rounds of messages to take."""
        return self.takes_fleets and self.takes_option("rounds")

    @property
    def takes_criteria(self) -> bool:
        """Whether it is a network for any criterion, which gets the caller's own CSI or fleet."""
        return getattr(network_of(self), "takes_criteria", False)

    def trained_for(self, key: str) -> list[Any]:
        """The ``criteria`` or ``terminals`` of its training. None are known of a solver."""
        return list(self.training.get(key, ())) if self.is_trained else []

    @property
    def criterion(self) -> Criterion:
        """What it aims at, unless an option says otherwise."""
        trained = [] if self.takes_option("criterion") else self.trained_for("criteria")
        if len(trained) == 1 and trained[0]["name"] in NAMED:
            is_an_option = "fairness" in trained[0] and self.takes_option("fairness")
            return SumRate() if is_an_option else as_criterion(trained[0])
        return SumRate(getattr(network_of(self), "fairness", 0))

    def network_on(self, device: torch.device) -> Network:
        """The trained network, moved to the input's device."""
        weight = next(self.network.parameters(), None)
        if weight is not None and weight.device != device:
            self.network.to(device)
        return self.network

    def _run_network(self, csi: Any) -> Any:
        with torch.inference_mode():
            return running.apply_network(self.network_on(csi.device), csi)

    def was_trained_at(self, csi: CSI) -> bool:
        """Whether training had drops of this size."""
        bounds = self.training.get("size_ranges")
        if bounds and all(
            low <= n <= high for n, (low, high) in zip(drop_size(csi), bounds, strict=True)
        ):
            return True
        return drop_size(csi) in map(tuple, self.training.get("sizes", ()))

    def summary_of(self, csi: CSI) -> InputSummary:
        """The quantities by which its input is held against its training."""
        return summarise_fleet(Fleet.of(csi)) if self.takes_fleets else summarise_drops(csi)

    def warn_if_out_of_range(self, csi: CSI) -> None:
        """Warn, once, about every quantity that is far from its range in training."""
        self.warn_of_summaries([self.summary_of(csi)])

    def notes_on(self, batches: Sequence[InputSummary]) -> list[str]:
        """One for each such quantity, in batches that have been summarised one by one."""
        margins = FLEET_MARGINS if self.takes_fleets else MARGINS
        return out_of_range_notes(batches, self.training.get("ranges", {}), margins)

    def warn_of_summaries(self, batches: Sequence[InputSummary], where: str = "") -> None:
        """Give those notes as one warning. ``where`` names the batches."""
        solver = "fleet_wsr" if self.takes_fleets else "ms_wsr"
        if notes := "; ".join(self.notes_on(batches)):
            note = f"the input is far from what {self.name} was trained on{where}: {notes}"
            warnings.warn(f"{note}. Compare with {solver}", SatprecodeWarning, stacklevel=5)


class FleetScheme(Scheme):
    """Makes a scheme of a function from a `Fleet` to a `SparsePrecoder`.

    `precode`, studies and `simulate` then give it whole fleets, and not one cluster at a time. Its
    precoder is checked like any other, and an antenna that it overloads is clipped.
    """

    takes_fleets = True

    def __init__(self, on_fleet: Callable[..., SparsePrecoder], name: str | None = None) -> None:
        super().__init__(on_fleet, name)

    @functools.cached_property
    def on_fleet(self) -> Callable[..., SparsePrecoder]:
        """That function."""
        return self.on_system

    def _run_network(self, csi: Any, **options: Any) -> Any:
        with torch.no_grad():
            return self.network_on(csi.device)(csi, **options)

    def __call__(self, csi: CSI | Fleet, **options: Any) -> Any:
        """For CSI, the dense weights."""
        fleet = Fleet.of(csi)
        with fused_kernels():
            precoder = self.on_fleet(csi if self.takes_criteria else fleet, **options)
        return precoder if fleet is csi else antenna_weights(precoder)


def network_of(scheme: Scheme) -> Network | None:
    """The network that a scheme runs, whether a checkpoint's or one that the user has built."""
    function = scheme.network if scheme.is_trained else scheme.on_system
    return function if isinstance(function, Network) else None


def is_all_ours(scheme: Scheme) -> bool:
    """Whether no code of the user's runs in it. Call it within `fused_kernels`.

    A user's function, or a changed network, may edit its input, or be unsafe on several threads.
    """
    network = network_of(scheme)
    return scheme.is_built_in if network is None else is_unchanged(network)


@contextlib.contextmanager
def in_evaluation_mode(schemes: Iterable[Scheme]) -> Iterator[None]:
    """Put the users' networks among these in evaluation mode, and afterwards back as they were.

    In training mode, dropout would lower their rates, and batch norm would learn from the drops.
    """
    functions = (scheme.on_system for scheme in schemes)
    modules = [part for one in functions if isinstance(one, Module) for part in one.modules()]
    training = [module for module in modules if module.training]
    for module in training:
        module.training = False
    try:
        yield
    finally:
        for module in training:
            module.training = True
