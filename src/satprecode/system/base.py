"""What a cluster's CSI and a fleet have in common: their fields, and the one check of them."""

import copy
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import torch
from torch import Tensor

from satprecode._utils import limits
from satprecode._utils.checks import check_number, store
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.errors import InputError
from satprecode.system.csi_error import (
    PERFECT,
    CsiError,
    sections_of,
    warn_if_beyond_model,
)
from satprecode.system.dish import pointed_gains
from satprecode.system.hardware import IDEAL, Hardware
from satprecode.system.places import Places
from satprecode.system.terminal import BOLTZMANN_J_K, ONE_ANTENNA, Terminal, as_terminal

# The closed range of each field's values.
_RANGES = {
    "link_gain": (0.0, 1e30),
    "k_factor": (0.0, math.inf),
    "theta_x": (-6.2832, 6.2832),
    "theta_y": (-6.2832, 6.2832),
    "y": (-1.000001, 1.000001),
    "x": (-1.000001, 1.000001),
    "phase_var": (0.0, limits.MAX_PHASE_VAR),
    "noise_w": (1e-30, 1e30),
    "power_w": (0.0, 1e30),
    "weight": (0.0, 1e30),
    "los_phase": (-6.2832, 6.2832),
    "present": (0.0, 1.0),
    "demand": (0.0, limits.MAX_DEMAND),
    "arrival_azimuth": (-6.2832, 6.2832),
    "arrival_elevation": (-1.5708, 1.5708),
    "dish_gain": (0.0, 1e30),
}
ARRIVAL = ("arrival_azimuth", "arrival_elevation")
# What a link has only for a terminal that needs it.
AT_TERMINAL = (*ARRIVAL, "dish_gain")
_OPTIONAL = ("demand", *AT_TERMINAL)


def dbm_to_watt(dbm: Any) -> Any:
    """Convert a number, an array or a tensor from dBm to W."""
    return 10 ** ((dbm - 30) / 10)


def _checked_field(name: str, given: Any, shape: Sequence[int], device: torch.device) -> Tensor:
    """A field's values in float64 and broadcast to ``shape``, if they lie in its range."""
    low, high = _RANGES[name]
    if torch.as_tensor(given, device=device).is_complex():
        raise InputError(f"{name} must be real")
    value = torch.as_tensor(given, dtype=torch.float64, device=device)
    outside = ~((value >= low) & (value <= high))
    if is_known_anywhere(outside):
        found = value[outside].flatten()[0].item()
        raise InputError(f"{name} must lie from {low:g} to {high:g}, but holds {found:g}")
    try:
        return value.broadcast_to(shape)
    except RuntimeError:
        raise InputError(f"{name} has shape {list(value.shape)}, not {list(shape)}") from None


