"""A fleet: all satellites at one moment, each with the list of users that its signal reaches."""

import copy
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from satprecode._utils import limits
from satprecode._utils.arithmetic import safe_sqrt
from satprecode._utils.checks import store
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.errors import InputError
from satprecode._utils.segments import starts_of
from satprecode.system.base import AT_TERMINAL, System
from satprecode.system.csi import CSI
from satprecode.system.csi_error import PERFECT, SECTIONS, CsiError
from satprecode.system.element import element_factor
from satprecode.system.hardware import IDEAL, Hardware
from satprecode.system.places import Places
from satprecode.system.terminal import ONE_ANTENNA, Terminal

# The most satellites that carry one user's data, unless the user asks for another number.
SERVING_SATELLITES = 5
# A link that all of a satellite's power cannot bring above this SNR gets no beam.
_MIN_SNR = 1e-12
_PER_LINK = ("link_gain", "k_factor", "phase_var", "los_phase", *AT_TERMINAL)
_PER_USER = ("noise_w", "weight", "present", "demand")
_SETTINGS = ("array", *SECTIONS, "element_gain_dbi", "bandwidth_hz")


def run_of(drops: int | slice, count: int) -> slice:
    """An index of ``count`` drops, as a slice from the first drop to the one after the last."""
    chosen = range(count)[drops]
    if isinstance(chosen, int):
        return slice(chosen, chosen + 1)
    if chosen.step != 1 or not chosen:
        raise InputError("only a run of neighbouring drops can be taken from a fleet")
    return slice(chosen.start, chosen.stop)


def as_indices(name: str, value: Any, device: torch.device | None) -> Tensor:
    """A list of whole numbers as int64."""
    indices = torch.as_tensor(value, device=device)
    if indices.ndim != 1 or (
        len(indices) and (indices.is_floating_point() or indices.is_complex())
    ):
        raise InputError(f"{name} must be a list of whole numbers")
    return indices.long()


