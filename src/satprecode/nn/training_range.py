"""The out-of-distribution check: how far some input lies from what a network was trained on."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import torch

from satprecode.nn.input_summary import InputSummary, summarise_drops
from satprecode.system.csi import CSI


class Margin(NamedTuple):
    """How far beyond its range in training a quantity is far: by a factor, and then an offset.

    Attributes:
        interference: whether it matters only through interference, and so not at a low SNR.
        usual: a value up to this is never too high. One above it is, unless training covered it.
    """

    below: float = 1.0
    above: float = 1.0
    offset: float = 0.0
    interference: bool = True
    usual: float | None = None


SNR = "SNR per user (dB)"
_CROWDING = "crowding (other users in a user's beam)"
# These follow where the DTN falls below 0.85 of its teacher, on validation systems of
# `RandomSystems`.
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
# Among many drops of a known system a few are odd by chance.
_ODD_SHARE = 0.02


def ranges_of(
    parts: Sequence[InputSummary], margins: Mapping[str, Margin]
) -> dict[str, list[float]]:
    """The least and the greatest value of each quantity."""
    columns = zip(margins, torch.cat(list(parts)).T, strict=True)
    return {name: [float(v.min()), float(v.max())] for name, v in columns if len(v)}


def input_ranges(batches: Iterable[CSI]) -> dict[str, list[float]]:
    """Those of some training batches."""
    return ranges_of([summarise_drops(csi) for csi in batches], MARGINS)


def drop_size(csi: CSI) -> tuple[int, ...]:
    """K, S, N_v and N_h."""
    return (csi.num_users, csi.num_satellites, *csi.array)


def out_of_range_notes(
    parts: Sequence[InputSummary],
    ranges: Mapping[str, Sequence[float]],
    margins: Mapping[str, Margin],
) -> list[str]:
    """A note on each quantity of some batches that is far from its range in training."""
    notes = []
    drops = [drop for part in parts for drop in part.tolist()]
    snr = list(margins).index(SNR)
    for column, (name, margin) in enumerate(margins.items()):
        if name in ranges:
            low, high = ranges[name]
            least = low / margin.below - margin.offset
            most = max(high * margin.above + margin.offset, margin.usual or -math.inf)
            known = f"{low:.3g} to {high:.3g} in training"
        elif margin.usual:  # Checkpoints of version 0.4 and earlier have no record of it.
            least, most = -math.inf, margin.usual
            known = f"up to {most:g} is usual"
        else:
            continue
        far = [
            drop[column]
            for drop in drops
            if not least <= drop[column] <= most
            and (drop[snr] > _NOISE_LIMITED_DB or not margin.interference)
        ]
        if len(far) > (_ODD_SHARE * len(drops) if name == _CROWDING else 0):
            notes.append(f"{name} is {far[0]:.3g} ({known}; {len(far)} of {len(drops)} drops)")
    return notes
