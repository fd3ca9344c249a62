"""A study of whole fleets: what schemes promise and deliver, by rounds, and near a border."""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
import torch
from scipy.spatial import KDTree

from satprecode.channel_files.drop_source import FileDrops
from satprecode.checks import check_choice, check_int, check_list, check_number
from satprecode.errors import InputError
from satprecode.evaluation import statistics
from satprecode.evaluation.points import label_of
from satprecode.evaluation.results import to_frame
from satprecode.fleet import Area, Fleet, FleetScheme
from satprecode.fleet.rates import deliver
from satprecode.fleet.schemes import FLEET_SCHEMES, SERVING_SATELLITES
from satprecode.fleet_precoding import Plan, precode_fleet
from satprecode.flux import samples
from satprecode.flux.guard import Guard
from satprecode.flux.zones import DEFAULT_LIMIT_DB, LIMIT_RANGE_DB, Zone, read_zones
from satprecode.precoding.beams import Scheme
from satprecode.progress import progress_bar
from satprecode.scenario import DropSource, Scenario
from satprecode.scenario.geometry import EARTH_RADIUS_M, latitude_longitude

Row = dict[str, Any]
REFERENCE = "fleet_wsr"
TURNED_DOWN, NO_LIMIT = " (turned down)", " (no limit)"
NEAR_KM = 300
_KINDS = ("rates", "rounds", "map", "border", "distance")
_DROPS = 2
# Without a file of zones, a made-up one of these half-sides stands at the centre of the area.
_ZONE_HALF_DEG, _CENTRE = (3.0, 2.0), {"latitude_deg": 46.0, "longitude_deg": 20.0}


class _Point(NamedTuple):
    """``settings`` are those that are not the area's."""

    figure: str
    kind: str
    place: Row
    values: list[Any]
    area: Area
    serving_satellites: int
    flux_limit_db: float


class _Rates(NamedTuple):
    """Each user's, [user]. The promise is that of its cluster alone, or else what is delivered."""

    expected: np.ndarray
    approximate: np.ndarray
    promised: np.ndarray


