"""A trained network as a scheme, and what it knows about the input it was trained on."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import torch

from satprecode.csi import CSI
from satprecode.errors import SatprecodeWarning
from satprecode.nn.familiarity import Description, describe, size_of, unfamiliar
from satprecode.nn.network import Network
from satprecode.precoding.beams import Precoder, to_antennas


def apply_network(network: Network, csi: CSI) -> Precoder:
    """Run a network on each drop without its unserved users and idle satellites.

    Attention would otherwise let them, and the padding of a table's smaller drops, sway the rest.
    """
    usable = csi.usable
    served, active = usable.any(2), usable.any(1)
    if served.all() and active.all():
        precoder: Precoder = network(csi)
        return precoder
    shape = (len(csi), csi.num_satellites, csi.num_antennas, csi.num_users)
    weights = torch.zeros(shape, dtype=torch.complex128, device=csi.device)
    sizes = torch.stack([served.sum(1), active.sum(1)], 1)
    for size in sizes[sizes[:, 0] > 0].unique(dim=0):
        rows = (sizes == size).all(1).nonzero()[:, 0]
        users, satellites = (m[rows].nonzero()[:, 1].view(len(rows), -1) for m in (served, active))
        compact = csi[rows].take(users, satellites)
        place = (rows[:, None, None], satellites[:, :, None], users[:, None, :])
        weights.mT[place] = to_antennas(compact, network(compact)).mT.to(weights.dtype)
    return weights


class TrainedScheme:
    """A scheme, from CSI to a precoder.

    Attributes:
        network: the module, in evaluation mode.
        training: how it was trained: ``command``, ``sizes`` or ``size_ranges``, ``ranges`` and
            ``data_digest``.
        name: where it came from.
    """

    def __init__(self, network: Network, training: Mapping[str, Any], name: str) -> None:
        self.network, self.training, self.name = network.eval(), dict(training), name
        ranges = dict(self.training.get("ranges", {}))
        self._ranges = {key: (float(low), float(high)) for key, (low, high) in ranges.items()}

    def __call__(self, csi: CSI) -> Precoder:
        if next(self.network.parameters()).device != csi.device:
            self.network.to(csi.device)
        with torch.inference_mode():
            return apply_network(self.network, csi)

    def was_trained_at(self, csi: CSI) -> bool:
        """Whether training had drops of this size."""
        if bounds := self.training.get("size_ranges"):
            return all(
                low <= n <= high for n, (low, high) in zip(size_of(csi), bounds, strict=True)
            )
        return size_of(csi) in map(tuple, self.training.get("sizes", ()))

    def warn_if_unfamiliar(self, csi: CSI) -> None:
        """Warn, once, about every quantity that is far from its range in training."""
        self.warn_of([describe(csi)])

    def warn_of(self, batches: Sequence[Description]) -> None:
        """The same, for batches that have been described one by one."""
        if notes := unfamiliar(batches, self._ranges):
            note = f"the input is far from what {self.name} was trained on: {'; '.join(notes)}"
            warnings.warn(f"{note}. Compare with ms_wsr", SatprecodeWarning, stacklevel=4)
