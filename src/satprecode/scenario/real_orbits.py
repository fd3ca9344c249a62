"""Real satellites, propagated from their element sets by SGP4, over the WGS 84 Earth."""

import hashlib
import threading
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray
from sgp4.propagation import gstime

from satprecode.errors import InputError, SatprecodeWarning, check_number
from satprecode.scenario.geometry import Array, turn_about_pole

_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)
JULIAN_DATE_OF_ORIGIN = 2433281.5
_STALE_DAYS = 7
_MIN_ALTITUDE_KM = 150
# How far from the orbit of its epoch a satellite may be before SGP4's drag terms have run away.
_MAX_DRIFT_KM = 150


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


class RealConstellation:
    """The satellites that can be propagated over a window of time. See `read_constellation`."""

    flattening = 1 / 298.257223563

    def __init__(
        self,
        elements: Sequence[ElementSet],
        time: datetime | None = None,
        window_minutes: float = 0.0,
        label: str = "the constellation",
    ) -> None:
        self._window = (
            check_number("constellation.window_minutes", window_minutes, 0, 43_200) / 1440
        )
        epoch = float(np.median([element.epoch for element in elements]))
        self._start = epoch if time is None else days_since_origin(time)
        self.time = _ORIGIN + timedelta(days=self._start)
        # Of several sets for one satellite, the last to be written here is the nearest in time.
        by_age = sorted(elements, key=lambda element: -abs(element.epoch - self._start))
        unique = [element for _, element in sorted({e.catalogue: e for e in by_age}.items())]
        good = _plausible(unique, [self._start, self._start + self._window])
        self.elements = [element for element, keep in zip(unique, good, strict=True) if keep]

        age = max(abs(self._start - epoch), abs(self._start + self._window - epoch))
        when = f"{self.time:%Y-%m-%d %H:%M} UTC"
        if not self.elements:
            raise InputError(
                f"{label}: no satellite is in orbit at {when}, {age:.0f} days from its epoch"
            )
        notes = []
        if age > _STALE_DAYS:
            notes.append(
                f"{when} is {age:.0f} days from the elements' epoch, so positions are unreliable"
            )
        if not good.all():
            notes.append(f"{(~good).sum()} of {len(good)} satellites are left out as implausible")
        if notes:
            warnings.warn(f"{label}: {'; '.join(notes)}", SatprecodeWarning, stacklevel=3)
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
        return (
            self._state(self._start + fraction * self._window) if self._window else self._at_start
        )

    def _state(self, day: float) -> tuple[Array, Array]:
        with self._lock:
            _, position, velocity = _propagate(self._records, day)
        # UTC stands in for UT1, which moves the ground by at most 420 m.
        turned = gstime(JULIAN_DATE_OF_ORIGIN + day)
        heading = velocity / np.linalg.norm(velocity, axis=-1, keepdims=True)
        return turn_about_pole(position * 1e3, turned), turn_about_pole(heading, turned)
