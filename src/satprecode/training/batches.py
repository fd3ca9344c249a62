"""What a loader may hand to a module."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch.utils.data._utils.collate import default_collate_fn_map

from satprecode._utils.copies import unshared_arrays
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.errors import InputError
from satprecode.scenario.random_areas import CriterionTask, Task
from satprecode.solvers.cluster.closed_form import Receiver
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet


class Batch(NamedTuple):
    """Drops of one size, with their labels if they have any.

    Attributes:
        csi: the drops.
        label: MS-JoCDWM's receivers for them, or None.
        first_drop: the number of the first drop in its validation or test set. A drop's Monte Carlo
            draws follow from its number. With None, the drops are counted as they come.
    """

    csi: CSI
    label: Receiver | None = None
    first_drop: int | None = None

    def drops(self, rows: slice) -> "Batch":
        """Some neighbouring drops, with their labels and numbers."""
        label = self.label and Receiver(*(field[rows] for field in self.label))
        first = None if self.first_drop is None else self.first_drop + (rows.start or 0)
        return Batch(self.csi[rows], label, first)


def cut(batch: Batch, parts: int) -> list[Batch]:
    """Into at most so many runs of drops, of about one length."""
    each = math.ceil(len(batch.csi) / parts)
    return [batch.drops(slice(first, first + each)) for first in range(0, len(batch.csi), each)]


def _listed(batch: Any, kinds: tuple[type, ...]) -> list[Any]:
    """What a loader gave as a list, if it is all of these kinds."""
    parts = list(batch) if type(batch) in (list, tuple) else [batch]
    for one in parts:
        if not isinstance(one, kinds):
            raise InputError(
                f"a batch cannot be a {type(one).__name__}: any module takes a CSI or a Batch, "
                "and FleetModule also a Fleet or a Task"
            )
    return parts


def as_batches(batch: Any) -> list[Batch]:
    """A `Batch`, a `CSI` or a list of either, as one `Batch` for each system."""
    return [one if isinstance(one, Batch) else Batch(one) for one in _listed(batch, (Batch, CSI))]


def as_tasks(batch: Any) -> list[Task]:
    """The same for a `Task` or a `Fleet` too, as one `Task` for each area."""
    parts = _listed(batch, (Batch, CSI, Task, CriterionTask, Fleet))
    parts = [one.csi if isinstance(one, Batch) else one for one in parts]
    return [one if isinstance(one, Task | CriterionTask) else Task(Fleet.of(one)) for one in parts]  # type: ignore[misc]


# A batch or any part of one with tensors of its own, which a user's code may edit.
copied = torch.compiler.disable(unshared_arrays)


def on_a_copy(precode: Callable[[Any], Any], system: Any) -> tuple[Any, Any]:
    """The system on which to rate a network, and the precoder that it makes of a copy.

    That system is the copy unless the network has edited it, since beams are rated quickest on the
    very tensors that they were made for.
    """
    lent = copied(system)
    precoder = precode(lent)
    tensors = [name for name, value in vars(system).items() if isinstance(value, torch.Tensor)]
    is_edited = any(is_known_anywhere(vars(system)[n] != vars(lent)[n]) for n in tensors)
    return system if is_edited else lent, precoder


def _collate_drops(drops: Sequence[CSI], **_: Any) -> CSI | list[CSI]:
    """Drops of one kind are joined, and others stay a list of systems."""
    try:
        return CSI.concat(drops)
    except InputError:
        return list(drops)


# PyTorch documents this table as the way to teach `DataLoader` a new type.
default_collate_fn_map[CSI] = _collate_drops
for _kind in (Batch, Fleet, Task, CriterionTask):
    default_collate_fn_map[_kind] = lambda systems, **_: list(systems)
