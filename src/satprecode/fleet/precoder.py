"""A fleet's precoder: a list of beams."""

import math
from dataclasses import dataclass
from itertools import accumulate

import torch
from torch import Tensor

from satprecode.errors import InputError
from satprecode.fleet.value import Fleet, run_of, starts_of, summed
from satprecode.limits import require_memory
from satprecode.memory import zeros_like_weights
from satprecode.precoding.array import centre_phase
from satprecode.precoding.beams import power_of
from satprecode.precoding.links import safe_divide
from satprecode.precoding.payload.real_form import complex_beams


@dataclass(frozen=True, eq=False)
class SparsePrecoder:
    """Only the beams that are sent, sorted by satellite. Both are numbered as in a `Fleet`.

    Attributes:
        satellite: each beam's.
        user: each beam's.
        weights: complex, in √W, [beam, antenna].
        size: the numbers of drops, satellites and users.
    """

    satellite: Tensor
    user: Tensor
    weights: Tensor
    size: tuple[int, int, int]

    @staticmethod
    def of(
        precoder: Tensor, beam_user: Tensor | None = None, num_users: int = 0
    ) -> "SparsePrecoder":
        """From [drop, satellite, antenna, user], or from the two arrays of a sparse file."""
        precoder = torch.as_tensor(precoder).to(torch.complex128)
        if precoder.ndim != 4:
            raise InputError(f"a precoder must have four axes, not {list(precoder.shape)}")
        drops, satellites, _, beams = precoder.shape
        if beam_user is None:
            beam_user, num_users = torch.arange(beams, device=precoder.device), beams
        beam_user = torch.as_tensor(beam_user, device=precoder.device).expand(
            drops, satellites, beams
        )
        if beam_user.max() >= num_users:
            raise InputError(
                f"beam_user names user {beam_user.max()}, but num_users is {num_users}"
            )
        sent = (beam_user >= 0) & ((precoder != 0).any(2) | precoder.requires_grad)
        drop, satellite, _ = sent.nonzero(as_tuple=True)
        user, size = drop * num_users + beam_user[sent], (drops, satellites, num_users)
        return SparsePrecoder(drop * satellites + satellite, user, precoder.mT[sent], size)

    def __len__(self) -> int:
        return self.size[0]

    @staticmethod
    def concat(parts: list["SparsePrecoder"]) -> "SparsePrecoder":
        """Join precoders along the drop axis."""
        if len(parts) == 1:
            return parts[0]
        (_, satellites, users), firsts = parts[0].size, [0, *accumulate(map(len, parts))]
        return SparsePrecoder(
            torch.cat([p.satellite + n * satellites for p, n in zip(parts, firsts, strict=False)]),
            torch.cat([p.user + n * users for p, n in zip(parts, firsts, strict=False)]),
            torch.cat([part.weights for part in parts]),
            (firsts[-1], satellites, users),
        )

    @staticmethod
    def merged(parts: list["SparsePrecoder"], fleet: Fleet) -> "SparsePrecoder":
        nothing = fleet.y.new_zeros(0, fleet.num_antennas, dtype=torch.complex128)
        satellite, order = torch.cat([fleet.user[:0], *(p.satellite for p in parts)]).sort(
            stable=True
        )
        user = torch.cat([fleet.user[:0], *(part.user for part in parts)])
        weights = torch.cat([nothing, *(part.weights for part in parts)])
        return SparsePrecoder(satellite, user[order], weights[order], size_of(fleet))

    def __getitem__(self, drops: int | slice) -> "SparsePrecoder":
        rows, (_, satellites, users) = run_of(drops, len(self)), self.size
        own = slice(*self.start[[rows.start * satellites, rows.stop * satellites]].tolist())
        shifted = self.satellite[own] - rows.start * satellites, self.user[own] - rows.start * users
        return SparsePrecoder(
            *shifted, self.weights[own], (rows.stop - rows.start, satellites, users)
        )

    @property
    def start(self) -> Tensor:
        return starts_of(self.satellite, self.size[0] * self.size[1])

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return *self.size[:2], self.weights.shape[1], max(int(self.start.diff().max()), 1)

    @property
    def _column(self) -> Tensor:
        return torch.arange(len(self.user), device=self.user.device) - self.start[self.satellite]

    @property
    def precoder(self) -> Tensor:
        """The weights as [drop, satellite, antenna, beam], padded with zeros."""
        return self._padded(self._column, self.shape[-1])

    @property
    def beam_user(self) -> Tensor:
        """[drop, satellite, beam]: each beam's user within its drop, or −1."""
        users = self.user.new_full((math.prod(self.size[:2]), self.shape[-1]), -1)
        users[self.satellite, self._column] = self.user % self.size[2]
        return users.unflatten(0, self.size[:2])

    def dense(self) -> Tensor:
        """The weights as [drop, satellite, antenna, user]."""
        return self._padded(self.user % self.size[2], self.size[2])

    def _padded(self, column: Tensor, columns: int) -> Tensor:
        shape = (math.prod(self.size[:2]), self.weights.shape[1], columns)
        require_memory(17 * math.prod(shape), f"the precoder {list(shape)}", "keep it sparse")
        result = zeros_like_weights(self.weights, shape)
        result[self.satellite, :, column] = self.weights
        return result.unflatten(0, self.size[:2])

    def scaled(self, share: Tensor) -> "SparsePrecoder":
        """With each satellite's power times its ``share``, [drop, satellite]."""
        weights = self.weights * share.flatten().sqrt()[self.satellite, None]
        return SparsePrecoder(self.satellite, self.user, weights, self.size)

    def antenna_power(self) -> Tensor:
        """In W, [drop, satellite, antenna]."""
        power = summed(power_of(self.weights), self.satellite, math.prod(self.size[:2]))
        return power.unflatten(0, self.size[:2])

    def user_power(self) -> Tensor:
        """What is sent to each user in W, [drop, user]."""
        power = power_of(self.weights).sum(1)
        return summed(power, self.user, self.size[0] * self.size[2]).view(self.size[0], -1)


