"""How far the true channel statistics may lie from those that the satellites know."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from satprecode._utils.checks import (
    check_fields,
    check_flag,
    check_number,
    checked,
    replace_known,
)
from satprecode._utils.errors import InputError
from satprecode.system.hardware import SMALL_VARIANCE, Hardware, as_hardware, warn_of_large_error
from satprecode.system.terminal import as_terminal

# A user at this range stands for all, where a scheme has room for only one size of error.
_TYPICAL_RANGE_KM = 750
# Beyond this variance of phase across the array, in rad², what the solvers leave out of an error
# of direction is a twentieth of what they model.
_MAX_APERTURE_VARIANCE = 0.4


@dataclass(frozen=True)
class CsiError:
    """The errors of the CSI. The default is perfect CSI.

    A scheme gets the CSI as its estimate. The rates are means over true links that are drawn
    around it. A link's phase at the array's centre stays, since feedback sets that, and
    the CSI's ς² covers its error.

    Attributes:
        angle_deg: each link's direction is off by a normal angle of this size in each of two axes.
        position_km: each user is off by a normal distance of this size, northwards and eastwards.
            That moves the directions of all its links together, and needs the positions.
        gain_db: each link's mean gain is off by a normal error of this size. An error of zero mean
            in dB adds power on average, 1.8 dB for a size of 4, and so can raise the rates.
        keep_mean_gain: whether to take that power off again, so that γ stays the mean in watts.
        phase_var: every link's true ς² less the CSI's, in rad². The true one is at least 0.
        k_factor_db: every link's true K-factor less the CSI's. Neither of these two is drawn.

    Example:
        >>> Scenario(num_users=4, csi_error=CsiError(angle_deg=1)).sample(1)
        CSI(drops=1, users=4, satellites=5, array=(10, 10), csi_error=angle_deg=1.0)
    """

    angle_deg: float = checked(0.0, check_number, 0, 45)
    position_km: float = checked(0.0, check_number, 0, 500)
    gain_db: float = checked(0.0, check_number, 0, 20)
    keep_mean_gain: bool = checked(False, check_flag)
    phase_var: float = checked(0.0, check_number, -100, 100)
    k_factor_db: float = checked(0.0, check_number, -100, 100)

    def __post_init__(self) -> None:
        check_fields(CsiError, self, "csi_error.")

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def __str__(self) -> str:
        return " ".join(f"{name}={value}" for name, value in vars(self).items() if value) or "none"

    def replace(self, **changes: Any) -> "CsiError":
        """A checked copy with some sizes changed."""
        return replace_known(self, "a setting of csi_error", changes)

    @property
    def is_drawn(self) -> bool:
        """Whether any of the errors is random."""
        return bool(self.angle_deg or self.position_km or self.gain_db)

    @property
    def typical_angle_deg(self) -> float:
        """The error of a link's direction from both causes, at a typical range."""
        return math.hypot(self.angle_deg, math.degrees(self.position_km / _TYPICAL_RANGE_KM))


PERFECT = CsiError()


def as_csi_error(value: Any) -> CsiError:
    """A `CsiError` from itself, its settings by name, or None for perfect CSI."""
    if value is None or isinstance(value, Mapping):
        return PERFECT.replace(**(value or {}))
    if not isinstance(value, CsiError):
        raise InputError(f"csi_error must be a satprecode.CsiError, not {value!r}")
    return value


# The sections of settings that every system and every source of drops has, and what makes each.
SECTIONS: dict[str, Any] = {
    "hardware": as_hardware,
    "csi_error": as_csi_error,
    "terminal": as_terminal,
}


def sections_of(owner: Any) -> dict[str, Any]:
    """Its ``hardware``, ``csi_error`` and ``terminal`` by name, each as a checked object."""
    return {name: convert(getattr(owner, name)) for name, convert in SECTIONS.items()}


def with_merged_changes(owner: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Settings in which dotted keys, such as ``hardware.mcs``, have become whole new values.

    ``owner`` has the present ``hardware``, ``csi_error`` and ``terminal``.
    """
    merged = dict(changes)
    for section, convert in SECTIONS.items():
        keys = [key for key in merged if key.startswith(f"{section}.")]
        if keys or section in merged:
            dotted = {key.partition(".")[2]: merged.pop(key) for key in keys}
            whole = merged.get(section, getattr(owner, section, None))
            merged[section] = convert(whole).replace(**dotted)
    return merged


def warn_if_beyond_model(hardware: Hardware, csi_error: CsiError, array: tuple[int, int]) -> None:
    """Warn of errors too large for the approximation that the schemes optimise."""
    angle = math.radians(math.hypot(hardware.pointing_error_deg, csi_error.typical_angle_deg))
    causes = ["hardware.pointing_error_deg"] if hardware.pointing_error_deg else []
    causes += [
        f"csi_error.{name}" for name in ("angle_deg", "position_km") if getattr(csi_error, name)
    ]
    if hardware.calibration_variance > SMALL_VARIANCE:
        warn_of_large_error("hardware.gain_error_db and phase_error_deg:")
    if hardware.aperture_variance(array, angle**2) > _MAX_APERTURE_VARIANCE:
        warn_of_large_error(f"{' and '.join(causes)} with a {array[0]}x{array[1]} array:")
