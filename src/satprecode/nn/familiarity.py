"""What a network has seen in training, and how far some input lies from that."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.precoding.crowding import crowding
from satprecode.precoding.links import Links, safe_divide


class Margin(NamedTuple):
    """How far beyond its range in training a quantity is far: by a factor, and then an offset.

    Attributes:
        interference: whether it matters only through interference, and so not at a low SNR.
    """

    below: float = 1.0
    above: float = 1.0
    offset: float = 0.0
    interference: bool = True


# The quantities of `MARGINS`, [drop, quantity].
Description = Tensor

SNR, _CROWDING = "SNR per user (dB)", "crowding (other users in a user's beam)"
# These follow where the DTN falls below 0.85 of its teacher, on validation systems of the wide set.
MARGINS = {
    "users": Margin(4, 4),
    "satellites": Margin(4, 1.7),
    "antennas": Margin(5, 5),
    SNR: Margin(offset=6, interference=False),
    "median K-factor (dB)": Margin(offset=5, interference=False),
    "phase variance": Margin(offset=0.5, interference=False),
    "angle off nadir (deg)": Margin(offset=15),
    _CROWDING: Margin(below=math.inf, offset=0.2),
}
_NOISE_LIMITED_DB = 3
# Beyond these, a channel is all scattering or has none.
_K_FACTORS_DB = (-30, 30)
# Among many drops of a familiar system a few are odd by chance.
_ODD_SHARE = 0.02


def describe(csi: CSI) -> Description:
    """The quantities of `MARGINS`, for each drop that has a usable link."""
    usable = csi.usable
    if not (alive := usable.flatten(1).any(1)).all():
        return describe(csi[alive]) if alive.any() else csi.weight.new_zeros(0, len(MARGINS))
    users, satellites = usable.any(2).sum(1), usable.any(1).sum(1)

    def mean(value: Tensor) -> Tensor:
        return safe_divide((value * usable).sum((1, 2)), usable.sum((1, 2)).double())

    snr = mean(csi.snr * csi.power_w[:, None]) * satellites / users
    k_factor = (10 * csi.k_factor.log10()).clamp(*_K_FACTORS_DB).where(usable, torch.nan)
    values = (
        users,
        satellites,
        torch.full_like(users, csi.num_antennas),
        10 * snr.log10(),
        k_factor.flatten(1).nanmedian(1).values,
        mean(csi.phase_var),
        mean((csi.theta_y.sin() * csi.theta_x.sin()).abs().acos().rad2deg()),
        torch.cat([crowding(Links.of(chunk)) for _, chunk in csi.chunks()]),
    )
    return torch.stack(values, 1).detach()


def ranges_of(
    parts: Sequence[Description], margins: Mapping[str, Margin]
) -> dict[str, list[float]]:
    """The least and the greatest value of each quantity."""
    columns = zip(margins, torch.cat(list(parts)).T, strict=True)
    return {name: [float(v.min()), float(v.max())] for name, v in columns if len(v)}


def input_ranges(batches: Iterable[CSI]) -> dict[str, list[float]]:
    """Those of some training batches."""
    return ranges_of([describe(csi) for csi in batches], MARGINS)


def size_of(csi: CSI) -> tuple[int, ...]:
    """K, S, N_v and N_h."""
    return (csi.num_users, csi.num_satellites, *csi.array)


def unfamiliar(
    parts: Sequence[Description],
    ranges: Mapping[str, Sequence[float]],
    margins: Mapping[str, Margin],
) -> list[str]:
    """A note on each quantity of some batches that is far from its range in training."""
    notes, drops = [], [drop for part in parts for drop in part.tolist()]
    snr = list(margins).index(SNR)
    for column, (name, margin) in enumerate(margins.items()):
        if name not in ranges:
            continue
        low, high = ranges[name]
        least, most = low / margin.below - margin.offset, high * margin.above + margin.offset
        far = [
            drop[column]
            for drop in drops
            if not least <= drop[column] <= most
            and (drop[snr] > _NOISE_LIMITED_DB or not margin.interference)
        ]
        if len(far) > (_ODD_SHARE * len(drops) if name == _CROWDING else 0):
            notes.append(
                f"{name} is {far[0]:.3g} ({low:.3g} to {high:.3g} in training; "
                f"{len(far)} of {len(drops)} drops)"
            )
    return notes