class System:
    """The base of `CSI` and `Fleet`. A *drop* is one random placement of users and satellites."""

    link_gain: Tensor
    k_factor: Tensor
    phase_var: Tensor
    noise_w: Tensor
    power_w: Tensor
    weight: Tensor
    present: Tensor
    demand: Any
    terminal: Terminal
    arrival_azimuth: Any
    arrival_elevation: Any
    dish_gain: Any
    bandwidth_hz: float
    array: tuple[int, int]
    hardware: Hardware
    csi_error: CsiError
    element_gain_dbi: float | None
    places: Places | None

    def _check(self, shapes: Mapping[str, Sequence[int]], device: torch.device) -> None:
        """Convert the fields that ``shapes`` names, and check them and all the settings."""
        for name, shape in shapes.items():
            if name not in _OPTIONAL or getattr(self, name) is not None:
                store(self, **{name: _checked_field(name, getattr(self, name), shape, device)})
        store(self, present=self.present > 0, array=limits.check_array(self.array))
        store(self, **sections_of(self))
        if self.element_gain_dbi is not None:
            check_number("element_gain_dbi", self.element_gain_dbi, -50, 100)
        elif self.hardware.element != "flat":
            raise InputError("hardware.element must be flat: these gains already hold the pattern")
        if self.places is not None:
            placed = (*self.places.users.shape[:2], self.places.satellites.shape[1])
            if placed != (len(self), self.num_users, self.num_satellites):
                store(self, places=None)
        if self.csi_error.position_km and self.places is None:
            raise InputError(
                "csi_error.position_km needs the users' and satellites' positions, and this input "
                "has only angles; give positions, or use an error of the angle"
            )

    def _face_the_sky(self, satellite: Tensor, user: Tensor, merit: Tensor) -> None:
        """Fill in the directions of arrival, and point a dish at its link of most ``merit``."""
        missing = [name for name in ARRIVAL if getattr(self, name) is None]
        if missing and self.places is not None:
            angles = self.places.arrivals(user.cpu().numpy(), satellite.cpu().numpy())
            for name in missing:
                store(self, **{name: torch.from_numpy(angles[ARRIVAL.index(name)]).to(self.device)})
        elif missing:
            raise InputError(
                f"the terminal {self.terminal} needs directions of arrival, and this input lacks "
                f"{' and '.join(missing)} (in a file, with _deg); give those, or the positions "
                "user_position and satellite_position"
            )
        if (peak := self.terminal.dish_gain_dbi) and self.dish_gain is None:
            check_number("bandwidth_hz", self.bandwidth_hz, 1, 1e11)
            links = self.arrival_azimuth, self.arrival_elevation, user.expand_as(merit)
            store(self, dish_gain=pointed_gains(peak, *links, self.noise_w.numel(), merit))

    def _over_noise(self, noise_w: Tensor) -> Tensor:
        """γ/σ² for each link's ``noise_w``, with the gain and the noise of any dish."""
        if self.dish_gain is None:
            return self.link_gain / noise_w
        kelvin = self.terminal.noise_temperature_k
        noise = BOLTZMANN_J_K * kelvin * self.bandwidth_hz if kelvin else noise_w
        return self.link_gain * self.dish_gain / noise

    def __len__(self) -> int:
        return self.noise_w.shape[0]

    def _given(self, names: Iterable[str]) -> dict[str, Tensor]:
        """These fields by name, without the optional ones that it lacks."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _settings_text(self) -> str:
        hardware = f", hardware={self.hardware}" if self.hardware != IDEAL else ""
        error = f", csi_error={self.csi_error}" if self.csi_error else ""
        terminal = f", terminal={self.terminal}" if self.terminal != ONE_ANTENNA else ""
        return f"array={self.array}{hardware}{error}{terminal}"

    @property
    def is_ideal(self) -> bool:
        """Whether it has the paper's hardware and perfect CSI."""
        return self.hardware == IDEAL and self.csi_error == PERFECT

    @property
    def has_errors(self) -> bool:
        """Whether its rates are means over draws of the hardware's or the CSI's errors."""
        return not self.is_ideal and (self.hardware.has_errors or self.csi_error.is_drawn)

    def with_true_statistics(self) -> Self:
        """A copy whose ς² and K-factor are the true ones, so that `csi_error` has no mismatch."""
        error = self.csi_error
        if not (error.phase_var or error.k_factor_db):
            return self
        true = copy.copy(self)
        store(true, phase_var=(self.phase_var + error.phase_var).clamp(0, limits.MAX_PHASE_VAR))
        store(true, k_factor=self.k_factor * 10 ** (error.k_factor_db / 10))
        store(true, csi_error=error.replace(phase_var=0, k_factor_db=0))
        return true

    @property
    def direction_error_deg(self) -> float:
        """The typical error of a link's direction about each axis, from all causes."""
        if self.is_ideal:
            return 0.0
        return math.hypot(self.hardware.pointing_error_deg, self.csi_error.typical_angle_deg)

    def warn_if_beyond_model(self) -> None:
        if self.has_errors:
            warn_if_beyond_model(self.hardware, self.csi_error, self.array)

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
    def precoder_shape(self) -> tuple[int, int, int, int]:
        return len(self), self.num_satellites, self.num_antennas, self.num_users

    @property
    def device(self) -> torch.device:
        return self.link_gain.device

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed.

        New directions of departure discard the positions, and new positions those of arrival. A
        dish is pointed anew for another terminal, new directions of arrival, a satellite that is
        switched on or off, or ``dish_gain=None``.
        """
        if changes.get("places") is not None and changes["places"] is not self.places:
            changes = dict.fromkeys(ARRIVAL) | changes
        terminal = as_terminal(changes.get("terminal", self.terminal))
        if changes.keys() & ARRIVAL or terminal != self.terminal:
            changes.setdefault("dish_gain", None)
        if changes.keys() & {"theta_x", "theta_y", "x", "y"}:
            changes.setdefault("places", None)
        changed: Self = dataclasses.replace(self, **changes)  # type: ignore[type-var]
        may_turn = changed.terminal.dish_gain_dbi and "dish_gain" not in changes
        if may_turn and not (changed.power_w > 0).equal(self.power_w > 0):
            changed = changed.replace(dish_gain=None)
        measured = self.element_gain_dbi is None and changed.element_gain_dbi is None
        if measured and changed.hardware.spacing != self.hardware.spacing:
            raise InputError(
                f"these directions were fitted for hardware.spacing={self.hardware.spacing:g}; "
                "read the coefficients again for another"
            )
        return changed

    def at_power(self, power_dbm: float | Tensor) -> Self:
        """Scale the satellites' powers to this mean, one or per drop, keeping their ratios."""
        level = dbm_to_watt(torch.as_tensor(power_dbm, dtype=torch.float64, device=self.device))
        mean = self.power_w.sum(1) / (self.power_w > 0).sum(1).clamp_min(1)
        ratios = self.power_w / torch.where(mean > 0, mean, 1)[:, None]
        return self.replace(power_w=ratios * level.reshape(-1, 1))
