"""Real satellites, propagated from their element sets by SGP4, over the WGS 84 Earth."""

import hashlib
import math
import threading
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray
from sgp4.propagation import gstime

from satprecode._utils.checks import check_number
from satprecode._utils.errors import InputError, warn
from satprecode.scenario.geometry import WGS84_FLATTENING, Array, turn_about_pole
from satprecode.system.places import unit

_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)
JULIAN_DATE_OF_ORIGIN = 2433281.5
_STALE_DAYS = 7
_MIN_ALTITUDE_KM = 150
# How far from the orbit of its epoch a satellite may be before SGP4's drag terms have run away.
_MAX_DRIFT_KM = 150
# Two sets of one satellite put it this near to one place, and a little further each day between
# them.
_SAME_PLACE_KM = 20
_DRIFT_KM_PER_DAY = 200
_COMPARABLE_DAYS = 2
_SAME_EPOCH_DAYS = 0.01
_MAX_TILT_CHANGE_RAD = 0.05
# Keeps the time linear where thousands of satellites share one number.
_MOST_COMPARED = 8


def days_since_origin(time: datetime) -> float:
    """SGP4's time scale."""
    return (time - _ORIGIN) / timedelta(days=1)


class ElementSet(NamedTuple):
    """Plain numbers, because a ``Satrec`` cannot be pickled for another process.

    Attributes:
        name: the satellite's.
        catalogue: what tells it from others.
        epoch: in days since SGP4's origin.
        orbit: B*, eccentricity, argument of perigee, inclination, mean anomaly, mean motion and
            ascending node, in radians and minutes.
    """

    name: str
    catalogue: str
    epoch: float
    orbit: tuple[float, ...]

    def record(self) -> Satrec:
        record = Satrec()
        record.sgp4init(WGS72, "i", 0, self.epoch, self.orbit[0], 0.0, 0.0, *self.orbit[1:])
        return record


def _propagate(records: SatrecArray, day: float) -> tuple[Array, Array, Array]:
    """Error codes, and positions and velocities in km and km/s in the TEME frame."""
    error, position, velocity = records.sgp4(np.array([JULIAN_DATE_OF_ORIGIN]), np.array([day]))
    return error[:, 0], position[:, 0], velocity[:, 0]


def _plausible(elements: Sequence[ElementSet], days: Sequence[float]) -> np.ndarray:
    """Stale elements give an error code, or an absurd position without one."""
    records = [element.record() for element in elements]
    earth = records[0].radiusearthkm
    perigee, apogee = np.array([(record.altp, record.alta) for record in records]).T * earth
    good = np.array([record.error == 0 for record in records])
    for day in days:
        error, position, _ = _propagate(SatrecArray(records), day)
        altitude = np.linalg.norm(position, axis=-1) - earth
        lowest = np.maximum(perigee - _MAX_DRIFT_KM, _MIN_ALTITUDE_KM)
        good &= (error == 0) & (altitude > lowest) & (altitude < apogee + _MAX_DRIFT_KM)
    return good


def _are_one_satellite(first: ElementSet, second: ElementSet) -> bool:
    """For two sets of one catalogue number. Planned constellations use a number many times."""
    days = abs(first.epoch - second.epoch)
    if abs(first.orbit[3] - second.orbit[3]) > _MAX_TILT_CHANGE_RAD:
        return False
    if days > _COMPARABLE_DAYS or (days > _SAME_EPOCH_DAYS and first.name == second.name):
        return True
    here, there = (
        one.record().sgp4(JULIAN_DATE_OF_ORIGIN, first.epoch)[1] for one in (first, second)
    )
    return not math.dist(here, there) > _SAME_PLACE_KM + _DRIFT_KM_PER_DAY * days