class FleetStudy:
    """Figures to measure on simulated areas. The arguments are those of `Study`.

    ``area`` holds the settings of all points: ``radius_km``, those of `satprecode.Area` and of the
    scenario, ``serving_satellites``, ``flux_limit_db``, and ``protect`` for a file of zones.
    """

    def __init__(
        self,
        name: str,
        figures: Mapping[str, Any],
        source: DropSource,
        area: Mapping[str, Any],
        *,
        drops: int | None = None,
        draws: int = 500,
        seed: int = 0,
        split: str = "eval",
    ) -> None:
        source = source.scenario if isinstance(source, FileDrops) else source
        if not isinstance(source, Scenario):
            raise InputError(
                f"the study {name} simulates its fleets: use scenario=walker or scenario=real"
            )
        if not isinstance(figures, Mapping) or not isinstance(area, Mapping):
            raise InputError("study.figures and study.area must be sections")
        self.name, self._split, self._seed = name, split, check_int("seed", seed)
        self._drops = _DROPS if drops is None else check_int("drops", drops, 1)
        self._draws, settings = check_int("draws", draws, 1), dict(area)
        self._protect = settings.pop("protect", None)
        self._points = [
            point
            for figure, config in figures.items()
            if config is not None
            for point in _plan(figure, config, Area(source), settings)
        ]
        if not self._points:
            raise InputError(f"the study {name} has no figure")
        if self._protect is not None:
            read_zones(self._protect)

    def run(self, schemes: Mapping[str, Scheme]) -> pd.DataFrame:
        """Measure the schemes, and ``fleet_wsr`` as their reference."""
        schemes, rows = {REFERENCE: FLEET_SCHEMES[REFERENCE], **schemes}, list[Row]()
        with progress_bar(len(self._points), f"study {self.name}", "point") as bar:
            for point in self._points:
                count = 1 if point.kind == "map" or point.area.globe else self._drops
                if point.kind in ("border", "distance"):
                    point, fleets, zones = self._around_zones(point, count)
                    own = self._protected(point, fleets, zones, schemes)
                else:
                    fleets = [point.area.moment(n, self._split, self._seed) for n in range(count)]
                    own = getattr(self, f"_{point.kind}")(point, fleets, schemes)
                base = {"study": self.name, "figure": point.figure, **point.place}
                rows += [base | _describe(point.area.scenario, fleets) | row for row in own]
                bar.update()
        return to_frame(rows)

    def _measure(
        self, fleet: Fleet, scheme: Scheme, serving: int, draws: int, **more: Any
    ) -> _Rates:
        zones = more.pop("zones", None)
        if not isinstance(scheme, FleetScheme):
            plan = Plan(scheme, {}, 0, serving, zones, (draws, self._seed))
        else:
            takes = "serving_satellites" in inspect.signature(scheme).parameters
            plan = Plan(
                scheme, more | ({"serving_satellites": serving} if takes else {}), zones=zones
            )
        precoder, promised, _ = precode_fleet(fleet, plan)
        return self._rated(fleet, precoder, draws, promised)

    def _rated(
        self, fleet: Fleet, precoder: Any, draws: int, promised: torch.Tensor | None = None
    ) -> _Rates:
        expected, approximate = (
            rate[0].numpy() for rate in deliver(fleet, precoder, draws, self._seed)
        )
        return _Rates(
            expected, approximate, expected if promised is None else promised[0, 0].numpy()
        )

    def _rates(
        self, point: _Point, fleets: list[Fleet], schemes: Mapping[str, Scheme]
    ) -> Iterator[Row]:
        reference = None
        for name, scheme in schemes.items():
            got = [self._measure(f, scheme, point.serving_satellites, self._draws) for f in fleets]
            expected, approximate, promised = np.array([[r.mean() for r in one] for one in got]).T
            reference = approximate if reference is None else reference
            estimates = {
                "delivered_rate": statistics.mean(expected),
                "promised_rate": None
                if isinstance(scheme, FleetScheme)
                else statistics.mean(promised),
                "approx_rate": statistics.mean(approximate),
                "p5_user_rate": statistics.mean(
                    np.array([np.quantile(one[0], 0.05) for one in got])
                ),
                "ratio_to_solver": statistics.paired_ratio(approximate, reference),
            }
            yield from (
                {"scheme": name, "metric": m, **e._asdict()} for m, e in estimates.items() if e
            )

    def _rounds(
        self, point: _Point, fleets: list[Fleet], schemes: Mapping[str, Scheme]
    ) -> Iterator[Row]:
        """Each scheme is told how many rounds it has. A network stops at its own number."""
        for name, scheme in schemes.items():
            if (
                not isinstance(scheme, FleetScheme)
                or "rounds" not in inspect.signature(scheme).parameters
            ):
                continue
            most = getattr(getattr(scheme, "network", None), "arguments", {}).get("depth", np.inf)
            for count in (count for count in point.values if count <= most):
                got = [
                    self._measure(f, scheme, point.serving_satellites, 0, rounds=count)
                    for f in fleets
                ]
                estimate = statistics.mean(np.array([one.approximate.mean() for one in got]))
                place = {"axis": "rounds", "x": count, "label": str(count)}
                yield {**place, "scheme": name, "metric": "rate_after_rounds", **estimate._asdict()}

    def _map(
        self, point: _Point, fleets: list[Fleet], schemes: Mapping[str, Scheme]
    ) -> Iterator[Row]:
        """Each place has a row for its latitude, and each user one more for its rate."""
        (fleet,) = fleets
        assert fleet.places is not None

        def rows(name: str, metric: str, east: np.ndarray, values: np.ndarray) -> Iterator[Row]:
            place = {"axis": "longitude_deg", "scheme": name, "metric": metric}
            return (
                {**place, "x": x, "value": v} for x, v in np.round([east, values], 3).T.tolist()
            )

        yield from rows(
            "satellites", "latitude_deg", *latitude_longitude(fleet.places.satellites[0])[::-1]
        )
        north, east = latitude_longitude(fleet.places.up[0])
        yield from rows("users", "latitude_deg", east, north)
        for name, scheme in schemes.items():
            rates = self._measure(fleet, scheme, point.serving_satellites, 0).approximate
            yield from rows(name, "user_rate", east, rates)

    def _around_zones(self, point: _Point, count: int) -> tuple[_Point, list[Fleet], list[Zone]]:
        """Areas with no users in their zones."""
        region = point.area.scenario.region
        zones = [] if self._protect is None else read_zones(self._protect, point.flux_limit_db)
        if region.latitude_deg is None:
            centre = _CENTRE
            if zones:
                middle = samples.outline(zones[0].shape, 1e5).mean(0)
                centre = dict(zip(_CENTRE, map(float, latitude_longitude(middle)), strict=True))
            region = dataclasses.replace(region, **centre)  # type: ignore[arg-type]
            point = point._replace(area=point.area.variant(region=region))
        if not zones:
            middle = np.array([region.longitude_deg, region.latitude_deg])
            box = shapely.box(*(middle - _ZONE_HALF_DEG), *(middle + _ZONE_HALF_DEG))
            zones = [Zone("zone", box, point.flux_limit_db)]
        fleets = []
        for fleet in (point.area.moment(n, self._split, self._seed) for n in range(count)):
            assert fleet.places is not None
            inside = np.any([samples.holds(zone.shape, fleet.places.up[0]) for zone in zones], 0)
            if inside.all():
                raise InputError("all users are inside the zones; raise study.area.radius_km")
            fleets.append(fleet.of_users(torch.from_numpy(np.flatnonzero(~inside))))
        return point, fleets, zones

    def _protected(
        self, point: _Point, fleets: list[Fleet], zones: list[Zone], schemes: Mapping[str, Scheme]
    ) -> Iterator[Row]:
        """R_AP1 with the limit precoded for; and for reference, turned down and with no limit."""
        serving, reference = point.serving_satellites, FLEET_SCHEMES[REFERENCE]
        rates = {
            name: [self._measure(f, scheme, serving, 0, zones=zones).approximate for f in fleets]
            for name, scheme in schemes.items()
        }
        free = [reference(fleet, serving_satellites=serving) for fleet in fleets]
        lowered = [Guard(f, zones).enforce(p)[0] for f, p in zip(fleets, free, strict=True)]
        for suffix, precoders in ((TURNED_DOWN, lowered), (NO_LIMIT, free)):
            pairs = zip(fleets, precoders, strict=True)
            rates[REFERENCE + suffix] = [self._rated(*pair, 0).approximate for pair in pairs]
        border = KDTree(np.concatenate([samples.outline(zone.shape, 5e3) for zone in zones]))
        km = [border.query(f.places.up[0])[0] * EARTH_RADIUS_M / 1e3 for f in fleets if f.places]
        bands: list[tuple[str, float, float, Row]] = [
            ("protected_rate", 0, np.inf, {}),
            ("near_rate", 0, NEAR_KM, {}),
        ]
        if point.kind == "distance":
            edges = zip(point.values, point.values[1:], strict=False)
            bands = [
                (
                    "rate_at_distance",
                    a,
                    b,
                    {"axis": "distance_km", "x": (a + b) / 2, "label": f"{a} to {b} km"},
                )
                for a, b in edges
            ]
        for name, own in rates.items():
            for metric, low, high, place in bands:
                chosen = [rate[(d >= low) & (d < high)] for rate, d in zip(own, km, strict=True)]
                if means := [some.mean() for some in chosen if len(some)]:
                    yield {
                        **place,
                        "scheme": name,
                        "metric": metric,
                        **statistics.mean(np.array(means))._asdict(),
                    }


