"""Warnings of zones that may protect less ground, or other ground, than their author meant."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from satprecode._utils.errors import warn
from satprecode.flux import samples
from satprecode.flux.zones import Zone
from satprecode.io.import_report import listed
from satprecode.scenario.geometry import EARTH_RADIUS_M, Array
from satprecode.scenario.ground_points import earth_places
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.system.hardware import Hardware
from satprecode.system.places import unit

# A zone is among the users if it is within this distance of one, and far from them beyond twice it.
_NEAR_M = 400e3


def _names(zones: Sequence[Zone]) -> str:
    return f"the zone{'s' * (len(zones) > 1)} {listed(repr(zone.name) for zone in zones)}"


def _distances_m(shapes: np.ndarray, users: Array) -> Array:
    """The chord from each shape to the nearest vertical, or ∞ for one that leaves the map."""
    points, owner = shapely.get_coordinates(shapely.segmentize(shapes, 1), return_index=True)
    distance = np.full(len(shapes), np.inf)
    np.minimum.at(distance, owner, KDTree(users).query(samples.verticals(*points.T))[0])
    for index in np.flatnonzero(shapely.area(shapes) > 1):
        distance[index] *= not samples.holds(shapes[index], users).any()
    distance[owner[np.abs(points[:, 1]) > 90]] = np.inf
    return distance * EARTH_RADIUS_M


def warn_if_swapped(zones: Sequence[Zone], users: Array) -> None:
    """Warn if the zones that are far from the users would be among them, were they swapped.

    Args:
        users: their verticals, [user, 3].
    """
    shapes = np.array([zone.shape for zone in zones], object)
    far = np.flatnonzero(_distances_m(shapes, users) > 2 * _NEAR_M)
    if not len(far):
        return
    swapped = shapely.transform(shapes[far], lambda points: points[:, ::-1])
    comes_near = _distances_m(swapped, users) < _NEAR_M
    # Among the world's countries, some always come near by chance.
    if comes_near.all() or (comes_near.any() and len(far) == len(zones)):
        note = (
            f"{_names([zones[index] for index in far[comes_near]])}: far from all users, but among "
            "them if latitude and longitude are swapped; check their order in the file"
        )
        warn(note, stacklevel=4)


def are_in_view(zones: Sequence[Zone], satellites: Array) -> np.ndarray:
    """Whether any of these positions is above the horizon of each zone, on a round Earth."""
    if not len(satellites):
        return np.zeros(len(zones), bool)
    horizon = np.arccos(EARTH_RADIUS_M / np.linalg.norm(satellites, axis=1).max())
    shapes = np.array([zone.shape for zone in zones], object)
    return _distances_m(shapes, unit(satellites)) < 2 * np.sin(horizon / 2) * EARTH_RADIUS_M


def warn_if_certain(hardware: Hardware, confidence: float | None) -> None:
    if confidence is not None and not hardware.has_errors:
        note = (
            "flux_confidence has no effect, as the hardware has no errors: the limits always hold"
        )
        warn(note, stacklevel=4)


def warn_before_precoding(
    system: CSI | Fleet, zones: Sequence[Zone], confidence: float | None
) -> None:
    warn_if_swapped(zones, earth_places(system).up[system.present.numpy(force=True)])
    warn_if_certain(system.hardware, confidence)


def warn_of_unreached(zones: Sequence[Zone], reached: np.ndarray) -> None:
    """``reached`` tells for each zone whether any power arrives there."""
    if unreached := [zone for zone, own in zip(zones, reached, strict=True) if not own]:
        note = f"{_names(unreached)}: no satellite sends there, so check the coordinates"
        warn(note, stacklevel=4)