@dataclass(frozen=True, eq=False)
class Fleet(System):
    """What a whole constellation knows: like `CSI`, but with a list of links for each satellite.

    Get one from `Fleet.of`, `read_fleet` or `Area`. The lists number the users and satellites of
    all drops in one run, so that drop d has the users from d·K on. A link that is not listed
    carries nothing. The fields that it shares with `CSI` have the same meaning, with one value for
    each link in the place of [drop, user, satellite].

    Attributes:
        start: [drop × satellite + 1], where each satellite's links begin.
        user: each link's user, in rising order within a satellite.
        y: each link's direction cosine cos θʸ.
        x: each link's direction cosine sin θʸ cos θˣ.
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
    csi_error: CsiError = PERFECT
    demand: Any = None
    terminal: Terminal = ONE_ANTENNA
    arrival_azimuth: Any = None
    arrival_elevation: Any = None
    dish_gain: Any = None
    bandwidth_hz: float = 30e3
    usual_serving = SERVING_SATELLITES

    def __post_init__(self) -> None:
        device = self.user.device if isinstance(self.user, Tensor) else None
        store(self, user=as_indices("user", self.user, device))
        device = self.user.device
        store(self, start=as_indices("start", self.start, device))
        users, satellites = (np.shape(value) for value in (self.noise_w, self.power_w))
        if len(users) != 2 or len(satellites) != 2 or users[0] != satellites[0]:
            raise InputError(
                "a fleet's noise_w must be [drop, user] and its power_w [drop, satellite]"
            )
        limits.check_fleet(users[1], satellites[1])
        per_link = dict.fromkeys((*_PER_LINK, "y", "x"), self.user.shape)
        self._check({"power_w": satellites, **dict.fromkeys(_PER_USER, users), **per_link}, device)
        may_serve = torch.as_tensor(self.may_serve, dtype=torch.bool, device=device)
        if may_serve.shape not in ((), (1,), self.user.shape):
            raise InputError(f"may_serve has shape {list(may_serve.shape)}, not [{len(self.user)}]")
        store(self, may_serve=may_serve.expand(len(self.user)))
        self._check_lists()
        if self.terminal.is_directional:
            self._face_the_sky(*self.link_ends(), self.full_power_snr * self.may_serve)

    def _check_lists(self) -> None:
        start = self.start
        if len(start) != self.power_w.numel() + 1 or is_known_anywhere(
            (start.diff() < 0) | (start[0] != 0) | (start[-1] != len(self.user))
        ):
            raise InputError("a fleet's lists of links do not fit its satellites")
        drop = self.satellite // self.num_satellites if len(self) > 1 else 0
        if is_known_anywhere(self.user // self.num_users != drop):
            raise InputError(
                "a link's user must be of its satellite's drop; drop d has those from d·K"
            )
        if is_known_anywhere((self.user.diff() <= 0) & (self.satellite.diff() == 0)):
            raise InputError(
                "each satellite's links must be in rising order of user, and none twice"
            )

    @staticmethod
    def of(csi: "CSI | Fleet") -> "Fleet":
        """The links of some CSI that have any gain. A cluster is a small fleet."""
        if isinstance(csi, Fleet):
            return csi
        drop, satellite, user = (csi.link_gain.mT > 0).nonzero(as_tuple=True)
        at = (drop * csi.num_users + user) * csi.num_satellites + satellite
        given = csi._given((*_PER_LINK, "theta_x", "theta_y"))
        own: dict[str, Any] = {name: value.flatten()[at] for name, value in given.items()}
        theta_x, theta_y = own.pop("theta_x"), own.pop("theta_y")
        same = (*_PER_USER, "power_w", *_SETTINGS, "places")
        return Fleet(
            start=starts_of(drop * csi.num_satellites + satellite, csi.power_w.numel()),
            user=drop * csi.num_users + user,
            y=theta_y.cos(),
            x=theta_y.sin() * theta_x.cos(),
            **own,
            **{name: getattr(csi, name) for name in same},
        )

    def __repr__(self) -> str:
        sizes = f"drops={len(self)}, users={self.num_users}, satellites={self.num_satellites}"
        return f"Fleet({sizes}, links={len(self.user)}, {self._settings_text()})"

    def __getitem__(self, drops: int | slice) -> "Fleet":
        """One drop, or a run of them."""
        rows = run_of(drops, len(self))
        count = self.num_satellites
        if rows == slice(0, len(self)):
            return self
        start = self.start[rows.start * count : rows.stop * count + 1]
        links = slice(int(start[0]), int(start[-1]))
        return self.replace(
            start=start - start[0],
            user=self.user[links] - rows.start * self.num_users,
            **self._of_links(links),
            **{name: value[rows] for name, value in self._given((*_PER_USER, "power_w")).items()},
            places=self.places and self.places.select(rows),
        )

    def _of_links(self, links: Tensor | slice) -> dict[str, Tensor]:
        given = self._given((*_PER_LINK, "y", "x", "may_serve"))
        return {name: value[links] for name, value in given.items()}

    @functools.cached_property
    def satellite(self) -> Tensor:
        """Each link's satellite."""
        return torch.repeat_interleave(self.start.diff(), output_size=len(self.user))

    @property
    def snr(self) -> Tensor:
        """Each link's γ/σ² per watt, with the patterns of the hardware's element and a dish."""
        snr = self._over_noise(self.noise_w.flatten()[self.user])
        if self.hardware.element == "flat" or self.element_gain_dbi is None:
            return snr
        return snr * element_factor(self.hardware.element, self.element_gain_dbi, self.y, self.x)

    @property
    def full_power_snr(self) -> Tensor:
        """Each link's γ·P_s/σ²: its SNR with all of the satellite's power in a matched beam."""
        return self.snr * self.power_w.flatten()[self.satellite]

    @property
    def link_shape(self) -> tuple[int, ...]:
        return self.user.shape

    def link_ends(self) -> tuple[Tensor, Tensor]:
        """Each link's satellite and user."""
        return self.satellite, self.user

    def link_vectors(self) -> Tensor:
        """Each link's direction (x, y, z) in its array's frame, [link, 3]."""
        z = safe_sqrt((1 - self.y.square() - self.x.square()).clamp_min(0))
        return torch.stack([self.x, self.y, z], -1)

    def servable(self, snr: Tensor) -> Tensor:
        """``snr`` on the links that could carry data to a user who wants it, and 0 elsewhere."""
        wanted = ((self.weight > 0) & self.present).flatten()
        return snr * (self.may_serve & wanted[self.user] & (snr > _MIN_SNR))

    def phase_steps(self, links: Tensor | slice = slice(None)) -> tuple[Tensor, Tensor]:
        """The phase from one element to the next along each axis, over π, for these links."""
        step = 2 * self.hardware.spacing
        return (
            (self.y[links], self.x[links])
            if step == 1
            else (step * self.y[links], step * self.x[links])
        )

    def replace(self, **changes: Any) -> "Fleet":
        """A checked copy with some fields changed. A number will do for any of them."""
        for name in {"noise_w", "power_w"} & changes.keys():
            given = torch.as_tensor(changes[name], dtype=torch.float64, device=self.device)
            changes[name] = given if given.ndim == 2 else given.expand_as(getattr(self, name))
        return super().replace(**changes)

    def to(self, device: torch.device | str, non_blocking: bool = False) -> "Fleet":
        moved = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, Tensor):
                store(moved, **{name: value.to(device, non_blocking=non_blocking)})
        return moved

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
            **self._of_links(links),
            **{name: value[:, users] for name, value in self._given(_PER_USER).items()},
            places=self.places and self.places.take(users.cpu().numpy()[None], every),
        )

    def cluster(self, users: Tensor, satellites: Tensor) -> CSI:
        """One dense drop of these users, in rising order, and the links that may serve them."""
        links = self.links_of(satellites)
        column = torch.repeat_interleave(self.start[satellites + 1] - self.start[satellites])
        row = torch.searchsorted(users, self.user[links]).clamp_max(len(users) - 1)
        inside = (users[row] == self.user[links]) & self.may_serve[links]
        links = links[inside]
        place = (row[inside], column[inside])

        def dense(field: Tensor) -> Tensor:
            return field.new_zeros(len(users), len(satellites)).index_put(place, field[links])[None]

        y, x = dense(self.y), dense(self.x)
        fields: dict[str, Any] = {name: dense(one) for name, one in self._given(_PER_LINK).items()}
        fields |= {name: one.flatten()[users][None] for name, one in self._given(_PER_USER).items()}
        indices = (one.cpu().numpy()[None] for one in (users, satellites))
        return CSI(
            theta_x=torch.atan2((1 - y.square() - x.square()).clamp_min(0).sqrt(), x),
            theta_y=y.clamp(-1, 1).acos(),
            **fields,
            power_w=self.power_w.flatten()[satellites][None],
            **{name: getattr(self, name) for name in _SETTINGS},
            places=self.places and self.places.take(*indices),
        )
