"""A trained network as a scheme, and what it knows about the input it was trained on."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.errors import SatprecodeWarning
from satprecode.fleet import Fleet, FleetScheme, SparsePrecoder
from satprecode.nn import fleet_familiarity, running
from satprecode.nn.familiarity import MARGINS, Description, describe, size_of, unfamiliar
from satprecode.nn.network import Network
from satprecode.precoding.beams import Precoder
from satprecode.twins import compiled_twins

_LARGE_POINTING_ERROR_DEG = 0.5


class TrainedScheme:
    """A scheme, from CSI to a precoder.

    Attributes:
        network: the module, in evaluation mode.
        training: how it was trained: ``command``, ``sizes`` or ``size_ranges``, ``ranges`` and
            ``data_digest``.
        name: where it came from.
    """

    _margins, _yardstick = MARGINS, "ms_wsr"

    def __init__(self, network: Network, training: Mapping[str, Any], name: str) -> None:
        self.network, self.training, self.name = network.eval(), dict(training), name
        self._first = next(network.parameters(), None)
        ranges = dict(self.training.get("ranges", {}))
        self._ranges = {key: (float(low), float(high)) for key, (low, high) in ranges.items()}

    def __call__(self, csi: CSI) -> Precoder:
        with torch.inference_mode(), compiled_twins():
            return running.apply_network(self._on(csi.device), csi)

    def weights_and_description(self, csi: CSI) -> tuple[Tensor, Description]:
        """The antenna weights, and a description of the drops for `warn_of`."""
        with torch.inference_mode():
            return running.weights_and_description(self._on(csi.device), csi)

    def _on(self, device: torch.device) -> Network:
        if self._first is not None and self._first.device != device:
            self._first = next(self.network.to(device).parameters())
        return self.network

    def was_trained_at(self, csi: CSI) -> bool:
        """Whether training had drops of this size."""
        if bounds := self.training.get("size_ranges"):
            return all(
                low <= n <= high for n, (low, high) in zip(size_of(csi), bounds, strict=True)
            )
        return size_of(csi) in map(tuple, self.training.get("sizes", ()))

    def describe(self, csi: Any) -> Description:
        return describe(csi)

    def warn_of_hardware(self, csi: CSI) -> None:
        """A network for one cluster is not told of pointing error, and keeps its nulls narrow."""
        if csi.hardware.pointing_error_deg >= _LARGE_POINTING_ERROR_DEG:
            note = (
                f"{self.name} does not widen its nulls for {csi.hardware.pointing_error_deg:g}° of "
                "pointing error, which can cost a fifth of the rate; fleetnet and ms_wsr do"
            )
            warnings.warn(note, SatprecodeWarning, stacklevel=4)

    def warn_if_unfamiliar(self, csi: CSI) -> None:
        """Warn, once, about every quantity that is far from its range in training."""
        self.warn_of([self.describe(csi)])
        self.warn_of_hardware(csi)

    def warn_of(self, batches: Sequence[Description]) -> None:
        """The same, for batches that have been described one by one."""
        if notes := unfamiliar(batches, self._ranges, self._margins):
            note = f"the input is far from what {self.name} was trained on: {'; '.join(notes)}"
            warnings.warn(
                f"{note}. Compare with {self._yardstick}", SatprecodeWarning, stacklevel=4
            )


class TrainedFleetScheme(FleetScheme, TrainedScheme):
    """The same for a network that takes fleets."""

    _margins, _yardstick = fleet_familiarity.MARGINS, "fleet_wsr"

    def __init__(self, network: Network, training: Mapping[str, Any], name: str) -> None:
        TrainedScheme.__init__(self, network, training, name)
        FleetScheme.__init__(self, self._run, name)
        self.__signature__ = inspect.signature(network.forward)

    def _run(self, fleet: Fleet, **options: Any) -> SparsePrecoder:
        with torch.no_grad(), compiled_twins():
            precoder: SparsePrecoder = self._on(fleet.device)(fleet, **options)
        return precoder

    def warn_of_hardware(self, csi: CSI) -> None:
        """A fleet's network reckons with all of it."""

    def describe(self, csi: Any) -> Description:
        return fleet_familiarity.describe_fleet(Fleet.of(csi))
