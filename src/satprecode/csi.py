"""Batched statistical channel state information: the value that flows through everything."""

import copy
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from satprecode import limits
from satprecode.checks import check_int, check_number, store
from satprecode.element import element_factor
from satprecode.errors import InputError
from satprecode.hardware import IDEAL, Hardware, as_hardware
from satprecode.places import Places, joined

# Each tensor's axes (drop, user, satellite) and the closed range of its values.
_LAYOUT = {
    "link_gain": ("dus", 0.0, 1e30),
    "k_factor": ("dus", 0.0, math.inf),
    "theta_x": ("dus", -6.2832, 6.2832),
    "theta_y": ("dus", -6.2832, 6.2832),
    "phase_var": ("dus", 0.0, limits.MAX_PHASE_VAR),
    "noise_w": ("du", 1e-30, 1e30),
    "power_w": ("ds", 0.0, 1e30),
    "weight": ("du", 0.0, 1e30),
    "los_phase": ("dus", -6.2832, 6.2832),
    "present": ("du", 0.0, 1.0),
}


def dbm_to_watt(dbm: Any) -> Any:
    """Convert a number, an array or a tensor from dBm to W."""
    return 10 ** ((dbm - 30) / 10)


def checked_field(name: str, given: Any, shape: Sequence[int], device: torch.device) -> Tensor:
    """A field's values in float64 and broadcast to ``shape``, if they lie in its range."""
    _, low, high = _LAYOUT[name]
    if torch.as_tensor(given, device=device).is_complex():
        raise InputError(f"{name} must be real")
    value = torch.as_tensor(given, dtype=torch.float64, device=device)
    bad = ~((value >= low) & (value <= high))
    if bad.any():
        found = value[bad].flatten()[0].item()
        raise InputError(f"{name} must lie from {low:g} to {high:g}, but holds {found:g}")
    try:
        return value.broadcast_to(shape)
    except RuntimeError:
        raise InputError(f"{name} has shape {list(value.shape)}, not {list(shape)}") from None


def power_at(power_w: Tensor, power_dbm: float | Tensor) -> Tensor:
    """Powers [drop, satellite] in the same ratios, with this mean."""
    level = dbm_to_watt(torch.as_tensor(power_dbm, dtype=torch.float64, device=power_w.device))
    mean = power_w.sum(1) / (power_w > 0).sum(1).clamp_min(1)
    return power_w / torch.where(mean > 0, mean, 1)[:, None] * level.reshape(-1, 1)


def _number(value: float) -> Tensor:
    return torch.tensor(value, dtype=torch.float64, device="cpu")


@dataclass(frozen=True, eq=False)
class CSI:
    """What the satellites know about a batch of drops.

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
        element_gain_dbi: the gain of the flat element that γ includes, from which the hardware's
            element pattern departs. None says that γ was measured with the true pattern in it.
        places: the positions behind the angles, where they are known. Flux limits need them.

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
    element_gain_dbi: float | None = dataclasses.field(default=6.0, kw_only=True)
    places: Places | None = dataclasses.field(default=None, kw_only=True)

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
        for name, (axes, *_) in _LAYOUT.items():
            value = checked_field(name, getattr(self, name), [sizes[a] for a in axes], gain.device)
            store(self, **{name: value.contiguous()})
        if self.places is not None:
            placed = (*self.places.users.shape[:2], self.places.satellites.shape[1])
            store(self, places=self.places if placed == gain.shape else None)
        store(self, array=limits.check_array(self.array), present=self.present > 0)
        store(self, hardware=as_hardware(self.hardware))
        if self.element_gain_dbi is not None:
            check_number("element_gain_dbi", self.element_gain_dbi, -50, 100)
        elif self.hardware.element != "flat":
            raise InputError("hardware.element must be flat: these gains already hold the pattern")

    def __len__(self) -> int:
        return self.link_gain.shape[0]

    def __repr__(self) -> str:
        return (
            f"CSI(drops={len(self)}, users={self.num_users}, "
            f"satellites={self.num_satellites}, array={self.array}"
            + (")" if self.hardware == IDEAL else f", hardware={self.hardware})")
        )

    def __getitem__(self, drops: int | slice | Tensor | Sequence[int]) -> "CSI":
        """Select drops. The drop axis stays, also for a single index."""
        index = [drops] if isinstance(drops, int) else drops
        selected = self._map(lambda value, _: value[index])
        if self.places is not None:
            rows = index.cpu().numpy() if isinstance(index, Tensor) else index
            store(selected, places=self.places.select(rows))
        return selected

    @property
    def num_users(self) -> int:
        return self.link_gain.shape[1]

    @property
    def num_satellites(self) -> int:
        return self.link_gain.shape[2]

    @property
    def num_antennas(self) -> int:
        return self.array[0] * self.array[1]

    @property
    def precoder_shape(self) -> tuple[int, int, int, int]:
        return len(self), self.num_satellites, self.num_antennas, self.num_users

    @property
    def device(self) -> torch.device:
        return self.link_gain.device

    @property
    def snr(self) -> Tensor:
        """[drop, user, satellite]: γ/σ² per watt, with the pattern of the hardware's element."""
        snr = self.link_gain / self.noise_w[..., None]
        if self.hardware.element == "flat" or self.element_gain_dbi is None:
            return snr
        y, x = self.theta_y.cos(), self.theta_y.sin() * self.theta_x.cos()
        return snr * element_factor(self.hardware.element, self.element_gain_dbi, y, x)

    @property
    def usable(self) -> Tensor:
        """[drop, user, satellite]: links with gain, from a powered satellite, to a wanted user."""
        wanted = (self.weight > 0) & self.present
        gain = self.link_gain if self.hardware.element == "flat" else self.snr
        return (gain > 0) & wanted[:, :, None] & (self.power_w > 0)[:, None, :]

    def tensors(self) -> dict[str, Tensor]:
        """Every field that has a drop axis, by name."""
        return {name: getattr(self, name) for name in _LAYOUT}

    def replace(self, **changes: Any) -> "CSI":
        """A checked copy with some fields changed."""
        if changes.keys() & {"theta_x", "theta_y"}:
            changes.setdefault("places", None)
        changed = dataclasses.replace(self, **changes)
        measured = self.element_gain_dbi is None and changed.element_gain_dbi is None
        if measured and changed.hardware.spacing != self.hardware.spacing:
            raise InputError(
                f"these directions were fitted for hardware.spacing={self.hardware.spacing:g}; "
                "read the coefficients again for another"
            )
        return changed

    def at_power(self, power_dbm: float | Tensor) -> "CSI":
        """Scale the satellites' powers to this mean, one or per drop, keeping their ratios."""
        return self.replace(power_w=power_at(self.power_w, power_dbm))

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
        return taken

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
        if len({(part.hardware, patterned and part.element_gain_dbi) for part in parts}) != 1:
            raise InputError("only CSI of the same hardware can be joined")
        whole = copy.copy(parts[0])
        store(whole, **{name: torch.cat([getattr(p, name) for p in parts]) for name in _LAYOUT})
        store(whole, places=joined([part.places for part in parts]))
        return whole

    def _map(self, change: Callable[[Tensor, str], Tensor]) -> "CSI":
        """A copy that skips the checks, for changes that cannot make a value invalid."""
        result = copy.copy(self)
        store(result, **{n: change(getattr(self, n), axes) for n, (axes, *_) in _LAYOUT.items()})
        return result
