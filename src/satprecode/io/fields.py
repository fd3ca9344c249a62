"""The fields of a CSI file, and what their values may be in any format."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from satprecode import limits
from satprecode.errors import InputError
from satprecode.io.text import name_key

REQUIRED = ("gain_db", "k_factor_db", "theta_x", "theta_y")
# Each field's axes: drop, user, satellite.
AXES = {
    **dict.fromkeys((*REQUIRED, "theta_x_deg", "theta_y_deg", "phase_var"), "dus"),
    "weight": "du",
    "noise_dbm": "du",
    "power_dbm": "ds",
}
SPELLINGS = {
    **{name_key(name): name for name in AXES},
    "thetaxrad": "theta_x",
    "thetayrad": "theta_y",
    "phasevarrad2": "phase_var",
}

_TURN = (-6.2832, 6.2832)
_RULES = {
    "gain_db": (
        (-np.inf, -1e-300),
        "must be a path gain in dB, below 0: is it a loss, or a linear value?",
    ),
    "k_factor_db": ((-np.inf, np.inf), ""),
    "theta_x": (_TURN, "is too large for radians: for degrees, name the field theta_x_deg"),
    "theta_y": (_TURN, "is too large for radians: for degrees, name the field theta_y_deg"),
    "theta_x_deg": ((-360, 360), "must lie from -360 to 360"),
    "theta_y_deg": ((-360, 360), "must lie from -360 to 360"),
    "phase_var": ((0, limits.MAX_PHASE_VAR), f"must lie from 0 to {limits.MAX_PHASE_VAR:g}"),
    "weight": ((0, 1e30), "must be finite and not negative"),
    "noise_dbm": (limits.NOISE_DBM, "must lie from {:g} to {:g}".format(*limits.NOISE_DBM)),
    "power_dbm": ((-np.inf, limits.POWER_DBM[1]), f"must be at most {limits.POWER_DBM[1]:g}"),
}


class Ids(NamedTuple):
    """Whole numbers, or else text. -1 or "" pads the drops that are smaller than the largest."""

    drop: np.ndarray  # [drop]
    user: np.ndarray  # [drop, user]
    satellite: np.ndarray  # [drop, satellite]

    @classmethod
    def counted(cls, drops: int, users: int, satellites: int) -> "Ids":
        per_drop = (np.tile(np.arange(size), (drops, 1)) for size in (users, satellites))
        return cls(np.arange(drops), *per_drop)


def is_given(ids: np.ndarray) -> np.ndarray:
    """False where an id only pads."""
    given: np.ndarray = ids != ("" if ids.dtype.kind == "U" else -1)
    return given


@dataclass(frozen=True, eq=False)
class ChannelData:
    """A CSI file's checked content, with angles in radians. NaN is an optional value left out."""

    path: Path
    fields: dict[str, np.ndarray]
    ids: Ids


def match_names(path: Path, names: Iterable[str], spellings: Mapping[str, str]) -> dict[str, int]:
    """The position of each field among ``names``. Refuses a field that is missing or doubled."""
    names = list(names)
    found: dict[str, int] = {}
    for position, name in enumerate(names):
        field = spellings.get(name_key(name))
        if field in found:
            raise InputError(f"{path}: {field} is there twice")
        if field is not None:
            found[field] = position
    missing = [name for name in REQUIRED if name not in found and f"{name}_deg" not in found]
    if missing:
        fault = f"fields {', '.join(missing)} are" if missing[1:] else f"field {missing[0]} is"
        has = ", ".join(repr(name[:30]) for name in names[:20]) or "nothing"
        raise InputError(f"{path}: the {fault} missing; the file has {has}")
    return found


def checked_values(
    path: Path,
    values: dict[str, np.ndarray],
    place: Callable[[str, tuple[int, ...]], str],
    blank: Mapping[str, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Refuse the first bad value by its ``place``, and turn degrees into radians.

    A link of gain −inf needs no K-factor, angles or phase variance.
    """
    dead = np.isneginf(values["gain_db"])
    result = {}
    for name, value in values.items():
        if name != "gain_db" and AXES[name] == "dus":
            value = np.where(dead & np.isnan(value), 0.0, value)
        (low, high), rule = _RULES[name]
        bad = ~((value >= low) & (value <= high))
        empty = blank[name] if blank else np.zeros_like(bad)
        if name.removesuffix("_deg") not in REQUIRED:
            bad &= ~empty
        if bad.any():
            index = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
            fault = "is NaN" if np.isnan(value[index]) else f"= {value[index]:g} {rule}"
            fault = "is empty" if empty[index] else fault
            raise InputError(f"{path}, {place(name, index)}: {name} {fault}")
        result[name] = value
    for name in ("theta_x", "theta_y"):
        if f"{name}_deg" not in result:
            continue
        degrees = result.pop(f"{name}_deg")
        if name in result:
            if np.abs(np.radians(degrees) - result[name])[~dead].max(initial=0) > 0.02:
                raise InputError(f"{path}: {name} and {name}_deg disagree; keep one of them")
            continue
        # θʸ within 3° of 0 is the array's own plane, where no user can be.
        if name == "theta_y" and 0 < np.abs(degrees[~dead]).max(initial=0) <= 3.1416:
            raise InputError(f"{path}: {name}_deg never exceeds π: for radians, name it {name}")
        result[name] = np.radians(degrees)
    return result


def check_size(path: Path, drops: int, users: int, satellites: int) -> None:
    """Refuse more users or satellites than the limits, or more links than fit in memory."""
    for count, limit, what in (
        (users, limits.MAX_USERS, "users"),
        (satellites, limits.MAX_SATELLITES, "satellites"),
    ):
        if count > limit:
            raise InputError(f"{path}: a drop has {count} {what}; the limit is {limit}")
    limits.require_memory(160 * drops * users * satellites, f"{path}: reading it", "split the file")
