"""From a channel file to a fleet. Positions go straight into lists of links."""

from collections.abc import Iterator

import numpy as np

from satprecode.io.channels.fields import ChannelData, is_given
from satprecode.io.channels.names import AXES
from satprecode.io.channels.positions import NOTHING_IN_VIEW, places_in
from satprecode.scenario import Scenario
from satprecode.scenario.geometry import Array
from satprecode.scenario.visibility import VisibleLinks, fleet_at, link_directions, visible_links
from satprecode.system.fleet import Fleet


def fleet_from_positions(data: ChannelData, model: Scenario, **settings: object) -> Fleet:
    """``model`` gives the gain, K-factor and phase variance where the file has none."""
    places = places_in(data, model)
    users = data.ids.user.shape[1]
    given = {name: value for name, value in data.fields.items() if AXES[name] == "dus"}
    there = is_given(data.ids.user), is_given(data.ids.satellite)
    satellites = there[1].shape[1]

    def links(drop: int) -> Iterator[VisibleLinks]:
        if data.listed is None:
            yield from visible_links(places, drop)
            return
        per_drop = satellites * users
        own = slice(*np.searchsorted(data.listed, [drop * per_drop, (drop + 1) * per_drop]))
        yield link_directions(places, drop, *np.divmod(data.listed[own] % per_drop, users))

    def channel(drop: int, seen: VisibleLinks) -> dict[str, Array]:
        place: tuple[object, ...] = (drop, seen.user, seen.satellite)
        if data.listed is not None:
            key = (drop * satellites + seen.satellite) * users + seen.user
            place = (np.searchsorted(data.listed, key),)
        means = model.large_scale(seen.range_m, seen.elevation, np.zeros(2))
        values = dict(zip(("gain_db", "k_factor_db"), means, strict=True))
        for name, field in given.items():
            own = field[place].astype(np.float64)  # type: ignore[index]
            values[name] = np.where(np.isnan(own), values.get(name, model.phase_var), own)
        exists = there[0][drop, seen.user] & there[1][drop, seen.satellite]
        return values | {"gain_db": np.where(exists, values["gain_db"], -np.inf)}

    fleet = fleet_at(places, model, channel, links, **settings)
    if not len(fleet.user):
        raise data.report.error(NOTHING_IN_VIEW)
    stated = np.isfinite(given["gain_db"]).sum() if "gain_db" in given else 0
    if (hidden := stated - len(fleet.user)) > 0:
        data.report.warn(f"{hidden} links with a gain are below the horizon, and carry nothing")
    return fleet