def size_of(fleet: Fleet) -> tuple[int, int, int]:
    return len(fleet), fleet.num_satellites, fleet.num_users


def busiest_antenna(fleet: Fleet, precoder: SparsePrecoder) -> Tensor:
    """[drop]: the highest power of an antenna, over an equal share."""
    loads = safe_divide(precoder.antenna_power() * fleet.num_antennas, fleet.power_w[..., None])
    return loads.amax((1, 2))


def link_turn(fleet: Fleet, links: Tensor) -> Tensor:
    """The phase factor with which a real beam arrives in phase with its link's mean channel."""
    phase = centre_phase(*fleet.phase_steps(links), fleet.array) - fleet.los_phase[links]
    return torch.complex(phase.cos(), phase.sin())


def from_real_beams(fleet: Fleet, links: Tensor, beams: Tensor) -> SparsePrecoder:
    """The precoder of real beams in √W, one for each of the fleet's ``links``."""
    weights = complex_beams(beams) * link_turn(fleet, links)[:, None]
    return SparsePrecoder(fleet.satellite[links], fleet.user[links], weights, size_of(fleet))


def checked_precoder(fleet: Fleet, precoder: "SparsePrecoder | Tensor") -> SparsePrecoder:
    """As a list of beams, if it is finite and of the fleet's size."""
    sparse = precoder if isinstance(precoder, SparsePrecoder) else SparsePrecoder.of(precoder)
    given, wanted = (*sparse.size, sparse.weights.shape[1]), (*size_of(fleet), fleet.num_antennas)
    if given != wanted:
        raise InputError(
            f"the precoder has {given} drops, satellites, users and antennas, and not {wanted}"
        )
    if not sparse.weights.detach().sum().isfinite():
        raise InputError("the precoder holds NaN or infinite values")
    return sparse


def links_of_beams(fleet: Fleet, precoder: SparsePrecoder) -> tuple[Tensor, Tensor]:
    """The beams whose user hears them, and their links."""
    users = fleet.noise_w.numel()
    listed, wanted = (
        fleet.satellite * users + fleet.user,
        precoder.satellite * users + precoder.user,
    )
    if not len(listed):
        return listed, listed
    link = torch.searchsorted(listed, wanted).clamp_max(len(listed) - 1)
    beams = (listed[link] == wanted).nonzero()[:, 0]
    return beams, link[beams]
