"""The frozen cases, as they ship in the package.

Each track's drops are in an ``.npz`` file, and several cases may put the same drops under other
settings. A case's settings and best known values are in a ``.json`` file: ``cases.json`` for the
first six tracks, and one of its own for each later track, so that adding one changes no file.
"""

import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from satprecode._utils.checks import check_choice
from satprecode._utils.errors import InputError
from satprecode.criteria import Criterion
from satprecode.criteria.names import as_criterion
from satprecode.system.base import dbm_to_watt
from satprecode.system.csi import CSI
from satprecode.system.csi_error import CsiError
from satprecode.system.fleet import Fleet
from satprecode.system.hardware import Hardware
from satprecode.system.places import Places

# A new version has other cases, so its scores cannot be compared with those of an earlier one.
VERSION = 1
FOLDER = Path(__file__).with_name(f"cases_v{VERSION}")


class Track(NamedTuple):
    """What a track's cases have in common.

    Attributes:
        criterion: the name of what its precoders are scored by.
        systems: ``clusters``, ``fleets`` or ``both``.
        is_certified: whether its best known values are global optima, with prices that prove it.
    """

    criterion: str
    systems: str
    is_certified: bool = False


TRACK_NAMED = {
    **dict.fromkeys(("paper", "sizes", "anywhere", "imperfect"), Track("sum_rate", "clusters")),
    **dict.fromkeys(("fleet", "real"), Track("sum_rate", "fleets")),
    "max_min": Track("max_min", "both", is_certified=True),
    "min_power": Track("min_power", "both", is_certified=True),
    "met_demand": Track("met_demand", "both"),
    "terminals": Track("sum_rate", "both"),
}
CLUSTER_TRACKS, FLEET_TRACKS, CRITERION_TRACKS = (
    tuple(name for name, track in TRACK_NAMED.items() if track.systems == systems)
    for systems in ("clusters", "fleets", "both")
)
# The tracks that are taken where none is named.
TRACKS = CLUSTER_TRACKS + FLEET_TRACKS
PLACE_FIELDS = Places._fields[:5]


@dataclass(frozen=True)
class Case:
    """Some drops under one set of settings.

    Attributes:
        drops: the name of its arrays in the track's file.
        settings: its array, power, phase variance, noise, hardware, CSI error and any terminal.
        samples: a name for each drop. Drops of one name, in any case, have the same users and
            satellites, and so count as one sample in an interval. A fleet among clusters has all
            their names, and so counts alike in each sample.
        best_known: each drop's best known value of its track's criterion.
        demand: in bit/s/Hz, [drop, user], or None.
        user_price: π of a certified optimum, [drop, user].
        power_price: its λ a watt, [drop, satellite].
    """

    track: str
    name: str
    drops: str
    settings: Mapping[str, Any]
    samples: Sequence[str]
    best_known: Sequence[float]
    demand: Any = None
    user_price: Any = None
    power_price: Any = None

    @property
    def criterion(self) -> Criterion:
        return as_criterion(TRACK_NAMED[self.track].criterion)

    @property
    def is_fleet(self) -> bool:
        return self.track in FLEET_TRACKS or self.drops == "fleet"

    def score(self, values: np.ndarray) -> np.ndarray:
        """That of the drops' values [..., drop]. One infinite cost makes it 0."""
        mean, best = values.mean(-1), np.mean(self.best_known)
        return np.asarray(best / mean if self.criterion.is_cost else mean / best)

    def load(self) -> CSI | Fleet:
        """A new copy, which a scheme may change without harm."""
        with np.load(FOLDER / f"{self.track}.npz") as file:
            prefix = f"{self.drops}/"
            arrays = {k.removeprefix(prefix): file[k] for k in file if k.startswith(prefix)}
        settings = self.settings
        places = None
        if "users" in arrays:
            positions = [arrays.pop(name) for name in PLACE_FIELDS]
            places = Places._make((*positions, 0.0, settings["bandwidth_hz"]))
        fields: dict[str, Any] = {
            name: torch.from_numpy(value.astype(float if value.dtype.kind == "f" else np.int64))
            for name, value in arrays.items()
        }
        noise_w, power_w = settings["noise_w"], dbm_to_watt(settings["power_dbm"])
        shared = {
            "phase_var": settings["phase_var"],
            "array": tuple(settings["array"]),
            "hardware": Hardware(**settings["hardware"]),
            "csi_error": CsiError(**settings["csi_error"]),
            "element_gain_dbi": settings["element_gain_dbi"],
            "places": places,
            "demand": self.demand,
            "terminal": settings.get("terminal"),
        }
        if not self.is_fleet:
            return CSI(**fields, noise_w=noise_w, power_w=power_w, **shared)
        assert places is not None
        ones = fields["y"].new_ones
        noise_w = noise_w * ones(places.users.shape[:2])
        power_w = power_w * ones(places.satellites.shape[:2])
        return Fleet(**fields, noise_w=noise_w, power_w=power_w, **shared)

    def load_dense(self) -> tuple[CSI, np.ndarray]:
        """All its links as one cluster, and whether each may serve, [drop, user, satellite]."""
        system: Any = self.load()
        if not self.is_fleet:
            return system, system.link_gain.numpy() > 0
        every = torch.arange(system.num_users), torch.arange(system.num_satellites)
        may_serve = system.cluster(*every).link_gain.numpy() > 0
        return system.replace(may_serve=True).cluster(*every), may_serve


@functools.cache
def _index() -> dict[str, Any]:
    files = (json.loads(file.read_text(encoding="utf-8")) for file in FOLDER.glob("*.json"))
    return {track: listed for file in files for track, listed in file.items()}


def cases_of(track: str) -> list[Case]:
    """A track's cases. Times and FLOPs are taken on the first."""
    listed = _index()[check_choice("a track", track, TRACK_NAMED)]
    return [Case(track, name, **fields) for name, fields in listed.items()]


def checked_tracks(tracks: str | Sequence[str]) -> list[str]:
    """Each of them once, in the usual order."""
    given = [tracks] if isinstance(tracks, str) else list(tracks)
    if not given:
        raise InputError(f"tracks must name at least one of {', '.join(TRACK_NAMED)}")
    chosen = {check_choice("a track", track, TRACK_NAMED) for track in given}
    return [track for track in TRACK_NAMED if track in chosen]


def cases(track: str) -> dict[str, CSI | Fleet]:
    """A track's frozen cases, by name. Do not train on them, nor choose a model by them.

    Args:
        track: ``paper``, ``sizes``, ``anywhere`` or ``imperfect``, which hold clusters; ``fleet``
            or ``real``; or ``max_min``, ``min_power``, ``met_demand`` or ``terminals``, with both.

    Example:
        >>> cases("paper")["paper_35dbm"]
        CSI(drops=32, users=48, satellites=5, array=(10, 10))
    """
    return {case.name: case.load() for case in cases_of(track)}