def _describe(scenario: Scenario, fleets: list[Fleet]) -> Row:
    return {
        "drops": len(fleets),
        "num_users": round(np.mean([fleet.num_users for fleet in fleets])),
        "num_satellites": round(np.mean([fleet.num_satellites for fleet in fleets])),
        "array": "{}x{}".format(*scenario.array),
        **{name: getattr(scenario, name) for name in ("power_dbm", "phase_var", "channel")},
        "hardware": str(scenario.hardware),
    }


def _plan(name: str, config: Any, base: Area, settings: Mapping[str, Any]) -> Iterator[_Point]:
    where = f"study.figures.{name}"
    if not isinstance(config, Mapping) or not name.replace("_", "").isalnum():
        raise InputError(f"{where} must be a section, named with letters, digits and underscores")
    for key in config:
        check_choice(f"a key of {where}", key, ("kind", "vary", "values", "points", "fixed"))
    kind, axis = (
        check_choice(f"{where}.kind", config.get("kind", "rates"), _KINDS),
        config.get("vary"),
    )
    needs_values = axis or kind in ("rounds", "distance")
    values = check_list(f"{where}.values", config.get("values")) if needs_values else []
    for value in values if kind in ("rounds", "distance") else ():
        check_int(f"{where}.values", value)
    points = [{axis: value} for value in values] if axis else config.get("points", [{}])
    for position, changes in enumerate(check_list(f"{where}.points", points)):
        try:
            own = {**settings, **config.get("fixed", {}), **changes}
            serving = check_int(
                "serving_satellites", own.pop("serving_satellites", SERVING_SATELLITES), 1
            )
            limit = check_number(
                "flux_limit_db", own.pop("flux_limit_db", DEFAULT_LIMIT_DB), *LIMIT_RANGE_DB
            )
            area = base.variant(**own)
        except (InputError, TypeError) as error:
            raise InputError(f"{where}: {error}") from None
        numeric = axis and all(type(value) in (int, float) for value in values)
        label = ", ".join(label_of(key, value) for key, value in changes.items()) or "default"
        place = {
            "axis": axis if numeric else "point",
            "x": changes[axis] if numeric else position,
            "label": label,
        }
        yield _Point(name, kind, place, values, area, serving, limit)
