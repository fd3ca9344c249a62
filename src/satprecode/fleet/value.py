"""The sparse value: each satellite with the list of users that hear it."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from satprecode import limits
from satprecode.checks import store
from satprecode.csi import CSI, checked_field, power_at
from satprecode.element import element_factor
from satprecode.errors import InputError
from satprecode.hardware import IDEAL, Hardware, as_hardware
from satprecode.places import Places

_PER_LINK = ("link_gain", "k_factor", "phase_var", "los_phase")
_PER_USER = ("noise_w", "weight", "present")


def starts_of(owner: Tensor, count: int) -> Tensor:
    """[count + 1]: where each owner's items begin, in a list that is sorted by owner."""
    return torch.searchsorted(owner.contiguous(), torch.arange(count + 1, device=owner.device))


def run_of(drops: int | slice, count: int) -> slice:
    """The first drop and the one after the last."""
    chosen = range(count)[drops]
    if isinstance(chosen, range) and (chosen.step != 1 or not chosen):
        raise InputError("only a run of neighbouring drops can be taken from a fleet")
    return (
        slice(chosen, chosen + 1) if isinstance(chosen, int) else slice(chosen.start, chosen.stop)
    )


def summed(values: Tensor, owner: Tensor, count: int) -> Tensor:
    """[count, ...]: the sum of each owner's values."""
    return values.new_zeros(count, *values.shape[1:]).index_add(0, owner, values)


