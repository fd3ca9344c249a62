"""From positions to links: who stands above whose horizon, without trying every pair."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree

from satprecode._utils import limits
from satprecode._utils.errors import warn
from satprecode._utils.segments import starts_of
from satprecode.scenario import Scenario
from satprecode.scenario.geometry import Array
from satprecode.system.base import dbm_to_watt
from satprecode.system.csi_error import sections_of
from satprecode.system.fleet import Fleet
from satprecode.system.places import Places, array_axes, unit

# A vertical leans up to 0.2° from the line to the Earth's centre.
_LEAN_RAD = 0.005
_LINKS_AT_ONCE = 200_000

# An antenna that covers the whole sky has no more gain than this.
_MOST_UNDIRECTED_GAIN_DBI = 6.0


class VisibleLinks(NamedTuple):
    """Some links, sorted by satellite and then by user, with the direction cosines at the array."""

    satellite: np.ndarray
    user: np.ndarray
    range_m: Array
    elevation: Array
    y: Array
    x: Array


def link_directions(
    places: Places, drop: int, satellite: np.ndarray, user: np.ndarray, visible_only: bool = True
) -> VisibleLinks:
    """Those of the given links that are above the horizon, or all of them."""
    offset = places.users[drop].take(user, 0) - places.satellites[drop].take(satellite, 0)
    range_m = np.sqrt(np.einsum("li,li->l", offset, offset))
    sine = -np.einsum("li,li->l", offset, places.up[drop].take(user, 0)) / range_m
    own = slice(satellite[0], satellite[-1] + 1) if len(satellite) else slice(0, 0)
    x, y = (
        np.einsum("li,li->l", offset, axis.take(satellite - own.start, 0)) / range_m
        for axis in array_axes(places.nadir[drop, own], places.heading[drop, own])
    )
    found = (satellite, user, range_m, np.arcsin(sine.clip(-1, 1)), y, x)
    return VisibleLinks(*(field[sine > 0] if visible_only else field for field in found))


def visible_links(
    places: Places, drop: int = 0, bytes_per_link: float = limits.FLEET_LINK_BYTES
) -> Iterator[VisibleLinks]:
    """All links above the horizon, a few satellites at a time. Refuses more than fit in memory."""
    users, satellites = places.users[drop], places.satellites[drop]
    if places.flattening is None or len(users) * len(satellites) <= _LINKS_AT_ONCE:
        tree = None
        counts = np.full(len(satellites), len(users))
    else:
        lowest = np.linalg.norm(users, axis=1).min() / np.linalg.norm(satellites, axis=1)
        chord = 2 * np.sin((np.arccos(lowest.clip(0, 1)) + _LEAN_RAD) / 2)
        tree, below = KDTree(unit(users)), unit(satellites)
        counts = tree.query_ball_point(below, chord, return_length=True)
    job = f"a fleet of {len(satellites):,} satellites and {counts.sum():,} links"
    limits.require_memory(bytes_per_link * counts.sum(), job, "take a smaller area")
    cuts = np.flatnonzero(np.diff(counts.cumsum() // _LINKS_AT_ONCE)) + 1
    for own in np.split(np.arange(len(satellites)), cuts):
        if tree is None:
            user = np.tile(np.arange(len(users)), len(own))
        else:
            lists = tree.query_ball_point(below[own], chord[own], return_sorted=True)
            user = np.concatenate([np.array(one, np.int64) for one in lists])
        yield link_directions(places, drop, own.repeat(counts[own]), user)


# For a drop and some of its links: their path gain and K-factor in dB, and optionally phase_var.
Channel = Callable[[int, VisibleLinks], dict[str, Array]]


def fleet_at(
    places: Places,
    model: Scenario,
    channel: Channel,
    links: Callable[[int], Iterator[VisibleLinks]] | None = None,
    **settings: Any,
) -> Fleet:
    """The fleet at these places, with the array, link budget and hardware of ``model``.

    Every satellite above a user's horizon reaches it, and one above the model's mask may serve.
    ``links`` gives a drop's links if they are not all that are in sight, and ``settings`` are
    fields of the fleet in place of the model's.
    """
    drops, users, satellites = *places.users.shape[:2], places.satellites.shape[1]
    limits.check_fleet(users, satellites)
    if satellites > 1 and model.link_budget.receive_gain_dbi > _MOST_UNDIRECTED_GAIN_DBI:
        warn(
            f"link_budget.receive_gain_dbi={model.link_budget.receive_gain_dbi:g} applies towards "
            "every satellite at once, which no dish does; for one, give a terminal"
        )
    parts: dict[str, list[np.ndarray]] = {}
    for drop in range(drops):
        for seen in links(drop) if links else visible_links(places, drop):
            given = channel(drop, seen)
            gain = model.link_budget.link_gain(given.pop("gain_db"), math.prod(model.array))
            fields = {
                "satellite": drop * satellites + seen.satellite,
                "user": drop * users + seen.user,
                "link_gain": gain,
                "k_factor": 10 ** (given.pop("k_factor_db") / 10),
                "y": seen.y,
                "x": seen.x,
                "may_serve": seen.elevation > np.radians(model.min_elevation_deg),
            }
            for name, value in (fields | given).items():
                parts.setdefault(name, []).append(value[gain > 0])
    lists = {name: torch.from_numpy(np.concatenate(parts.pop(name))) for name in list(parts)}
    like = lists["y"]
    defaults: dict[str, Any] = {
        "phase_var": model.phase_var,
        "bandwidth_hz": model.link_budget.bandwidth_hz,
        "noise_w": like.new_full((drops, users), model.link_budget.noise_w),
        "power_w": like.new_full((drops, satellites), dbm_to_watt(model.power_dbm)),
    }
    start = starts_of(lists.pop("satellite"), drops * satellites)
    defaults |= settings | lists
    return Fleet(
        start=start,
        **defaults,
        array=model.array,
        **sections_of(model),
        element_gain_dbi=model.link_budget.element_gain_dbi,
        places=places,
    )
