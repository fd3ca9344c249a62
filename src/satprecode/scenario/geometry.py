"""Points on the Earth, and what a satellite's array sees of them. Lengths are in metres."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from satprecode._utils.checks import check_fields, check_int, check_number, checked
from satprecode._utils.errors import InputError
from satprecode.system.places import Places, array_axes, unit

Array = NDArray[np.float64]

EARTH_RADIUS_M = 6_378_137.0
WGS84_FLATTENING = 1 / 298.257223563


class Constellation(Protocol):
    """Satellites in the Earth-fixed frame."""

    @property
    def flattening(self) -> float:
        """Of the Earth that goes with these orbits: 0 for a sphere."""

    @property
    def max_latitude_deg(self) -> float:
        """The latitude up to which random regions are drawn."""

    def __len__(self) -> int: ...

    def state(self, fraction: float) -> tuple[Array, Array]:
        """Positions and inertial flight directions [satellite, 3], ``fraction`` into the period."""


@dataclass(frozen=True)
class Region:
    """The disc of users. Without a latitude and longitude each drop has a random centre.

    Attributes:
        towns: how many towns each drop has, at random places in the disc.
        town_share: the share of the users who then live in one.
        town_radius_km: their standard deviation from its centre, northwards and eastwards.
    """

    radius_km: float = checked(800.0, check_number, 0, 10_000)
    latitude_deg: float | None = checked(None, check_number, -90, 90)
    longitude_deg: float | None = checked(None, check_number, -180, 360)
    _: KW_ONLY
    towns: int = checked(0, check_int, 0, 10_000)
    town_share: float = checked(0.5, check_number, 0, 1)
    town_radius_km: float = checked(20.0, check_number, 0, 1000)

    def __post_init__(self) -> None:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise InputError("region.latitude_deg and region.longitude_deg must be given together")
        check_fields(Region, self, "region.")

    def draw(
        self, rng: np.random.Generator, users: int, max_latitude_deg: float
    ) -> tuple[Array, Array]:
        """The vertical at the centre [3] and at the users [user, 3], uniform or in towns."""
        centre = self.centre(rng, max_latitude_deg)
        return centre, self.users_around(centre, rng, users)

    def centre(self, rng: np.random.Generator, max_latitude_deg: float) -> Array:
        north, east = rng.uniform(-1, 1, 2)
        if self.latitude_deg is None or self.longitude_deg is None:
            return vertical(np.arcsin(north * np.sin(np.radians(max_latitude_deg))), np.pi * east)
        return vertical(*np.radians([self.latitude_deg, self.longitude_deg]))

    def users_around(self, centre: Array, rng: np.random.Generator, users: int) -> Array:
        places = self.around(centre, *rng.random((users, 2)).T)
        if self.towns:
            towns = self.around(centre, *rng.random((self.towns, 2)).T)
            dwellers = np.diff(np.floor(np.arange(users + 1) * self.town_share)) > 0
            home = towns[rng.integers(self.towns, size=dwellers.sum())]
            offset = rng.normal(0, self.town_radius_km * 1e3 / EARTH_RADIUS_M, home.shape)
            places[dwellers] = unit(home + offset)
        return places

    def around(self, centre: Array, area: Array, turn: Array) -> Array:
        """Verticals [place, 3] that enclose a share ``area`` of the disc, at bearings in turns."""
        latitude, longitude = np.radians(latitude_longitude(centre))
        north = vertical(latitude + np.pi / 2, longitude)
        east = vertical(0, longitude + np.pi / 2)
        cosine = 1 - area[:, None] * (1 - np.cos(self.radius_km * 1e3 / EARTH_RADIUS_M))
        angle = 2 * np.pi * turn[:, None]
        bearing = np.cos(angle) * north + np.sin(angle) * east
        return cosine * centre + np.sqrt(1 - cosine**2) * bearing


def vertical(latitude: ArrayLike, longitude: ArrayLike) -> Array:
    """The upward unit vector [..., 3] at a geodetic latitude and longitude, in radians."""
    ring = np.cos(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], -1)


def surface_point(up: Array, flattening: float) -> Array:
    """The point of the Earth's ellipsoid whose vertical is ``up`` [..., 3]."""
    squash = (1 - flattening) ** 2
    radius = EARTH_RADIUS_M / np.sqrt(1 - (1 - squash) * up[..., 2:] ** 2)
    return radius * up * np.array([1, 1, squash])


