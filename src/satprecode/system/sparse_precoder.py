"""A fleet's precoder: a list of beams."""

import math
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, ClassVar

import torch
from torch import Tensor

from satprecode._utils.arithmetic import power_of
from satprecode._utils.checks import check_int, check_list, store
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.errors import InputError
from satprecode._utils.limits import require_memory
from satprecode._utils.memory import zeros_like_weights
from satprecode._utils.segments import segment_sum, starts_of
from satprecode.system.array import centre_phase
from satprecode.system.beams import Beams
from satprecode.system.fleet import Fleet, as_indices, run_of


def whole_numbers(name: str, given: Any, low: int, high: int) -> Tensor:
    """An array of any type as int64, if it holds only whole numbers within the bounds."""
    values = torch.as_tensor(given).to(torch.complex128)
    bad = values != values.real.clamp(low, high).round()
    if is_known_anywhere(bad):
        found = f"{values[bad][0].item():g}".removesuffix("+0j")
        raise InputError(f"{name} must hold whole numbers from {low} to {high}, not {found}")
    return values.real.long()


# Each beam's satellite and user, and the numbers of drops, satellites and users.
Ends = tuple[Tensor, Tensor, tuple[int, int, int]]


@dataclass(frozen=True, eq=False)
class SparsePrecoder:
    """Only the beams that are sent. Satellites and users are numbered as in a `Fleet`.

    The beams may be given in any order, and are kept sorted by satellite and then by user. Two
    beams from one satellite to one user carry the same data, so they are added into one.

    Attributes:
        satellite: the satellite that sends each beam, [beam].
        user: the user whose data each beam carries, [beam].
        weights: complex, in √W, [beam, antenna].
        size: the numbers of drops, satellites and users.
    """

    satellite: Tensor
    user: Tensor
    weights: Tensor
    size: tuple[int, int, int]
    # Only a `PortPrecoder` has ports, and with them an array.
    ports: ClassVar[Any] = None
    array: ClassVar[Any] = None

    def __post_init__(self) -> None:
        device = self.weights.device if isinstance(self.weights, Tensor) else None
        weights = torch.as_tensor(self.weights, device=device).to(torch.complex128)
        satellite = as_indices("satellite", self.satellite, weights.device)
        user = as_indices("user", self.user, weights.device)
        size = tuple(check_int("each entry of size", n, 1) for n in check_list("size", self.size))
        if len(size) != 3 or weights.ndim != 2 or not len(satellite) == len(user) == len(weights):
            raise InputError(
                "a SparsePrecoder needs satellite [beam], user [beam], weights [beam, antenna] and "
                "size = (drops, satellites, users)"
            )
        drops, satellites, users = size
        drop = satellite // satellites
        if is_known_anywhere((drop < 0) | (drop >= drops) | (user // users != drop)):
            raise InputError(
                f"a beam's satellite or user is out of range for the size {size}; drop d has the "
                "satellites from d·S and the users from d·K"
            )
        key = satellite * (drops * users) + user
        if is_known_anywhere(key.diff() <= 0):
            key, place = key.unique(return_inverse=True)
            satellite = key // (drops * users)
            user = key % (drops * users)
            weights = segment_sum(weights, place, len(key))
        store(self, satellite=satellite, user=user, weights=weights, size=size)

    @staticmethod
    def of(
        precoder: Tensor | Beams, beam_user: Tensor | None = None, num_users: int = 0
    ) -> "SparsePrecoder":
        """From [drop, satellite, antenna, user], or from the two arrays of a sparse file."""
        precoder = precoder.weights() if isinstance(precoder, Beams) else precoder
        device = precoder.device if isinstance(precoder, Tensor) else None
        precoder = torch.as_tensor(precoder, device=device).to(torch.complex128)
        if precoder.ndim != 4:
            raise InputError(f"a precoder must have four axes, not {list(precoder.shape)}")
        drops, satellites, _, beams = precoder.shape
        if beam_user is None:
            beam_user = torch.arange(beams, device=precoder.device)
            num_users = beams
        else:
            beam_user = whole_numbers("beam_user", beam_user, -1, num_users - 1).to(precoder.device)
        try:
            beam_user = beam_user.expand(drops, satellites, beams)
        except RuntimeError:
            raise InputError(
                f"beam_user must be [drop, satellite, beam] = {[drops, satellites, beams]}, not "
                f"{list(beam_user.shape)}"
            ) from None
        sent = (beam_user >= 0) & ((precoder != 0).any(2) | precoder.requires_grad)
        drop, satellite, _ = sent.nonzero(as_tuple=True)
        user = drop * num_users + beam_user[sent]
        size = (drops, satellites, num_users)
        return SparsePrecoder(drop * satellites + satellite, user, precoder.mT[sent], size)

    def __len__(self) -> int:
        return self.size[0]

    @staticmethod
    def concat(parts: list["SparsePrecoder"]) -> "SparsePrecoder":
        """Join precoders along the drop axis."""
        if len(parts) == 1:
            return parts[0]
        _, satellites, users = parts[0].size
        *firsts, drops = accumulate(map(len, parts), initial=0)
        placed = list(zip(parts, firsts, strict=True))
        satellite = torch.cat([part.satellite + first * satellites for part, first in placed])
        user = torch.cat([part.user + first * users for part, first in placed])
        return parts[0]._joined(parts, (satellite, user, (drops, satellites, users)))

    def _joined(self, parts: list[Any], ends: Ends) -> "SparsePrecoder":
        satellite, user, size = ends
        return SparsePrecoder(satellite, user, torch.cat([part.weights for part in parts]), size)

    def _some(self, beams: Any, values: Tensor, ends: Ends) -> "SparsePrecoder":
        """A precoder of this form for some of its beams, from their `coordinates` and ends."""
        satellite, user, size = ends
        return SparsePrecoder(satellite, user, values, size)

    def of_satellites(self, satellites: Tensor) -> "SparsePrecoder":
        """The beams of some satellites of one drop, which are listed in order and numbered anew."""
        beams = torch.isin(self.satellite, satellites).nonzero()[:, 0]
        satellite = torch.searchsorted(satellites, self.satellite[beams])
        size = (1, len(satellites), self.size[2])
        return self._some(beams, self.coordinates[beams], (satellite, self.user[beams], size))

    def weights_of(self, beams: slice) -> Tensor:
        """The weights of some beams."""
        return self.weights[beams]

    @property
    def coordinates(self) -> Tensor:
        """What is stored of each beam, [beam, coordinate], in an orthonormal basis."""
        return self.weights

    @property
    def num_antennas(self) -> int:
        return self.weights.shape[1]

    @staticmethod
    def merged(parts: list["SparsePrecoder"], fleet: Fleet) -> "SparsePrecoder":
        """All the beams of several precoders of one fleet."""
        satellite = torch.cat([fleet.user[:0], *(part.satellite for part in parts)])
        user = torch.cat([fleet.user[:0], *(part.user for part in parts)])
        no_beams = fleet.y.new_zeros(0, fleet.num_antennas)
        weights = torch.cat([no_beams, *(part.weights for part in parts)])
        return SparsePrecoder(satellite, user, weights, size_of(fleet))

    def __getitem__(self, drops: int | slice) -> "SparsePrecoder":
        rows = run_of(drops, len(self))
        if rows == slice(0, len(self)):
            return self
        _, satellites, users = self.size
        own = slice(*self.start[[rows.start * satellites, rows.stop * satellites]].tolist())
        satellite = self.satellite[own] - rows.start * satellites
        user = self.user[own] - rows.start * users
        size = (rows.stop - rows.start, satellites, users)
        return self._some(own, self.coordinates[own], (satellite, user, size))

    @property
    def start(self) -> Tensor:
        return starts_of(self.satellite, self.size[0] * self.size[1])

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return *self.size[:2], self.num_antennas, max(int(self.start.diff().max()), 1)

    @property
    def _column(self) -> Tensor:
        return torch.arange(len(self.user), device=self.user.device) - self.start[self.satellite]

    @property
    def precoder(self) -> Tensor:
        """The weights as [drop, satellite, antenna, beam], padded with zeros."""
        return self._padded(self.weights, self._column, self.shape[-1])

    @property
    def beam_user(self) -> Tensor:
        """[drop, satellite, beam]: each beam's user within its drop, or −1."""
        users = self.user.new_full((math.prod(self.size[:2]), self.shape[-1]), -1)
        users[self.satellite, self._column] = self.user % self.size[2]
        return users.unflatten(0, self.size[:2])

    def dense(self) -> Tensor:
        """The weights as [drop, satellite, antenna, user]."""
        return self._padded(self.weights, self.user % self.size[2], self.size[2])

    def _padded(self, values: Tensor, column: Tensor, columns: int) -> Tensor:
        shape = (math.prod(self.size[:2]), values.shape[1], columns)
        require_memory(17 * math.prod(shape), f"the precoder {list(shape)}", "keep it sparse")
        result = zeros_like_weights(values, shape)
        result[self.satellite, :, column] = values
        return result.unflatten(0, self.size[:2])

    def to(self, device: torch.device | str) -> "SparsePrecoder":
        return SparsePrecoder(self.satellite, self.user, self.weights.to(device), self.size)

    def with_coordinates(self, values: Tensor) -> "SparsePrecoder":
        """The same beams, with other `coordinates`."""
        return self._some(slice(None), values, (self.satellite, self.user, self.size))

    def scaled(self, share: Tensor) -> "SparsePrecoder":
        """With each satellite's power times its ``share``, [drop, satellite]."""
        amplitude = share.flatten().sqrt()[self.satellite, None]
        return self.with_coordinates(self.coordinates * amplitude)

    def is_made_for(self, fleet: Fleet) -> bool:
        """Whether its beams are held on the ports that the fleet's hardware has for their users."""
        return False

    def antenna_power(self) -> Tensor:
        """In W, [drop, satellite, antenna]."""
        power = segment_sum(power_of(self.weights), self.satellite, math.prod(self.size[:2]))
        return power.unflatten(0, self.size[:2])

    def _beam_power(self) -> Tensor:
        parts = torch.view_as_real(self.coordinates.resolve_conj()).flatten(1)
        return torch.einsum("bn,bn->b", parts, parts)

    def satellite_power(self) -> Tensor:
        """What each satellite sends in W, [drop, satellite]."""
        power = segment_sum(self._beam_power(), self.satellite, self.size[0] * self.size[1])
        return power.view(self.size[0], -1)

    def user_power(self) -> Tensor:
        """What is sent to each user in W, [drop, user]."""
        power = segment_sum(self._beam_power(), self.user, self.size[0] * self.size[2])
        return power.view(self.size[0], -1)


def size_of(fleet: Fleet) -> tuple[int, int, int]:
    return len(fleet), fleet.num_satellites, fleet.num_users


def links_of_beams(fleet: Fleet, precoder: SparsePrecoder) -> tuple[Tensor, Tensor]:
    """The indices of the beams that reach their own user, and those of their links in the fleet."""
    users = fleet.noise_w.numel()
    listed = fleet.satellite * users + fleet.user
    wanted = precoder.satellite * users + precoder.user
    if not len(listed):
        return listed, listed
    link = torch.searchsorted(listed, wanted).clamp_max(len(listed) - 1)
    beams = (listed[link] == wanted).nonzero()[:, 0]
    return beams, link[beams]


def link_rotation(fleet: Fleet, links: Tensor) -> Tensor:
    """The phase factor with which a real beam arrives in phase with its link's mean channel."""
    phase = centre_phase(*fleet.phase_steps(links), fleet.array) - fleet.los_phase[links]
    return torch.complex(phase.cos(), phase.sin())
