"""Whether a file's positions can be those of handsets and satellites."""

import numpy as np

from satprecode.io.channels.fields import ChannelData
from satprecode.scenario.geometry import Array
from satprecode.system.places import Places, unit

# A point this far from the origin is on or near the ground of an Earth-fixed frame.
GROUND_M = (6.33e6, 6.48e6)
_ALTITUDES_M = (150e3, 40_000e3)
_HIGHEST_OVER_A_PLANE_M = 2_500e3
_ESCAPE_M_S = 11_200
_STEEPEST_DEG = 45
_LOW_ELEVATION_DEG = 5
_USERS_SAMPLED = 100


def check_coordinates(data: ChannelData, users: Array, satellites: Array) -> None:
    """Refuse x, y and z that are something else, which a local frame would take in silence."""
    fields = data.fields
    radius = np.linalg.norm(users, axis=-1) * 1e3
    if "user_x" in fields and ((radius > GROUND_M[0]) & (radius < GROUND_M[1])).all():
        raise data.report.error(
            "the users' positions seem to be Earth-fixed, in kilometres; they must "
            "be in metres, or be named like user_position_km or user_x_km"
        )
    flat = np.abs(np.concatenate([users, satellites], 1)[..., :2])
    if "satellite_x" in fields and flat.max() <= 360 and satellites[..., :2].any():
        raise data.report.error(
            "the positions seem to be latitude, longitude and altitude, but must be "
            "x, y and z in metres; give those as user_latitude_deg, user_longitude_deg and so on"
        )


def _span(height: Array) -> str:
    return f"{height.min() / 1e3:,.0f} to {height.max() / 1e3:,.0f} km"


def _degrees(sine: Array) -> float:
    return float(np.degrees(np.arcsin(sine.clip(-1, 1))))


def _warn_of_doubts(data: ChannelData, places: Places, height: Array) -> None:
    fields, warn = data.fields, data.report.warn
    highest = _HIGHEST_OVER_A_PLANE_M if places.flattening is None else _ALTITUDES_M[1]
    if height.min() < _ALTITUDES_M[0] or height.max() > highest:
        warn(f"the satellites are {_span(height)} up; are all positions in one frame and one unit?")
    for who in ("user", "satellite"):
        if f"{who}_latitude_deg" in fields:
            north, east = (np.abs(fields[f"{who}_{n}itude_deg"]) for n in ("lat", "long"))
            is_small = np.nanmax(north) <= np.pi / 2 and np.nanmax(east) <= 2 * np.pi
            if is_small and np.nanmin(north) > 0:
                warn(
                    f"the {who}s' latitudes and longitudes are read as degrees, but are small "
                    f"enough for radians; if they are, name them {who}_lat_rad and {who}_lon_rad"
                )
                break
    if "satellite_vx" in fields:
        climb = _degrees(np.abs((unit(places.heading) * places.nadir).sum(-1)).max())
        if climb > _STEEPEST_DEG:
            warn(
                f"a satellite's velocity is {climb:.0f}° off the horizontal; is it in the "
                "positions' frame?"
            )
        if (speed := np.linalg.norm(places.heading, axis=-1).max()) > _ESCAPE_M_S:
            warn(f"a satellite flies at {speed / 1e3:,.0f} km/s; is that field a velocity?")
    some = slice(None, None, -(-places.users.shape[1] // _USERS_SAMPLED))
    towards = unit(places.satellites[0] - places.users[0, some, None])
    best = _degrees(np.median((towards * places.up[0, some, None]).sum(-1).max(1)))
    if 0 < best < _LOW_ELEVATION_DEG:
        warn(f"half of the users see no satellite above {best:.1f}°; are both of one moment?")


def report_on_places(data: ChannelData, places: Places, height: Array) -> None:
    """Name what was assumed in the file's report, and warn of what physics speaks against."""
    local = places.flattening is None
    frame = "a local frame with z up" if local else "an Earth-fixed frame"
    if places.flattening == 0:
        radius_km = np.median(np.linalg.norm(places.users, axis=-1)) / 1e3
        frame += f", with the users on a sphere of {radius_km:,.0f} km and not on WGS 84"
    notes = data.report.notes
    notes += [frame, f"satellites {_span(height)} up"]
    if "satellite_vx" not in data.fields:
        notes.append(f"no velocity, so the arrays' x axes point {'along +x' if local else 'east'}")
    _warn_of_doubts(data, places, height)