def latitude_longitude(vector: Array) -> tuple[Array, Array]:
    """The direction of ``vector`` [..., 3], in degrees."""
    x, y, z = np.moveaxis(vector, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def point_below(position: Array, flattening: float) -> tuple[Array, Array]:
    """The geodetic latitude and the longitude under ``position`` [..., 3], in degrees."""
    up = unit(position)
    for _ in range(4):
        ground = surface_point(up, flattening)
        height = np.linalg.norm(position - ground, axis=-1, keepdims=True)
        up = unit((position - height * up) * [1, 1, (1 - flattening) ** -2] + height * up)
    return latitude_longitude(up)


def turn_about_pole(vector: Array, angle: float) -> Array:
    """Express inertial vectors [..., 3] in the frame of an Earth that has turned by ``angle``."""
    cos, sin = np.cos(angle), np.sin(angle)
    return vector @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


class LinkGeometry(NamedTuple):
    """Each [drop, user, satellite]; angles in radians."""

    range_m: Array
    elevation: Array
    theta_x: Array
    theta_y: Array


def places_of(
    up: Array, satellites: Array, headings: Array, flattening: float, bandwidth_hz: float
) -> Places:
    """For users on the ground at the verticals ``up``, and arrays that face the Earth's centre."""
    users = surface_point(up, flattening)
    return Places(users, up, satellites, -unit(satellites), headings, flattening, bandwidth_hz)


def link_geometry(
    users: Array, up: Array, satellites: Array, nadir: Array, heading: Array
) -> LinkGeometry:
    """For users and their verticals [drop, user, 3], and satellites [drop, satellite, 3]."""
    offset = users[:, :, None] - satellites[:, None]
    look = unit(offset)
    axes = (*array_axes(nadir, heading), nadir)
    u_x, u_y, u_z = ((look * axis[:, None]).sum(-1) for axis in axes)
    return LinkGeometry(
        range_m=np.linalg.norm(offset, axis=-1),
        elevation=np.arcsin(np.clip(-(look * up[:, :, None]).sum(-1), -1, 1)),
        theta_x=np.arctan2(u_z, u_x),
        theta_y=np.arccos(np.clip(u_y, -1, 1)),
    )


@dataclass(frozen=True, eq=False)
class Layout:
    """Where everything is in a batch of drops, in the Earth-fixed frame.

    Attributes:
        centre: [drop, 3], the vertical at the region's centre.
        user_up: [drop, user, 3], the vertical at each user.
        satellites: [drop, satellite, 3], nearest to the centre first.
        headings: [drop, satellite, 3], the direction of inertial flight.
        time: [drop], as a fraction of the constellation's period.
        flattening: the Earth's flattening.
        chosen: [drop, satellite], their numbers in the constellation.
    """

    centre: Array
    user_up: Array
    satellites: Array
    headings: Array
    time: Array
    flattening: float
    chosen: np.ndarray | None = None

    def places(self, bandwidth_hz: float) -> Places:
        ends = self.user_up, self.satellites, self.headings
        return places_of(*ends, self.flattening, bandwidth_hz)

    def links(self) -> LinkGeometry:
        """Range, elevation and the angles at arrays with z to nadir and x along the flight."""
        users = surface_point(self.user_up, self.flattening)
        nadir = -unit(self.satellites)
        return link_geometry(users, self.user_up, self.satellites, nadir, self.headings)
