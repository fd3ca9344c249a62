"""What a channel file must hold, and what its values may be in any format."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from satprecode._utils import limits
from satprecode._utils.errors import InputError
from satprecode.io.channels.names import (
    ANGLES,
    ARRIVALS,
    AXES,
    GEODETIC,
    KINDS,
    OWNERS,
    POSITIONS,
    SETTINGS,
    VECTORS,
)
from satprecode.io.import_report import ImportReport


class Options(NamedTuple):
    """What settles how a file is read. See `read_csi`; ``axes`` are letters here.

    For a ``fleet``, a file of positions may be of any size, and is never spread over a grid.
    """

    kind: str | None = None
    axes: str | None = None
    antennas: int | None = None
    encoding: str | None = None
    sheet: str | None = None
    fleet: bool = False


_TURN = (-6.2832, 6.2832)
_FAR = 1e10
_LATITUDE = ((-90, 90), "must lie from -90 to 90: is it a longitude?")
_GAIN = ((-np.inf, -1e-30), "must be a path gain in dB, below 0: is it a loss, or a linear value?")
# Each field's range, and what to say of a value outside it, if not the range itself.
_RULES = {
    **dict.fromkeys(POSITIONS, ((-_FAR, _FAR), "must be finite")),
    **{f"{who}_latitude_deg": _LATITUDE for who in OWNERS},
    **{f"{who}_longitude_deg": ((-180, 360), "") for who in OWNERS},
    "gain_db": _GAIN,
    "k_factor_db": ((-np.inf, np.inf), ""),
    "theta_x": (_TURN, "is too large for radians: for degrees, name the field theta_x_deg"),
    "theta_y": (_TURN, "is too large for radians: for degrees, name the field theta_y_deg"),
    "theta_x_deg": ((-360, 360), ""),
    "theta_y_deg": ((-360, 360), ""),
    "arrival_azimuth_deg": ((-360, 360), ""),
    "arrival_elevation_deg": ((-90, 90), ""),
    "phase_var": ((0, limits.MAX_PHASE_VAR), ""),
    "weight": ((0, 1e30), "must be finite and not negative"),
    "demand": ((0, limits.MAX_DEMAND), f"must lie from 0 to {limits.MAX_DEMAND:g} bit/s/Hz"),
    "demand_mbit_s": ((0, 1e30), "must be finite and not negative"),
    "noise_dbm": (limits.NOISE_DBM, ""),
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
    return ids != ("" if ids.dtype.kind == "U" else -1)


@dataclass(frozen=True, eq=False)
class ChannelData:
    """A file's checked content, with θˣ and θʸ in radians. NaN is an optional value left out.

    Attributes:
        kind: one of `KINDS`.
        coefficients: for that kind, [drop, user, satellite, antenna, sample].
        listed: of a fleet's table, its links as rising flat indices of [drop, satellite, user]. The
            fields of links then have a value for each of those.
    """

    kind: str
    fields: dict[str, np.ndarray]
    ids: Ids
    report: ImportReport
    coefficients: np.ndarray | None = None
    listed: np.ndarray | None = None

    @property
    def path(self) -> Path:
        return self.report.path


def _missing(kind: str, found: Collection[str]) -> list[str]:
    if kind == "angles":
        return [name for name in ANGLES if name not in found and f"{name}_deg" not in found]
    if kind == "coefficients":
        return [] if "channel" in found else ["channel"]
    have = {*found, *(part for name in found for part in VECTORS.get(name, ()))}
    have |= {name.replace("_km", "_m") for name in have}
    missing = []
    for who in OWNERS:
        geodetic = [f"{who}_{name}" for name in list(GEODETIC)[: 2 if who == "user" else 3]]
        forms = [form for form in (VECTORS[f"{who}_position"], geodetic) if have & set(form)]
        lacks = min(([n for n in form if n not in have] for form in forms), key=len, default=None)
        missing += [f"{who}_position"] if lacks is None else lacks
    velocity = VECTORS["satellite_velocity"]
    return missing + [name for name in velocity if name not in have and have & set(velocity)]


def choose_kind(
    report: ImportReport, found: Collection[str], names: Sequence[str], kind: str | None
) -> tuple[str, list[str]]:
    """The kind of a file with the fields ``found`` among ``names``, and the fields that it uses."""
    whole = [one for one in KINDS if kind in (None, one) and not _missing(one, found)]
    if not whole:
        placed = any(name in VECTORS or name in POSITIONS for name in found)
        likely = "positions" if placed and "theta_x" not in found else "angles"
        missing = _missing(kind or likely, found)
        fault = f"fields {', '.join(missing)} are" if missing[1:] else f"field {missing[0]} is"
        has = ", ".join(repr(name[:30]) for name in names[:20]) or "nothing"
        hint = "" if kind or found else "; coefficients go by the name channel"
        raise report.error(f"the {fault} missing; the file has {has}{hint}")
    if len(whole) > 1:
        report.warn(f"holds {' and '.join(whole)}; the {whole[0]} are used, and --kind chooses")
    own = {
        "angles": (*ANGLES, *ARRIVALS, "theta_x_deg", "theta_y_deg"),
        "coefficients": ("channel", *ARRIVALS),
        "positions": (*VECTORS, *POSITIONS, "gain_db", "k_factor_db"),
    }
    return whole[0], [name for name in (*own[whole[0]], *SETTINGS) if name in found]


def checked_values(
    path: Path,
    kind: str,
    values: dict[str, np.ndarray],
    place: Callable[[str, tuple[int, ...]], str],
    blank: Mapping[str, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Refuse the first bad value by its ``place``, and turn degrees into radians.

    A link of gain −inf needs no K-factor, angles or phase variance.
    """
    dead = np.isneginf(values.get("gain_db", 0.0))
    result = {}
    for name, value in values.items():
        if name != "gain_db" and AXES[name] == "dus" and (unknown := np.isnan(value)).any():
            value = np.where(dead & unknown, 0.0, value)
        (low, high), rule = _RULES[name]
        bad = ~((value >= low) & (value <= high))
        empty = blank[name] if blank else np.zeros_like(bad)
        if kind != "angles" or name in SETTINGS:
            bad &= ~empty
        if bad.any():
            index = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
            rule = rule or f"must lie from {low:g} to {high:g}"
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


def check_size(path: Path, drops: int, users: int, satellites: int, sparse: bool) -> None:
    """Refuse more users or satellites than the limits, or more links than fit in memory."""
    if sparse:
        return limits.check_fleet(users, satellites)
    most = {"users": limits.MAX_USERS, "satellites": limits.MAX_SATELLITES}
    for (what, limit), count in zip(most.items(), (users, satellites), strict=True):
        if count > limit:
            raise InputError(
                f"{path}: a drop has {count} {what}; the limit is {limit}. From a file of "
                f"positions, {limits.FOR_FLEETS}; in Python, use read_fleet"
            )
    limits.require_memory(160 * drops * users * satellites, f"{path}: reading it", "split the file")
