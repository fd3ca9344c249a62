"""The links from a fleet's satellites to points of the ground, such as protected ones."""

import numpy as np
import torch
from scipy.spatial import KDTree

from satprecode._utils.errors import InputError
from satprecode.scenario.geometry import EARTH_RADIUS_M, Array, surface_point
from satprecode.scenario.visibility import VisibleLinks, link_directions, visible_links
from satprecode.system.csi import CSI
from satprecode.system.element import element_factor
from satprecode.system.fleet import Fleet
from satprecode.system.places import Places
from satprecode.system.protection import Protection

_LINK_BYTES = 120
_MOST_PAIRS = 4_000_000


def earth_places(fleet: CSI | Fleet) -> Places:
    """The fleet's positions, if they are on the Earth."""
    if fleet.places is None or fleet.places.flattening is None:
        has = "none" if fleet.places is None else "them in a local frame"
        raise InputError(
            "a flux density needs the satellites' and users' positions, Earth-fixed or by latitude "
            f"and longitude, and this input has {has}; give user_position and satellite_position"
        )
    return fleet.places


def footprint_m(fleet: Fleet) -> float:
    """The distance from a beam's peak to its first null, below one of the lowest satellites."""
    heights = np.linalg.norm(earth_places(fleet).satellites, axis=-1) - EARTH_RADIUS_M
    width = 1 / max(max(fleet.array) * fleet.hardware.spacing, 1)
    return float(max(np.quantile(heights, 0.02), 1e5) * width)


def _on_the_ground(places: Places, up: Array) -> Array:
    """The positions of these verticals. A sphere has the radius at which its users stand."""
    assert places.flattening is not None
    if places.flattening:
        return surface_point(up, places.flattening)
    return up * float(np.median(np.linalg.norm(places.users[0, :1000], axis=-1)))


def _in_view(ground: Places) -> VisibleLinks:
    """The links above the horizon. Unless the pairs are very many, trying all is the quickest."""
    satellites, points, up = ground.satellites[0], ground.users[0], ground.up[0]
    if len(satellites) * len(points) > _MOST_PAIRS:
        parts = visible_links(ground, 0, _LINK_BYTES)
        return VisibleLinks(*map(np.concatenate, zip(*parts, strict=True)))
    is_above = satellites @ up.T > (points * up).sum(1)
    satellite, point = np.nonzero(is_above)
    return link_directions(ground, 0, satellite, point)


def links_to(fleet: Fleet, up: Array, limit: Array | float = 1.0) -> Protection:
    """From the satellites of one drop to the points with the verticals ``up`` [point, 3].

    Flux densities count over each point's ``limit``, in W/m²/MHz.
    """
    places = earth_places(fleet)
    assert fleet.element_gain_dbi is not None
    seen = _in_view(places._replace(users=_on_the_ground(places, up)[None], up=up[None]))
    peak = 10 ** (fleet.element_gain_dbi / 10) * fleet.num_antennas / (places.bandwidth_hz / 1e6)
    gain = peak / (4 * np.pi * seen.range_m**2) / np.broadcast_to(limit, len(up))[seen.user]
    fields = (seen.satellite, seen.user, seen.y, seen.x, gain, np.ones(len(up)))
    links = Protection(*(torch.from_numpy(field).to(fleet.device) for field in fields))
    element = element_factor(fleet.hardware.element, fleet.element_gain_dbi, links.y, links.x)
    return links._replace(gain=links.gain * element)


def protection_at(fleet: Fleet, up: Array, limit: Array | float) -> Protection | None:
    """`links_to` for a scheme. None if no satellite sees any of the points."""
    if not len(up) or not len((links := links_to(fleet, up, limit)).point):
        return None
    half_a_beam = footprint_m(fleet) / 2 / EARTH_RADIUS_M
    crowd = KDTree(up).query_ball_point(up, half_a_beam, return_length=True)
    return links._replace(crowd=torch.from_numpy(crowd).to(links.gain))
