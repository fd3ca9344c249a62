"""The fields of a channel file, and the names and units under which users save them."""

import itertools
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from satprecode.io.demands import DEMAND_UNITS, IN_MBIT_S
from satprecode.io.import_report import ImportReport
from satprecode.io.text import name_key

KINDS = ("angles", "coefficients", "positions")
IDS = ("drop", "user", "satellite")
ANGLES = ("gain_db", "k_factor_db", "theta_x", "theta_y")
# What a file without positions needs for a terminal with an array or a dish.
ARRIVALS = ("arrival_azimuth_deg", "arrival_elevation_deg")
# What a file of any kind may hold, with the axes: drop, user, satellite.
SETTINGS = {"phase_var": "dus", "weight": "du", "noise_dbm": "du", "power_dbm": "ds"}
SETTINGS |= {"demand": "du", "demand_mbit_s": "du"}
# Arrays whose three coordinates are also fields of their own, as a table has them.
VECTORS = {
    "user_position": ("user_x", "user_y", "user_z"),
    "satellite_position": ("satellite_x", "satellite_y", "satellite_z"),
    "satellite_velocity": ("satellite_vx", "satellite_vy", "satellite_vz"),
}
GEODETIC = {
    "latitude_deg": ("lat", "latitude", "latdeg"),
    "longitude_deg": ("lon", "long", "lng", "longitude", "londeg"),
    "altitude_m": ("alt", "altitude", "height", "altm", "heightm"),
    "altitude_km": ("altkm", "heightkm"),
}
OWNERS = {"user": ("user", "ue", "terminal"), "satellite": ("satellite", "sat")}
POSITIONS = [
    *(name for parts in VECTORS.values() for name in parts),
    *(f"{who}_{name}" for who in OWNERS for name in GEODETIC),
]
AXES = {
    **dict.fromkeys((*ANGLES, *ARRIVALS, "theta_x_deg", "theta_y_deg"), "dus"),
    **SETTINGS,
    **{name: f"d{name[0]}" for name in POSITIONS},
}
# The struct that holds the first of these is the channel's.
ANCHORS = ("theta_x", "theta_x_deg", "user_position", "gain_db", "channel", "user_latitude_deg")


def _spellings() -> Iterator[tuple[str, str]]:
    yield from ((name_key(name), name) for name in (*AXES, *VECTORS, "channel"))
    yield from ((name + end, name) for name in IDS for end in ("", "id"))
    yield from (("thetaxrad", "theta_x"), ("thetayrad", "theta_y"), ("phasevarrad2", "phase_var"))
    for name in (*POSITIONS, *VECTORS):
        who, _, rest = name.partition("_")
        endings = {name_key(rest) + end for end in ("", "s", "m", "ms")}
        endings |= {*GEODETIC.get(rest, ()), *(("pos",) if rest == "position" else ())}
        yield from ((owner + ending, name) for owner in OWNERS[who] for ending in endings)


def _further_spellings() -> Iterator[tuple[str, tuple[str, str]]]:
    """Other words and other units for positions and velocities, each with its field and unit."""
    lengths = {"": "m", "m": "m", "km": "km"}
    speeds = {"": "m/s", "ms": "m/s", "mps": "m/s", "kms": "km/s", "kmps": "km/s"}
    angles = dict.fromkeys(("", "deg", "degree", "degrees", "degn", "dege"), "deg")
    angles |= dict.fromkeys(("rad", "radian", "radians"), "rad")
    for who, owners in OWNERS.items():
        forms = [
            (f"{who}_latitude_deg", ["lat", "latitude"], angles),
            (f"{who}_longitude_deg", ["lon", "long", "lng", "longitude"], angles),
        ]
        vectors = [("position", ["pos", "position", "positions", "ecef", "xyz"], lengths)]
        vectors += [("velocity", ["v", "vel", "velocity", "velocities"], speeds)] * (who != "user")
        for vector, words, units in vectors:
            forms.append((f"{who}_{vector}", words, units))
            for axis, part in zip("xyz", VECTORS[f"{who}_{vector}"], strict=True):
                joined = [*(word + axis for word in words), *(axis + word for word in words)]
                forms.append((part, [part.partition("_")[2], *joined], units))
        for name, words, units in forms:
            for owner, word, end in itertools.product(owners, words, units):
                yield owner + word + end, (name, units[end])


_DEMANDS = {
    key: ("demand_mbit_s" if unit in IN_MBIT_S else "demand", unit)
    for key, unit in DEMAND_UNITS.items()
}
_MAIN = dict(_spellings()) | {key: name for key, (name, _) in _DEMANDS.items()}
_FURTHER = dict(_further_spellings()) | _DEMANDS
SPELLINGS = {key: name for key, (name, _) in _FURTHER.items()} | _MAIN
_FACTORS = {"km": 1e3, "km/s": 1e3, "rad": 180 / np.pi} | IN_MBIT_S
_UNITS = {"db": "dB", "dbm": "dBm", "deg": "deg", "m": "m", "km": "km", "var": "rad²"}


def field_named(name: str) -> str | None:
    """Our field of a name as a user has spelt it."""
    return SPELLINGS.get(name_key(name))


def is_main_spelling(name: str) -> bool:
    """Of two names for one field, such a one is read, and the other is left out."""
    return name_key(name) in _MAIN


def unit_of(name: str) -> tuple[str, float]:
    """The unit in which a column or variable is read, and the factor from that to its field's."""
    if name_key(name) in _FURTHER:
        unit = _FURTHER[name_key(name)][1]
        return unit, _FACTORS.get(unit, 1.0)
    field = field_named(name) or ""
    return "rad" if field in ("theta_x", "theta_y") else _UNITS.get(field.split("_")[-1], ""), 1.0


def enter_fields(report: ImportReport, names: Mapping[str, str], used: Collection[str]) -> None:
    """``names`` are those of a file's fields, as it spells them."""
    for field, name in names.items():
        if field in used:
            unit = unit_of(name)[0] or unit_of(field)[0]
            report.used[name] = field + f" [{unit}]" * bool(unit)
        else:
            report.left_out[name] = "not needed for this kind of file"
