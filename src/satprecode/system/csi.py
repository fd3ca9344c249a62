"""Batched statistical channel state information: the value that flows through everything."""

import copy
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from satprecode._utils import limits
from satprecode._utils.checks import check_int, store
from satprecode._utils.errors import InputError
from satprecode._utils.shapes import by_satellite
from satprecode.system.base import AT_TERMINAL, System
from satprecode.system.csi_error import PERFECT, CsiError
from satprecode.system.element import element_factor
from satprecode.system.hardware import IDEAL, Hardware
from satprecode.system.places import Places, joined
from satprecode.system.terminal import ONE_ANTENNA, Terminal

# The axes of each tensor: drop, user and satellite.
_AXES = {
    **dict.fromkeys(("link_gain", "k_factor", "theta_x", "theta_y", "phase_var"), "dus"),
    "noise_w": "du",
    "power_w": "ds",
    "weight": "du",
    "los_phase": "dus",
    "present": "du",
    "demand": "du",
    **dict.fromkeys(AT_TERMINAL, "dus"),
}


def _number(value: float) -> Tensor:
    return torch.tensor(value, dtype=torch.float64, device="cpu")


@dataclass(frozen=True, eq=False)
class CSI(System):
    """What the satellites know about a batch of drops.

    Satellite s reaches user k over the channel h_{s,k} = g_{s,k}·v(θˣ, θʸ). Here v is the array's
    steering vector, of unit norm, and g is Rician fading of mean power γ and K-factor κ, times a
    phase error of variance ς². Only these statistics are known, never g itself.

    The constructor checks the values, converts them to float64 and broadcasts them to the shape of
    ``link_gain``, so a number will do for any of the others.

    Attributes:
        link_gain: γ, [drop, user, satellite]: mean power gain with all antenna gains. 0 is a link
            that carries nothing.
        k_factor: κ, per link, linear. May be 0 or infinite.
        theta_x: θˣ, per link, in radians.
        theta_y: θʸ, per link, in radians.
        phase_var: ς², per link, in rad².
        noise_w: σ², [drop, user].
        power_w: P_s, [drop, satellite].
        array: (N_v, N_h) of every satellite's planar array.
        weight: β, [drop, user].
        present: [drop, user], false where a user only pads a smaller drop.
        los_phase: per link, the phase of the direct path at element 0, in radians. The paper has
            that of 1 + j.
        hardware: the payload of every satellite, or a preset's name.
        csi_error: how far the true links may lie from these.
        element_gain_dbi: the gain of the flat element that γ includes, from which the hardware's
            element pattern departs. None says that γ was measured with the true pattern in it.
        places: the positions behind the angles, where they are known. Flux limits need them.
        demand: the rate that each user asks for, in bit/s/Hz, [drop, user], or None.
        terminal: what every user receives with.
        arrival_azimuth: per link, where the user sees the satellite, from north through east, in
            radians. A terminal that needs it takes it from ``places``, unless it is given.
        arrival_elevation: per link, likewise, above the horizon.
        dish_gain: per link, what a dish adds to γ, linear. The constructor works it out.
        bandwidth_hz: of a subcarrier, for the noise of a dish with a temperature of its own.

    Example:
        >>> csi = CSI([[[1e-13, 2e-13]]], 10, 1.5, 1.6, 0.5, 6e-16, power_w=3, array=(4, 4))
        >>> csi.replace(hardware="practical")
        CSI(drops=1, users=1, satellites=2, array=(4, 4), hardware=practical)
    """

    link_gain: Tensor
    k_factor: Tensor
    theta_x: Tensor
    theta_y: Tensor
    phase_var: Tensor
    noise_w: Tensor
    power_w: Tensor
    array: tuple[int, int]
    weight: Tensor = dataclasses.field(default_factory=lambda: _number(1))
    present: Tensor = dataclasses.field(default_factory=lambda: _number(1))
    los_phase: Tensor = dataclasses.field(
        default_factory=lambda: _number(math.pi / 4), kw_only=True
    )
    hardware: Hardware = dataclasses.field(default=IDEAL, kw_only=True)
    csi_error: CsiError = dataclasses.field(default=PERFECT, kw_only=True)
    element_gain_dbi: float | None = dataclasses.field(default=6.0, kw_only=True)
    places: Places | None = dataclasses.field(default=None, kw_only=True)
    demand: Any = dataclasses.field(default=None, kw_only=True)
    terminal: Terminal = dataclasses.field(default=ONE_ANTENNA, kw_only=True)
    arrival_azimuth: Any = dataclasses.field(default=None, kw_only=True)
    arrival_elevation: Any = dataclasses.field(default=None, kw_only=True)
    dish_gain: Any = dataclasses.field(default=None, kw_only=True)
    bandwidth_hz: float = dataclasses.field(default=30e3, kw_only=True)

    def __post_init__(self) -> None:
        device = self.link_gain.device if isinstance(self.link_gain, Tensor) else None
        gain = torch.as_tensor(self.link_gain, dtype=torch.float64, device=device)
        if gain.ndim != 3:
            raise InputError(f"link_gain must be [drop, user, satellite], not {list(gain.shape)}")
        if gain.shape[1] > limits.MAX_USERS or gain.shape[2] > limits.MAX_SATELLITES:
            raise InputError(
                f"the number of users must be at most {limits.MAX_USERS} and the number of "
                f"satellites at most {limits.MAX_SATELLITES}, not {list(gain.shape[1:])}; on a "
                f"satprecode.Fleet, {limits.FOR_FLEETS}"
            )
        sizes = {
            "d": check_int("the number of drops", gain.shape[0], 1),
            "u": check_int("the number of users", gain.shape[1], 1),
            "s": check_int("the number of satellites", gain.shape[2], 1),
        }
        self._check({name: [sizes[a] for a in axes] for name, axes in _AXES.items()}, gain.device)
        if self.terminal.is_directional:
            satellite, user = self.link_ends()
            self._face_the_sky(satellite.mT, user.mT, self.snr * self.power_w[:, None])
        store(self, **{name: value.contiguous() for name, value in self.tensors().items()})

    def __repr__(self) -> str:
        sizes = f"drops={len(self)}, users={self.num_users}, satellites={self.num_satellites}"
        return f"CSI({sizes}, {self._settings_text()})"

    def __getitem__(self, drops: int | slice | Tensor | Sequence[int]) -> "CSI":
        """Select drops. The drop axis stays, also for a single index."""
        index = [drops] if isinstance(drops, int) else drops
        selected = self._map(lambda value, _: value[index])
        if self.places is not None:
            rows = index.cpu().numpy() if isinstance(index, Tensor) else index
            store(selected, places=self.places.select(rows))
        return selected

    @property
    def snr(self) -> Tensor:
        """[drop, user, satellite]: γ/σ² per watt, with the patterns of the element and a dish."""
        snr = self._over_noise(self.noise_w[..., None])
        if self.hardware.element == "flat" or self.element_gain_dbi is None:
            return snr
        y = self.theta_y.cos()
        x = self.theta_y.sin() * self.theta_x.cos()
        return snr * element_factor(self.hardware.element, self.element_gain_dbi, y, x)

    @property
    def usual_serving(self) -> int:
        """How many satellites may serve one user, unless the user says: in a cluster, all."""
        return self.num_satellites

    @property
    def usable(self) -> Tensor:
        """[drop, user, satellite]: links with gain, from a powered satellite, to a wanted user."""
        wanted = (self.weight > 0) & self.present
        gain = self.link_gain if self.hardware.element == "flat" else self.snr
        return (gain > 0) & wanted[:, :, None] & (self.power_w > 0)[:, None, :]

    @property
    def link_shape(self) -> tuple[int, ...]:
        """That of a value for each link of one drop, in the order of the mathematics."""
        return self.num_satellites, self.num_users

    def link_ends(self) -> tuple[Tensor, Tensor]:
        """Each link's satellite and user, numbered as in a `Fleet`, [drop, satellite, user]."""
        satellite = torch.arange(self.power_w.numel(), device=self.device)
        user = torch.arange(self.noise_w.numel(), device=self.device)
        return satellite.view(len(self), -1, 1), user.view(len(self), 1, -1)

    def link_vectors(self) -> Tensor:
        """Each link's direction (x, y, z) in its array's frame, [drop, satellite, user, 3]."""
        theta_x, theta_y = by_satellite(self.theta_x), by_satellite(self.theta_y)
        sine = theta_y.sin()
        return torch.stack([sine * theta_x.cos(), theta_y.cos(), sine * theta_x.sin()], -1)

    def tensors(self) -> dict[str, Tensor]:
        """Every field that has a drop axis, by name."""
        return self._given(_AXES)

    def to(self, device: torch.device | str, non_blocking: bool = False) -> "CSI":
        return self._map(lambda value, _: value.to(device, non_blocking=non_blocking))

    def take(self, users: Tensor, satellites: Tensor) -> "CSI":
        """Select or reorder users and satellites, by indices [drop, n] or [n]."""
        index = {"u": users.expand(len(self), -1), "s": satellites.expand(len(self), -1)}

        def pick(value: Tensor, axes: str) -> Tensor:
            for dim, axis in enumerate(axes[1:], start=1):
                shape = [len(self)] + [1] * (value.ndim - 1)
                shape[dim] = -1
                value = value.take_along_dim(index[axis].reshape(shape), dim)
            return value

        taken = self._map(pick)
        store(
            taken,
            places=self.places and self.places.take(*(i.cpu().numpy() for i in index.values())),
        )
        has_lost_satellites = (
            self.terminal.dish_gain_dbi and satellites.shape[-1] < self.num_satellites
        )
        return taken.replace(dish_gain=None) if has_lost_satellites else taken

    def chunks(self, antennas: bool = False, most: int = 256) -> Iterator[tuple[int, "CSI"]]:
        """Batches of a good size for a solver, each with the index of its first drop."""
        size = limits.drops_per_chunk(
            self.num_users, self.num_satellites, self.num_antennas if antennas else 0
        )
        size = min(size, most)
        for start in range(0, len(self), size):
            yield start, self if size >= len(self) else self[start : start + size]

    @staticmethod
    def concat(parts: Sequence["CSI"]) -> "CSI":
        """Join batches of one size along the drop axis."""
        if len({(part.link_gain.shape[1:], part.array) for part in parts}) != 1:
            raise InputError("only CSI of one size can be joined")
        patterned = parts[0].hardware.element != "flat"
        if len({(p.hardware, p.csi_error, patterned and p.element_gain_dbi) for p in parts}) != 1:
            raise InputError("only CSI of the same hardware and csi_error can be joined")
        if (
            len(
                {
                    (
                        part.terminal,
                        part.dish_gain is not None and part.bandwidth_hz,
                        *part.tensors(),
                    )
                    for part in parts
                }
            )
            != 1
        ):
            raise InputError(
                "only CSI of one terminal and the same fields, such as demand, can be joined"
            )
        whole = copy.copy(parts[0])
        store(whole, **{n: torch.cat([getattr(p, n) for p in parts]) for n in whole.tensors()})
        store(whole, places=joined([part.places for part in parts]))
        return whole

    def _map(self, change: Callable[[Tensor, str], Tensor]) -> "CSI":
        """A copy that skips the checks, for changes that cannot make a value invalid."""
        result = copy.copy(self)
        store(
            result, **{name: change(value, _AXES[name]) for name, value in self.tensors().items()}
        )
        return result
