"""A trained network as a scheme, and what it knows about the input it was trained on."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.errors import SatprecodeWarning
from satprecode.nn.network import Network
from satprecode.precoding.beams import Precoder, to_antennas
from satprecode.precoding.links import safe_divide

# How far beyond its range in training a quantity is "far": by a factor, and then by an offset.
_MARGINS = {
    "users": (4.0, 0.0),
    "satellites": (4.0, 0.0),
    "antennas": (5.0, 0.0),
    "SNR per user (dB)": (1.0, 6.0),
    "median K-factor (dB)": (1.0, 5.0),
    "phase variance": (1.0, 0.5),
    "angle off nadir (deg)": (1.0, 15.0),
}


def _describe(csi: CSI) -> dict[str, Tensor]:
    """The quantities of `_MARGINS`, for each drop that has a usable link."""
    csi = csi[csi.usable.flatten(1).any(1)]
    usable = csi.usable
    users, satellites = usable.any(2).sum(1), usable.any(1).sum(1)

    def mean(value: Tensor) -> Tensor:
        return safe_divide((value * usable).sum((1, 2)), usable.sum((1, 2)).double())

    snr = mean(csi.snr * csi.power_w[:, None]) * satellites / users
    k_factor = (10 * csi.k_factor.log10()).clamp(-30, 40).where(usable, torch.nan)
    values = (
        users,
        satellites,
        torch.full_like(users, csi.num_antennas),
        10 * snr.log10(),
        k_factor.flatten(1).nanmedian(1).values,
        mean(csi.phase_var),
        mean((csi.theta_y.sin() * csi.theta_x.sin()).abs().acos().rad2deg()),
    )
    return dict(zip(_MARGINS, values, strict=True))


def input_ranges(batches: Iterable[CSI]) -> dict[str, list[float]]:
    """The least and the greatest value of each quantity over some training batches."""
    described = [_describe(csi) for csi in batches]
    joined = {name: torch.cat([one[name] for one in described]) for name in _MARGINS}
    return {name: [float(v.min()), float(v.max())] for name, v in joined.items() if len(v)}


def size_of(csi: CSI) -> tuple[int, ...]:
    """K, S, N_v and N_h."""
    return (csi.num_users, csi.num_satellites, *csi.array)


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


class TrainedModel:
    """A scheme, from CSI to a precoder.

    Attributes:
        network: the module, in evaluation mode.
        training: how it was trained: ``command``, ``sizes``, ``ranges`` and ``data_digest``.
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
        return size_of(csi) in map(tuple, self.training.get("sizes", ()))

    def warn_if_unfamiliar(self, csi: CSI) -> None:
        """Warn, once, about every quantity that is far from its range in training."""
        notes = []
        for name, values in _describe(csi).items():
            (factor, offset), (low, high) = _MARGINS[name], self._ranges.get(name, (-1e9, 1e9))
            far = values[(values < low / factor - offset) | (values > high * factor + offset)]
            if len(far):
                notes.append(
                    f"{name} is {far[0]:.3g} ({low:.3g} to {high:.3g} in training; "
                    f"{len(far)} of {len(csi)} drops)"
                )
        if notes:
            note = f"the input is far from what {self.name} was trained on: {'; '.join(notes)}"
            warnings.warn(f"{note}. Compare with ms_wsr", SatprecodeWarning, stacklevel=3)
