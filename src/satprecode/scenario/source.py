"""What training and evaluation ask of a supply of drops."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

from satprecode._utils.errors import InputError, warn
from satprecode.system.csi import CSI
from satprecode.system.csi_error import PERFECT, CsiError, with_merged_changes
from satprecode.system.hardware import Hardware


@runtime_checkable
class DropSource(Protocol):
    """A simulated scenario, a file, or a class of the user's.

    Its ``repr`` must hold everything that determines the drops, as a dataclass's does, because
    cached labels are found by it.
    """

    def drops(self, indices: Sequence[int], split: str, seed: int) -> CSI:
        """The same drops for the same arguments.

        The splits ``train``, ``val`` and ``test`` share no drop. ``eval`` is what studies use.
        """

    def count(self, split: str) -> int | None:
        """How many drops a split has, or None if there is no end to them."""

    def variant(self, **changes: Any) -> "DropSource | None":
        """This source with other settings, such as ``num_users``; None if it cannot have them."""


def check_in_view(csi: CSI, source: DropSource, where: str = "", refuse: bool = True) -> bool:
    """Warn of drops in which no link has any gain, and refuse if that is all. True if any has."""
    empty = int((csi.link_gain.flatten(1) == 0).all(1).sum())
    mask = getattr(source, "min_elevation_deg", None)
    why = "no link has any gain"
    if mask is not None:
        why = (
            f"no satellite is more than {mask:g}° above any user's horizon; the constellation is "
            "too sparse, or does not reach the region's latitude"
        )
    note = f"{where}{empty} of {len(csi)} drops are empty, because {why}"
    if empty == len(csi) and refuse:
        raise InputError(note)
    if empty:
        warn(note, stacklevel=3)
    return empty < len(csi)


@dataclass(frozen=True)
class OnHardware:
    """A source of the user's, with a payload and errors of the CSI put on its drops."""

    source: DropSource
    hardware: Hardware
    csi_error: CsiError = PERFECT

    def drops(self, indices: Sequence[int], split: str, seed: int) -> CSI:
        csi = self.source.drops(indices, split, seed)
        return csi.replace(hardware=self.hardware, csi_error=self.csi_error or csi.csi_error)

    def count(self, split: str) -> int | None:
        return self.source.count(split)

    def variant(self, **changes: Any) -> "OnHardware | None":
        changes = with_merged_changes(self, changes)
        hardware = changes.pop("hardware", self.hardware)
        csi_error = changes.pop("csi_error", self.csi_error)
        source = self.source.variant(**changes)
        return None if source is None else OnHardware(source, hardware, csi_error)
