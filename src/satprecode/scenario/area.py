"""Simulated fleets: all satellites of a constellation over an area, or over the globe."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from satprecode._utils import limits
from satprecode._utils.checks import check_flag, check_int, check_number
from satprecode._utils.errors import InputError
from satprecode._utils.seeding import generator
from satprecode.scenario import Region, Scenario
from satprecode.scenario.geometry import EARTH_RADIUS_M, Array, places_of, vertical
from satprecode.scenario.visibility import VisibleLinks, fleet_at
from satprecode.system.fleet import Fleet
from satprecode.system.places import Places, unit


@dataclass(frozen=True)
class Area:
    """Users in the scenario's region, and every satellite above that region.

    Attributes:
        scenario: the orbits, the region, the arrays and the channel. Its numbers of users and
            satellites do not count here.
        users_per_satellite: the load; the paper's is about 10.
        num_users: a fixed number of users, in place of that load.
        globe: whether the users spread evenly over all latitudes of the orbits, in place of the
            region, and all satellites take part.

    Example:
        >>> Area(Scenario(region=Region(1000)), num_users=100).sample().num_users
        100
    """

    scenario: Scenario = field(default_factory=lambda: Scenario(region=Region(2500)))
    users_per_satellite: float = 10.0
    num_users: int | None = None
    globe: bool = False

    def __post_init__(self) -> None:
        check_number("users_per_satellite", self.users_per_satellite, 1e-3, 1e5)
        check_flag("globe", self.globe)
        if self.num_users is not None:
            check_int("num_users", self.num_users, 1, limits.MAX_FLEET_USERS)

    def sample(self, seed: int = 0) -> Fleet:
        """One moment of the fleet. It is never one that a network was trained on."""
        return self.moment(0, "eval", seed)

    def moment(self, index: int, split: str, seed: int) -> Fleet:
        """A moment by number. It depends on its number, the split and the seed alone."""
        rng = generator(check_int("seed", seed), f"{split}/area", index)

        def channel(drop: int, seen: VisibleLinks) -> dict[str, Array]:
            normal = rng.standard_normal((len(seen.user), 2))
            gain_db, k_factor_db = self.scenario.large_scale(seen.range_m, seen.elevation, normal)
            return {"gain_db": gain_db, "k_factor_db": k_factor_db}

        places = self._places(rng)
        demand = self.scenario.demand
        drawn = demand and demand.draw(places.users.shape[1], [index], f"{split}/area", seed)
        return fleet_at(places, self.scenario, channel, demand=drawn)

    def _places(self, rng: np.random.Generator) -> Places:
        orbits, region = self.scenario.constellation, self.scenario.region
        positions, headings = orbits.state(rng.random())
        if not self.globe:
            centre = region.centre(rng, orbits.max_latitude_deg)
            above = unit(positions) @ centre
            inside = above >= min(np.cos(region.radius_km * 1e3 / EARTH_RADIUS_M), above.max())
            positions, headings = positions[inside], headings[inside]
        count = self.num_users or max(round(self.users_per_satellite * len(positions)), 1)
        limits.check_fleet(count, len(positions))
        if self.globe:
            north, east = rng.uniform(-1, 1, (2, count))
            reach = np.sin(np.radians(max(orbits.max_latitude_deg, 1)))
            up = vertical(np.arcsin(north * reach), np.pi * east)
        else:
            up = region.users_around(centre, rng, count)
        bandwidth_hz = self.scenario.link_budget.bandwidth_hz
        return places_of(up[None], positions[None], headings[None], orbits.flattening, bandwidth_hz)

    def variant(self, **changes: Any) -> "Area":
        """A copy with other settings: its own, ``radius_km``, or the scenario's."""
        own = {
            n: changes.pop(n) for n in ("users_per_satellite", "num_users", "globe") if n in changes
        }
        if "num_satellites" in changes:
            raise InputError("an area has all the satellites above it; change its radius_km")
        if "radius_km" in changes:
            changes["region"] = dataclasses.replace(
                self.scenario.region, radius_km=changes.pop("radius_km")
            )
        return dataclasses.replace(self, scenario=self.scenario.variant(**changes), **own)
