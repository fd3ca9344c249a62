"""From the positions of users and satellites to the angles at the arrays, and to gains."""

import dataclasses
from pathlib import Path

import numpy as np

from satprecode._utils.errors import InputError
from satprecode.io.channels.fields import ChannelData, is_given
from satprecode.io.channels.plausibility import GROUND_M, check_coordinates, report_on_places
from satprecode.scenario import Scenario
from satprecode.scenario.geometry import (
    WGS84_FLATTENING,
    Array,
    link_geometry,
    surface_point,
    vertical,
)
from satprecode.system.places import Places, unit

_MIN_HEIGHT_M = 50e3
# Positions that were stored in single precision are off by up to this much.
_ROUNDING_M = 5
_USUAL_RADII_M = (6_370_000, 6_371_000, 6_371_009, 6_378_000, 6_378_137, 6_400_000)
NOTHING_IN_VIEW = "no satellite is in view of any user; are latitude and longitude swapped?"


def _points(data: ChannelData, who: str) -> tuple[Array, bool]:
    """[drop, user or satellite, 3], and whether they were given by latitude and longitude."""
    fields = data.fields
    if f"{who}_x" in fields:
        return np.stack([fields[f"{who}_{axis}"] for axis in "xyz"], -1), False
    latitude = np.radians(fields[f"{who}_latitude_deg"])
    longitude = np.radians(fields[f"{who}_longitude_deg"])
    height = fields.get(f"{who}_altitude_m", 1e3 * fields.get(f"{who}_altitude_km", np.zeros(1)))
    up = vertical(latitude, longitude)
    if who == "user":
        height = np.nan_to_num(height)
    return surface_point(up, WGS84_FLATTENING) + height[..., None] * up, True


def _filled(path: Path, who: str, points: Array, ids: np.ndarray) -> Array:
    """Refuses a missing position, and puts what only pads a drop on its first point."""
    missing = np.isnan(points.sum(-1))
    if (missing & is_given(ids)).any():
        raise InputError(f"{path}: {who} {ids[missing & is_given(ids)][0]} has no whole position")
    return np.where(missing[..., None], points[:, :1], points)


def _is_on_a_sphere(users: Array) -> bool:
    """Whether the users stand on a sphere, as simple simulators put them, and not on WGS 84.

    The two differ by up to 21 km in height and 0.19° in latitude, which moves a null off its zone.
    """
    points = users.reshape(-1, 3)
    radius = np.linalg.norm(points, axis=1)
    up = unit(points * [1, 1, (1 - WGS84_FLATTENING) ** -2])
    height = radius - np.linalg.norm(surface_point(up, WGS84_FLATTENING), axis=1)
    if np.abs(height).max() < _ROUNDING_M:
        return False
    places = len(np.unique(height[:1000].round()))
    if np.ptp(radius) < _ROUNDING_M:
        is_usual = np.abs(radius[0] - np.array(_USUAL_RADII_M)).min() < 2 * _ROUNDING_M
        return bool(is_usual or (places > 2 and np.ptp(height) > 20 * _ROUNDING_M))
    # Users with altitudes of their own lie much closer to a sphere than to the ellipsoid.
    return bool(places > 20 and np.ptp(height) > 3000 and radius.std() < height.std() / 3)


def _frame(
    path: Path, users: Array, satellites: Array, by_latitude: bool
) -> tuple[Array, Array, Array, float | None, Array]:
    """The verticals, the nadirs, the direction east or along x, the Earth, and the heights."""
    radius = np.linalg.norm(users, axis=-1)
    on_earth = (radius > GROUND_M[0]) & (radius < GROUND_M[1])
    frame: tuple[Array, Array, Array, float | None]
    if on_earth.all():
        flattening = 0.0 if not by_latitude and _is_on_a_sphere(users) else WGS84_FLATTENING
        up = unit(users * [1, 1, (1 - flattening) ** -2])
        height = np.linalg.norm(satellites, axis=-1) - radius.min(1, keepdims=True)
        east = np.cross([0, 0, 1], satellites)
        east[~east.any(-1)] = (0, 1, 0)
        frame = up, -unit(satellites), east, flattening
    else:
        height = satellites[..., 2] - users[..., 2].max(1, keepdims=True)
        z, x = np.array([0.0, 0, 1]), np.array([1.0, 0, 0])
        frame = z + 0 * users, -z + 0 * satellites, x + 0 * satellites, None
        if on_earth.mean() > 0.5 or np.ptp(users[..., 2], 1).max() > 1e6:
            raise InputError(f"{path}: some users are not on the ground; are all in one frame?")
    if height.min() < _MIN_HEIGHT_M:
        raise InputError(
            f"{path}: a satellite is only {height.min():.0f} m above the users; positions must be "
            "in metres, and either Earth-fixed or in a local frame with z up"
        )
    return *frame, height


def places_in(data: ChannelData, model: Scenario) -> Places:
    """The file's positions in one frame, with the way in which each array is turned."""
    path, fields = data.path, data.fields
    (users, on_earth), (satellites, in_orbit) = (_points(data, w) for w in ("user", "satellite"))
    users = _filled(path, "user", users, data.ids.user)
    satellites = _filled(path, "satellite", satellites, data.ids.satellite)
    if in_orbit and not on_earth and np.linalg.norm(users, axis=-1).min() < GROUND_M[0]:
        raise data.report.error("with satellites by latitude, users must be Earth-fixed too")
    check_coordinates(data, users, satellites)
    up, nadir, heading, flattening, height = _frame(path, users, satellites, on_earth)
    if "satellite_vx" in fields:
        velocity = np.stack([fields[f"satellite_v{axis}"] for axis in "xyz"], -1)
        heading = _filled(path, "the velocity of satellite", velocity, data.ids.satellite)
        if not np.cross(nadir, heading).any(-1).all():
            raise data.report.error(
                "a satellite's velocity is zero or straight down, and so orients no array"
            )
    bandwidth_hz = model.link_budget.bandwidth_hz
    places = Places(users, up, satellites, nadir, heading, flattening, bandwidth_hz)
    report_on_places(data, places, height)
    return places


def with_angles(data: ChannelData, places: Places, model: Scenario) -> ChannelData:
    """The file with the four fields of a file of angles. ``model`` gives what it leaves out."""
    fields = dict(data.fields)
    links = link_geometry(*places[:5])
    listed = ~np.isneginf(fields.get("gain_db", np.zeros(1))) & np.ones(links.range_m.shape, bool)
    visible = links.elevation > np.radians(model.min_elevation_deg)
    means = model.large_scale(links.range_m, np.where(visible, links.elevation, 1.0), np.zeros(2))
    for name, mean in zip(("gain_db", "k_factor_db"), means, strict=True):
        given = fields.get(name, np.full(1, np.nan))
        fields[name] = np.where(np.isnan(given), mean, given)
    fields["gain_db"] = np.where(visible, fields["gain_db"], -np.inf)
    fields |= {"theta_x": links.theta_x, "theta_y": links.theta_y}
    if not (visible & listed).any():
        raise data.report.error(NOTHING_IN_VIEW)
    if hidden := (listed & ~visible).sum():
        empty = (~(visible & listed).any((1, 2))).sum()
        data.report.warn(
            f"{hidden} of {listed.sum()} links are at or below {model.min_elevation_deg:g}° of "
            f"elevation and carry nothing, which leaves {empty} of {len(visible)} drops empty"
        )
    return dataclasses.replace(data, fields=fields)
