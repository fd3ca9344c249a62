"""A fleet's links, user by user."""

from typing import NamedTuple

import torch
from torch import Tensor

from satprecode._utils.segments import starts_of
from satprecode.system.fleet import Fleet


class Slots(NamedTuple):
    """The place of each of some links in an array [slot, user], which zeros pad."""

    place: Tensor
    shape: tuple[int, int]

    def padded(self, values: Tensor) -> Tensor:
        """From [link] to [slot, user]."""
        zeros = values.new_zeros(self.shape[0] * self.shape[1])
        return zeros.index_copy(0, self.place, values).view(self.shape)

    def listed(self, values: Tensor) -> Tensor:
        """From [slot, user] to [link]."""
        return values.flatten().index_select(0, self.place)


def slots_of(fleet: Fleet, serving: Tensor) -> tuple[Slots, Slots]:
    """Those of the ``serving`` links, and of all links. A link has the same slot in both.

    A user's serving links come first, and among them the one with the highest SNR at full power.
    """
    users = fleet.noise_w.numel()
    rank = (2 * fleet.user + 1).index_add(0, serving, torch.ones_like(serving), alpha=-1)
    order = fleet.full_power_snr.argsort(descending=True, stable=True)
    order = order[rank[order].argsort(stable=True)]
    slot = order.argsort() - starts_of(fleet.user[order], users)[fleet.user]
    place = slot * users + fleet.user
    return (
        Slots(place[serving], (len(slot[serving].bincount(minlength=1)), users)),
        Slots(place, (len(slot.bincount(minlength=1)), users)),
    )
