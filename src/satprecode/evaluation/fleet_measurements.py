"""What a study measures on whole fleets: promised and delivered rates, by rounds and near zones."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely
import torch
from scipy.spatial import KDTree

from satprecode._utils.checks import check_int, check_number
from satprecode._utils.errors import InputError
from satprecode.api.plan import Plan
from satprecode.api.precode import dispatch
from satprecode.evaluation import statistics
from satprecode.evaluation.compare import criterion_values
from satprecode.evaluation.entries import Entry, Row, blind
from satprecode.evaluation.place_rows import rows_by_longitude
from satprecode.evaluation.points import Figure, Point, Settings, Task
from satprecode.flux import samples
from satprecode.flux.check import FluxCheck
from satprecode.flux.zones import DEFAULT_LIMIT_DB, Zone, as_zones, read_zones
from satprecode.io.geo.values import LIMIT_RANGE_DB
from satprecode.rates.delivery import deliver
from satprecode.rates.public import approximate_rates
from satprecode.scenario.area import Area
from satprecode.scenario.geometry import EARTH_RADIUS_M, latitude_longitude
from satprecode.scenario.scenario import Scenario
from satprecode.scenario.source import DropSource
from satprecode.system.csi_error import sections_of
from satprecode.system.fleet import SERVING_SATELLITES, Fleet

# These end the names of the reference's two further curves near a zone.
BACKED_OFF = " (turned down)"
NO_LIMIT = " (no limit)"
NEAR_KM = 300
_DROPS = 2
# Without a file of zones, a made-up one stands here, with these half-sides in degrees.
_CENTRE = {"latitude_deg": 46.0, "longitude_deg": 20.0}
_ZONE_HALF_DEG = (3.0, 2.0)


class _Setting(NamedTuple):
    """The source of a point."""

    area: Area
    serving_satellites: int
    flux_limit_db: float


class _Rates(NamedTuple):
    """Each user's, [user]. The promise is the R_E of its cluster alone, if it has one.

    ``rated`` has the whole fleet's values under the criterion, by metric.
    """

    expected: np.ndarray
    approximate: np.ndarray
    promised: np.ndarray | None
    rated: dict[str, Any]


def _mean_row(name: str, metric: str, values: Sequence[Any], **place: Any) -> Row:
    estimate = statistics.mean(np.array(values))
    return {**place, "scheme": name, "metric": metric, **estimate._asdict()}


class FleetMeasurements:
    """The `Subject` of a study of simulated areas. The arguments are those of `Study`."""

    reference = "fleet_wsr"
    keys: tuple[str, ...] = ("kind", "vary", "values", "points", "fixed", "blind")
    kinds: Mapping[str, Callable[[str, Any], object] | None] = {
        **dict.fromkeys(("rates", "map", "border")),
        **dict.fromkeys(("rounds", "distance"), check_int),
    }

    def __init__(self, source: DropSource, area: Mapping[str, Any], settings: Settings) -> None:
        if not isinstance(source, Scenario):
            raise InputError(
                "a study of fleets simulates its areas, so it takes neither a channel file nor "
                "random systems: use scenario=walker or scenario=real, or `satprecode precode FILE`"
            )
        if not isinstance(area, Mapping):
            raise InputError("study.area must be a section")
        self._area = Area(source)
        self._changes = dict(area)
        self._protect = self._changes.pop("protect", None)
        self._layer = self._changes.pop("zone_layer", None)
        self._settings = settings
        as_zones(self._protect, None, layer=self._layer)

    def variant(self, settings: Mapping[str, Any]) -> _Setting:
        own = {**self._changes, **settings}
        serving = own.pop("serving_satellites", SERVING_SATELLITES)
        limit = own.pop("flux_limit_db", DEFAULT_LIMIT_DB)
        serving = check_int("serving_satellites", serving, 1)
        limit = check_number("flux_limit_db", limit, *LIMIT_RANGE_DB)
        return _Setting(self._area.variant(**own), serving, limit)

    def systems(self, count: int) -> list[Point]:
        raise InputError("a study of fleets has no random systems")

    def can_measure(self, figure: Figure, point: Point) -> bool:
        return True

    def measure(self, tasks: Sequence[Task]) -> Iterator[Iterator[Row]]:
        return (self._rows(*task) for task in tasks)

    def _rows(self, figure: Figure, point: Point, entries: Mapping[str, Entry]) -> Iterator[Row]:
        area, serving, flux_limit_db = point.source
        zones = None
        if figure.kind in ("border", "distance"):
            area, zones = self._zones_in(area, flux_limit_db)
        count = 1 if figure.kind == "map" or area.globe else self._settings.drops or _DROPS
        fleets = [area.moment(n, self._settings.split, self._settings.seed) for n in range(count)]
        promise = (self._settings.draws, self._settings.seed) if figure.kind == "rates" else None
        plans = {}
        for key, entry in entries.items():
            scheme = blind(entry.scheme) if entry.is_blind else entry.scheme
            plan = Plan.serving(scheme, serving, {}, zones=zones, promise=promise, name=entry.name)
            plans[key] = dataclasses.replace(plan, options={**plan.options, **entry.plan.options})
        if zones:
            fleets = [_outside(fleet, zones) for fleet in fleets]
            rows = self._near_zones(figure, fleets, plans, zones)
        elif figure.kind == "rounds":
            rows = self._by_rounds(figure.values, fleets, plans)
        elif figure.kind == "map":
            rows = self._map(fleets[0], plans)
        else:
            rows = self._rates(fleets, plans)
        description = _describe(area.scenario, fleets)
        return (description | row for row in rows)

    def _measure(self, fleet: Fleet, plan: Plan, draws: int = 0) -> _Rates:
        result = dispatch(fleet, plan)
        (rates,) = deliver(fleet, [result.precoder], draws, self._settings.seed)
        promised = None if result.promised is None else result.promised[0, 0].numpy()
        rated: dict[str, Any] = {}
        if self._settings.criterion and draws:
            sent = approximate_rates(fleet, result.precoder), result.precoder.satellite_power()
            rated = criterion_values(self._settings.criterion, fleet, *sent)
            if result.solution and result.solution.bound is not None:
                rated["criterion_bound"] = result.solution.bound.numpy()
        return _Rates(rates.expected[0].numpy(), rates.approximate[0].numpy(), promised, rated)

    def _rates(self, fleets: list[Fleet], plans: Mapping[str, Plan]) -> Iterator[Row]:
        reference = None
        for name, plan in plans.items():
            measured = [self._measure(fleet, plan, self._settings.draws) for fleet in fleets]
            approximate = np.array([one.approximate.mean() for one in measured])
            reference = approximate if reference is None else reference
            yield _mean_row(name, "delivered_rate", [one.expected.mean() for one in measured])
            if promised := [one.promised.mean() for one in measured if one.promised is not None]:
                yield _mean_row(name, "promised_rate", promised)
            yield _mean_row(name, "approx_rate", list(approximate))
            lowest = [np.quantile(one.expected, 0.05) for one in measured]
            yield _mean_row(name, "p5_user_rate", lowest)
            for metric in measured[0].rated:
                yield _mean_row(name, metric, [one.rated[metric][0] for one in measured])
            if ratio := statistics.paired_ratio(approximate, reference):
                yield {"scheme": name, "metric": "ratio_to_solver", **ratio._asdict()}

    def _by_rounds(
        self, counts: list[int], fleets: list[Fleet], plans: Mapping[str, Plan]
    ) -> Iterator[Row]:
        """Each scheme is told how many rounds it has. A network stops at its own number."""
        for name, plan in plans.items():
            arguments = getattr(getattr(plan.scheme, "network", None), "arguments", {})
            for count in counts if plan.scheme.takes_rounds else ():
                if count <= arguments.get("depth", count):
                    stopped = dataclasses.replace(plan, options={**plan.options, "rounds": count})
                    rates = [self._measure(fleet, stopped).approximate.mean() for fleet in fleets]
                    place = {"axis": "rounds", "x": count, "label": str(count)}
                    yield _mean_row(name, "rate_after_rounds", rates, **place)

    def _map(self, fleet: Fleet, plans: Mapping[str, Plan]) -> Iterator[Row]:
        """Each place has a row for its latitude, and each user one more for its rate."""
        assert fleet.places is not None
        beneath = latitude_longitude(fleet.places.satellites[0])
        yield from rows_by_longitude("satellites", "latitude_deg", *beneath)
        north, east = latitude_longitude(fleet.places.up[0])
        yield from rows_by_longitude("users", "latitude_deg", north, east)
        for name, plan in plans.items():
            rates = self._measure(fleet, plan).approximate
            yield from rows_by_longitude(name, "user_rate", rates, east)

    def _zones_in(self, area: Area, flux_limit_db: float) -> tuple[Area, list[Zone]]:
        """The zones, and the area around them if it has no centre of its own."""
        region = area.scenario.region
        zones = []
        if self._protect is not None:
            zones = read_zones(self._protect, flux_limit_db, layer=self._layer)
        if region.latitude_deg is None:
            centre: dict[str, Any] = _CENTRE
            if zones:
                middle = samples.outline(zones[0].shape, 1e5).mean(0)
                centre = dict(zip(_CENTRE, map(float, latitude_longitude(middle)), strict=True))
            region = dataclasses.replace(region, **centre)
        if not zones:
            middle = np.array([region.longitude_deg, region.latitude_deg])
            box = shapely.box(*(middle - _ZONE_HALF_DEG), *(middle + _ZONE_HALF_DEG))
            zones = [Zone("zone", box, flux_limit_db)]
        return area.variant(region=region), zones

    def _near_zones(
        self, figure: Figure, fleets: list[Fleet], plans: Mapping[str, Plan], zones: list[Zone]
    ) -> Iterator[Row]:
        """R_AP1 with the limit precoded for; and of the reference, backed off and with no limit."""
        rates = {
            n: [self._measure(f, plan).approximate for f in fleets] for n, plan in plans.items()
        }
        for fleet in fleets:
            free = dispatch(fleet, dataclasses.replace(plans[self.reference], zones=None)).precoder
            backed_off = FluxCheck(fleet, zones).enforce(free)[0]
            delivered = deliver(fleet, [backed_off, free], 0, self._settings.seed)
            for suffix, own in zip((BACKED_OFF, NO_LIMIT), delivered, strict=True):
                rates.setdefault(self.reference + suffix, []).append(own.approximate[0].numpy())
        border = KDTree(np.concatenate([samples.outline(zone.shape, 5e3) for zone in zones]))
        km = [border.query(f.places.up[0])[0] * EARTH_RADIUS_M / 1e3 for f in fleets if f.places]
        for name, own_rates in rates.items():
            for metric, low, high, place in _bands(figure):
                chosen = [
                    rate[(d >= low) & (d < high)] for rate, d in zip(own_rates, km, strict=True)
                ]
                if means := [some.mean() for some in chosen if len(some)]:
                    yield _mean_row(name, metric, means, **place)


def _bands(figure: Figure) -> Iterator[tuple[str, float, float, Row]]:
    """Each metric near a zone, with its range of distances in km and its place in the figure."""
    if figure.kind == "border":
        yield "protected_rate", 0, np.inf, {}
        yield "near_rate", 0, NEAR_KM, {}
        return
    for low, high in pairwise(figure.values):
        place = {"axis": "distance_km", "x": (low + high) / 2, "label": f"{low} to {high} km"}
        yield "rate_at_distance", low, high, place


def _outside(fleet: Fleet, zones: list[Zone]) -> Fleet:
    """The fleet without the users who are in a zone."""
    assert fleet.places is not None
    inside = np.any([samples.holds(zone.shape, fleet.places.up[0]) for zone in zones], 0)
    if inside.all():
        raise InputError("all users are inside the zones; raise study.area.radius_km")
    return fleet.of_users(torch.from_numpy(np.flatnonzero(~inside)))


def _describe(scenario: Scenario, fleets: list[Fleet]) -> Row:
    return {
        "drops": len(fleets),
        "num_users": round(np.mean([fleet.num_users for fleet in fleets])),
        "num_satellites": round(np.mean([fleet.num_satellites for fleet in fleets])),
        "array": "{}x{}".format(*scenario.array),
        **{name: getattr(scenario, name) for name in ("power_dbm", "phase_var", "channel")},
        **{name: str(section) for name, section in sections_of(scenario).items()},
    }
