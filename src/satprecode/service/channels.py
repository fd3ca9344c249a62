"""From where the satellites are to the links of all terminals.

Every random draw belongs to a link, a satellite or a moment, and never to a scheme.
"""

import functools
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.seeding import torch_seed
from satprecode._utils.segments import top_of_each
from satprecode.rates.draws import Errors, draw_errors
from satprecode.scenario import Scenario
from satprecode.scenario.blockage import SURROUNDINGS
from satprecode.scenario.channel_models import CHANNEL_MODELS
from satprecode.scenario.geometry import Array, places_of
from satprecode.scenario.visibility import VisibleLinks, fleet_at, link_directions, visible_links
from satprecode.service import draws
from satprecode.service.handover import Handover, Serving
from satprecode.service.settings import Service
from satprecode.service.snapshot import Snapshot
from satprecode.system.fleet import Fleet
from satprecode.system.places import Places

_SATELLITES_REMEMBERED = 2048


class Channels:
    """Makes the snapshots. A link keeps its shadowing, and a satellite its errors, throughout."""

    def __init__(self, scenario: Scenario, service: Service, up: Array, handover: Handover) -> None:
        self._scenario = scenario
        self._service = service
        self._up = up
        self._handover = handover
        name = service.blockage
        if name is True:
            name = next(name for name in SURROUNDINGS if f"_{name}" in scenario.channel)
        self._surroundings = SURROUNDINGS[name] if name else None
        self._like = scenario.variant(num_users=1, num_satellites=1).drops([0], "eval", 0)
        self._errors = functools.lru_cache(_SATELLITES_REMEMBERED)(self._draw_errors)
        self._own_links: np.ndarray | None = None

    def _draw_errors(self, satellite: int) -> Errors:
        seed = torch_seed(self._service.seed, "service/errors", satellite)
        return draw_errors(self._like, 1, torch.Generator().manual_seed(seed))

    def _places(self, positions: Array, headings: Array) -> Places:
        earth = self._scenario.constellation.flattening
        band = self._scenario.link_budget.bandwidth_hz
        return places_of(self._up[None], positions[None], headings[None], earth, band)

    def _large_scale(
        self, seen: VisibleLinks, numbers: np.ndarray, seconds: float
    ) -> dict[str, Array]:
        scenario = self._scenario
        seed = self._service.seed
        link = (numbers[seen.satellite], seen.user)
        normal = draws.normals(seed, "service/links", 2, *link)
        gain_db, k_factor_db = scenario.large_scale(seen.range_m, seen.elevation, normal)
        if self._surroundings:
            # Each link holds its state for ``blockage_s`` at a time, and renews it at its own
            # moment.
            renewal = draws.uniform(seed, "service/renewal", *link)
            spell = (*link, np.floor(seconds / self._service.blockage_s + renewal))
            carrier = scenario.carrier_ghz or CHANNEL_MODELS[scenario.channel].carrier_ghz
            share, clutter_db, spread_db = self._surroundings.at(seen.elevation, carrier)
            clear = draws.uniform(seed, "service/blockage", *spell) < share
            mean_db = scenario.large_scale(seen.range_m, seen.elevation, np.zeros(2))[0]
            shadow_db = spread_db * draws.normal(seed, "service/clutter", *spell)
            blocked_db = mean_db - clutter_db + shadow_db
            gain_db = np.where(clear, gain_db, np.minimum(blocked_db, gain_db))
            k_factor_db = np.where(clear, k_factor_db, -np.inf)
        return {"gain_db": gain_db, "k_factor_db": k_factor_db}

    def _csi_draws(self, seen: VisibleLinks, numbers: np.ndarray, seconds: float) -> list[Tensor]:
        """Standard normal draws for the CSI's errors, which are renewed in every step."""
        step = np.array([seconds // self._service.step_s])
        seed = self._service.seed
        link = draws.normals(seed, "service/csi/link", 4, numbers[seen.satellite], seen.user, step)
        user = draws.normals(seed, "service/csi/user", 3, np.arange(len(self._up)), step)
        return [torch.from_numpy(own)[None] for own in (link, user)]

    def _own_satellites(
        self, fleet: Fleet, seen: VisibleLinks, numbers: np.ndarray, advance: bool
    ) -> tuple[Tensor, np.ndarray]:
        """In a fleet, the links of each terminal's highest satellites, and its handovers."""
        service, count = self._service, len(self._up)
        keys = numbers[seen.satellite] * count + seen.user
        before = self._own_links if advance else None
        kept = np.zeros(len(keys), bool) if before is None else np.isin(keys, before)
        height = torch.from_numpy(seen.elevation + np.radians(service.hysteresis_deg) * kept)
        own = top_of_each(
            height * fleet.may_serve, fleet.user, count, self._scenario.num_satellites
        )
        new = own.numpy()[~kept[own.numpy()]] if before is not None else []
        if advance:
            self._own_links = keys[own.numpy()]
        return own, np.bincount(seen.user[new], minlength=count)

    def at(self, serving: Serving, seconds: float, advance: bool = False) -> Snapshot:
        """With ``advance`` it is the run's next moment, from which handovers count."""
        scenario, service, numbers = self._scenario, self._service, serving.numbers
        places = self._places(serving.positions, serving.headings)
        found = []

        def links(drop: int) -> Iterator[VisibleLinks]:
            for seen in visible_links(places):
                if not service.fleet:  # A serving set reaches users only above the mask.
                    above = seen.elevation > np.radians(scenario.min_elevation_deg)
                    seen = VisibleLinks(*(field[above] for field in seen))
                found.append(seen)
                yield seen

        def channel(drop: int, seen: VisibleLinks) -> dict[str, Array]:
            values = self._large_scale(seen, numbers, seconds)
            return values | {"gain_db": np.maximum(values["gain_db"], -1000)}  # It stays listed.

        fleet = fleet_at(places, scenario, channel, links)
        seen = VisibleLinks(*map(np.concatenate, zip(*found, strict=True)))
        if service.fleet:
            own, handovers = self._own_satellites(fleet, seen, numbers, advance)
            if fleet.dish_gain is not None:  # It follows the strongest of its own satellites.
                is_own = torch.zeros_like(fleet.may_serve).index_fill(0, own, True)
                pointed = fleet.replace(may_serve=is_own, dish_gain=None)
                fleet = pointed.replace(may_serve=fleet.may_serve)
        else:
            own = torch.arange(len(fleet.user))
            handovers = np.full(len(self._up), serving.handovers)
        errors = Errors()
        if scenario.hardware.has_errors:
            gains, rotations, *_ = zip(*map(self._errors, numbers.tolist()), strict=True)
            errors = Errors(torch.cat(gains, 1), torch.cat(rotations, 1))
        if scenario.csi_error:
            errors = errors.with_csi_errors(fleet, *self._csi_draws(seen, numbers, seconds))
        known = fleet
        if service.beam_age_s:
            positions, headings = self._handover.state(seconds - service.beam_age_s)
            earlier = self._places(positions[numbers], headings[numbers])
            then = link_directions(earlier, 0, seen.satellite, seen.user, visible_only=False)
            y, x = map(torch.from_numpy, (then.y, then.x))
            known = fleet.replace(y=y, x=x, places=earlier, dish_gain=fleet.dish_gain)
        return Snapshot(fleet, known, own, errors, handovers)