@dataclass(frozen=True, eq=False)
class Fleet:
    """What a whole constellation knows: like `CSI`, but with a list of links for each satellite.

    Get one from `Fleet.of`, `read_fleet` or `Area`. The lists number the users and satellites of
    all drops in one run, so that drop d has the users from d·K on. A link that is not listed
    carries nothing. The fields that it shares with `CSI` have the same meaning, with one value for
    each link in the place of [drop, user, satellite].

    Attributes:
        start: [drop × satellite + 1], where each satellite's links begin.
        user: each link's user, in rising order within a satellite.
        y: each link's direction cosine cos θʸ,
        x: and sin θʸ cos θˣ.
        may_serve: false for a link that only interferes, as one under the elevation mask.
        places: the positions, where they are known.

    Example:
        >>> Fleet.of(Scenario(num_users=4).sample(2)).replace(hardware="practical")
        Fleet(drops=2, users=4, satellites=5, links=40, array=(10, 10), hardware=practical)
    """

    start: Tensor
    user: Tensor
    link_gain: Tensor
    k_factor: Tensor
    y: Tensor
    x: Tensor
    phase_var: Tensor
    noise_w: Tensor
    power_w: Tensor
    array: tuple[int, int]
    weight: Any = 1.0
    present: Any = True
    los_phase: Any = math.pi / 4
    may_serve: Any = True
    hardware: Hardware = IDEAL
    element_gain_dbi: float | None = 6.0
    places: Places | None = None

    def __post_init__(self) -> None:
        links, device = len(self.user), self.user.device
        users, satellites = (torch.as_tensor(v).shape for v in (self.noise_w, self.power_w))
        if len(users) != 2 or len(satellites) != 2 or users[0] != satellites[0]:
            raise InputError(
                "a fleet's noise_w must be [drop, user] and its power_w [drop, satellite]"
            )
        limits.check_fleet(users[1], satellites[1])
        shapes = {"power_w": satellites, **dict.fromkeys(_PER_USER, users)}
        for name, shape in (shapes | dict.fromkeys(_PER_LINK, (links,))).items():
            store(self, **{name: checked_field(name, getattr(self, name), shape, device)})
        ends = self.start[[0, -1]].tolist() if len(self.start) == math.prod(satellites) + 1 else []
        if (
            ends != [0, links]
            or (self.start.diff() < 0).any()
            or not len(self.y) == len(self.x) == links
        ):
            raise InputError("a fleet's lists of links do not fit its satellites")
        store(
            self,
            present=self.present > 0,
            may_serve=torch.as_tensor(self.may_serve, device=device).expand(links),
            array=limits.check_array(self.array),
            hardware=as_hardware(self.hardware),
        )
        if self.element_gain_dbi is None and self.hardware.element != "flat":
            raise InputError("hardware.element must be flat: these gains already hold the pattern")

    @staticmethod
    def of(csi: "CSI | Fleet") -> "Fleet":
        """The links of some CSI that have any gain. A cluster is a small fleet."""
        if isinstance(csi, Fleet):
            return csi
        drop, satellite, user = (csi.link_gain.mT > 0).nonzero(as_tuple=True)
        at = (drop * csi.num_users + user) * csi.num_satellites + satellite
        own = {
            name: getattr(csi, name).flatten()[at] for name in (*_PER_LINK, "theta_x", "theta_y")
        }
        theta_x, theta_y = own.pop("theta_x"), own.pop("theta_y")
        same = (*_PER_USER, "power_w", "array", "hardware", "element_gain_dbi", "places")
        return Fleet(
            start=starts_of(drop * csi.num_satellites + satellite, csi.power_w.numel()),
            user=drop * csi.num_users + user,
            y=theta_y.cos(),
            x=theta_y.sin() * theta_x.cos(),
            **own,
            **{name: getattr(csi, name) for name in same},
        )

    def __len__(self) -> int:
        return len(self.noise_w)

    def __repr__(self) -> str:
        return (
            f"Fleet(drops={len(self)}, users={self.num_users}, satellites={self.num_satellites}, "
            f"links={len(self.user)}, array={self.array}"
            + (")" if self.hardware == IDEAL else f", hardware={self.hardware})")
        )

    def __getitem__(self, drops: int | slice) -> "Fleet":
        """One drop, or a run of them."""
        rows, count = run_of(drops, len(self)), self.num_satellites
        if rows == slice(0, len(self)):
            return self
        start = self.start[rows.start * count : rows.stop * count + 1]
        links = slice(int(start[0]), int(start[-1]))
        return self.replace(
            start=start - start[0],
            user=self.user[links] - rows.start * self.num_users,
            **{name: getattr(self, name)[links] for name in (*_PER_LINK, "y", "x", "may_serve")},
            **{name: getattr(self, name)[rows] for name in (*_PER_USER, "power_w")},
            places=self.places and self.places.select(rows),
        )

    @property
    def num_users(self) -> int:
        return self.noise_w.shape[1]

    @property
    def num_satellites(self) -> int:
        return self.power_w.shape[1]

    @property
    def num_antennas(self) -> int:
        return self.array[0] * self.array[1]

    @property
    def device(self) -> torch.device:
        return self.user.device

    @functools.cached_property
    def satellite(self) -> Tensor:
        """Each link's satellite."""
        return torch.repeat_interleave(self.start.diff())

    @property
    def snr(self) -> Tensor:
        """Each link's γ/σ² per watt, with the pattern of the hardware's element."""
        snr = self.link_gain / self.noise_w.flatten()[self.user]
        if self.hardware.element == "flat" or self.element_gain_dbi is None:
            return snr
        return snr * element_factor(self.hardware.element, self.element_gain_dbi, self.y, self.x)

    def phase_steps(self, links: Tensor | slice = slice(None)) -> tuple[Tensor, Tensor]:
        y, x, step = self.y[links], self.x[links], 2 * self.hardware.spacing
        return (y, x) if step == 1 else (y * step, x * step)

    def replace(self, **changes: Any) -> "Fleet":
        """A checked copy with some fields changed. A number will do for any of them."""
        for name in {"noise_w", "power_w"} & changes.keys():
            given = torch.as_tensor(changes[name], dtype=torch.float64, device=self.device)
            changes[name] = given if given.ndim == 2 else given.expand_as(getattr(self, name))
        return dataclasses.replace(self, **changes)

    def at_power(self, power_dbm: float | Tensor) -> "Fleet":
        """Scale the satellites' powers to this mean, one or per drop, keeping their ratios."""
        return self.replace(power_w=power_at(self.power_w, power_dbm))

    def to(self, device: torch.device | str, non_blocking: bool = False) -> "Fleet":
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        tensors = {name: value for name, value in fields.items() if isinstance(value, Tensor)}
        return self.replace(**{name: value.to(device) for name, value in tensors.items()})

    def links_of(self, satellites: Tensor) -> Tensor:
        """The numbers of these satellites' links, one satellite after another."""
        counts = self.start[satellites + 1] - self.start[satellites]
        shift = self.start[satellites] - (counts.cumsum(0) - counts)
        return shift.repeat_interleave(counts) + torch.arange(int(counts.sum()), device=self.device)

    def of_users(self, users: Tensor) -> "Fleet":
        """A fleet of one drop with only these users, which must be in rising order."""
        place = torch.full_like(self.noise_w[0], -1, dtype=torch.int64)
        place[users] = torch.arange(len(users), device=self.device)
        links = (place[self.user] >= 0).nonzero()[:, 0]
        every = torch.arange(self.num_satellites, device="cpu")[None].numpy()
        return self.replace(
            start=starts_of(self.satellite[links], self.num_satellites),
            user=place[self.user[links]],
            **{name: getattr(self, name)[links] for name in (*_PER_LINK, "y", "x", "may_serve")},
            **{name: getattr(self, name)[:, users] for name in _PER_USER},
            places=self.places and self.places.take(users.cpu().numpy()[None], every),
        )

    def cluster(self, users: Tensor, satellites: Tensor) -> CSI:
        """One dense drop of these users, in rising order, and the links that may serve them."""
        links = self.links_of(satellites)
        column = torch.repeat_interleave(self.start[satellites + 1] - self.start[satellites])
        row = torch.searchsorted(users, self.user[links]).clamp_max(len(users) - 1)
        inside = (users[row] == self.user[links]) & self.may_serve[links]
        links, place = links[inside], (row[inside], column[inside])

        def dense(field: Tensor) -> Tensor:
            return field.new_zeros(len(users), len(satellites)).index_put(place, field[links])[None]

        y, x = dense(self.y), dense(self.x)
        fields: dict[str, Any] = {name: dense(getattr(self, name)) for name in _PER_LINK}
        fields |= {name: getattr(self, name).flatten()[users][None] for name in _PER_USER}
        return CSI(
            theta_x=torch.atan2((1 - y.square() - x.square()).clamp_min(0).sqrt(), x),
            theta_y=y.clamp(-1, 1).acos(),
            **fields,
            power_w=self.power_w.flatten()[satellites][None],
            array=self.array,
            hardware=self.hardware,
            element_gain_dbi=self.element_gain_dbi,
        )