def _one_set_each(elements: Sequence[ElementSet], day: float) -> list[ElementSet]:
    """For each satellite, the set nearest in time."""
    kept: dict[str, list[ElementSet]] = {}
    # Of sets that are equally near, the last in the file comes first.
    for element in sorted(elements, key=lambda element: -abs(element.epoch - day))[::-1]:
        others = kept.setdefault(element.catalogue, [])
        if not any(_are_one_satellite(other, element) for other in others[-_MOST_COMPARED:]):
            others.append(element)
    return [element for number in sorted(kept) for element in sorted(set(kept[number]))]


class RealConstellation:
    """The satellites that can be propagated over a window of time. See `read_constellation`."""

    flattening = WGS84_FLATTENING

    def __init__(
        self,
        elements: Sequence[ElementSet],
        time: datetime | None = None,
        window_minutes: float = 0.0,
        label: str = "the constellation",
    ) -> None:
        minutes = check_number("constellation.window_minutes", window_minutes, 0, 43_200)
        self._window = minutes / 1440
        self._label = label
        epoch = float(np.median([element.epoch for element in elements]))
        self._start = epoch if time is None else days_since_origin(time)
        self.time = _ORIGIN + timedelta(days=self._start)
        unique = _one_set_each(elements, self._start)
        good = _plausible(unique, [self._start, self._start + self._window])
        self.elements = [element for element, keep in zip(unique, good, strict=True) if keep]

        self.names = [element.name for element in self.elements]
        when = f"{self.time:%Y-%m-%d %H:%M} UTC"
        if not self.elements:
            raise InputError(
                f"{label}: no satellite is in orbit at {when}, {abs(self._start - epoch):.0f} days "
                "from its epoch"
            )
        since = self._start - np.array([element.epoch for element in self.elements])
        age = np.maximum(abs(since), abs(since + self._window))
        notes = []
        if stale := (age > _STALE_DAYS).sum():
            notes.append(
                f"{when} is up to {age.max():.0f} days from the elements' epoch, and over "
                f"{_STALE_DAYS} for {stale} of {len(age)} satellites, such as "
                f"{self.names[age.argmax()]}, so their positions are unreliable"
            )
        if not good.all():
            notes.append(f"{(~good).sum()} of {len(good)} satellites are left out as implausible")
        if notes:
            warn(f"{label}: {'; '.join(notes)}", stacklevel=3)
        tilt = np.degrees(np.median([element.orbit[3] for element in self.elements]))
        self.max_latitude_deg = float(min(tilt, 180 - tilt))
        self._digest = hashlib.sha256(repr(self.elements).encode()).hexdigest()[:16]
        self._prepare()

    def _prepare(self) -> None:
        self._records = SatrecArray([element.record() for element in self.elements])
        self._lock = threading.Lock()  # SGP4 writes into its records as it propagates.
        self._at_start = self._state(self._start)

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k not in ("_records", "_lock", "_at_start")}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._prepare()

    def __len__(self) -> int:
        return len(self.elements)

    def __repr__(self) -> str:
        return f"RealConstellation({self._digest}, {self.time.isoformat()}, {self._window} days)"

    def state(self, fraction: float) -> tuple[Array, Array]:
        """Positions and inertial flight directions [satellite, 3] at a fraction of the window."""
        day = self._start + fraction * self._window
        return self._state(day) if self._window else self._at_start

    def during(self, time: datetime, window_minutes: float) -> "RealConstellation":
        """These satellites over another window, checked again for it."""
        return RealConstellation(self.elements, time, window_minutes, self._label)

    def state_after(self, seconds: float) -> tuple[Array, Array]:
        """The same at a time after the window's start."""
        return self._state(self._start + seconds / 86_400)

    def _state(self, day: float) -> tuple[Array, Array]:
        with self._lock:
            _, position, velocity = _propagate(self._records, day)
        # UTC stands in for UT1, which moves the ground by at most 420 m.
        turned = gstime(JULIAN_DATE_OF_ORIGIN + day)
        return turn_about_pole(position * 1e3, turned), turn_about_pole(unit(velocity), turned)
