"""The terminals of a service: drawn at random, or read from a table."""

import dataclasses
import os
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from satprecode._utils.checks import check_int
from satprecode._utils.errors import InputError, warn
from satprecode._utils.seeding import generator
from satprecode.io.disk import PathLike, readable_file
from satprecode.io.geo.places import matters_of, place_ids, read_places, without_collections
from satprecode.io.geo.rows import Request
from satprecode.io.geo.values import demands_mbit_s, weights
from satprecode.io.import_report import ImportReport
from satprecode.scenario import Region, Scenario
from satprecode.scenario.geometry import Array, latitude_longitude, vertical
from satprecode.service.settings import Service

MAX_TERMINALS = 2_000_000
# Where the scenario's region has no centre: western Europe, well inside the paper's orbits.
_DEFAULT_CENTRE: dict[str, Any] = {"latitude_deg": 46.0, "longitude_deg": 8.0}


class Terminals(NamedTuple):
    """Each field has one entry a terminal."""

    id: list[str]
    latitude_deg: Array
    longitude_deg: Array
    weight: Array
    demand_mbit_s: Array | None = None

    @property
    def up(self) -> Array:
        return vertical(np.radians(self.latitude_deg), np.radians(self.longitude_deg))


@without_collections()
def read_terminals(
    path: PathLike, bandwidth_mhz: float = Service.bandwidth_mhz, **options: Any
) -> Terminals:
    """From any file of places. The options are those of a `Request`."""
    report = ImportReport(readable_file(path), spelling="{name}={value}")
    request = Request(**options)
    rows = read_places(report, request)
    if report.rows > MAX_TERMINALS:
        raise InputError(f"{path}: has {report.rows:,} terminals; the limit is {MAX_TERMINALS:,}")
    ids = place_ids(report, rows, request)
    demand = demands_mbit_s(report, rows, request, bandwidth_mhz)
    weight = weights(report, rows, request)
    if not weight.any():
        raise InputError(f"{path}: every weight is 0")
    report.close([*matters_of(report), "a weight", "a demand"])
    return Terminals(ids, rows.places[:, 1], rows.places[:, 0], weight, demand)


def is_file(terminals: object) -> TypeGuard[PathLike]:
    return isinstance(terminals, str | os.PathLike)


def load_terminals(
    terminals: float | PathLike, region: Region, seed: int, **options: Any
) -> Terminals:
    """Those of a file, or so many in the region."""
    if is_file(terminals):
        return read_terminals(terminals, **options)
    for name in (name for name in ("weight_column", "layer") if options.get(name) is not None):
        raise InputError(f"{name} goes with a file of places in terminals")
    if isinstance(terminals, float) and terminals.is_integer():
        terminals = int(terminals)
    count = check_int("terminals, unless it is a file,", terminals, 1, MAX_TERMINALS)
    if region.latitude_deg is None:
        region = dataclasses.replace(region, **_DEFAULT_CENTRE)
    places = latitude_longitude(region.draw(generator(seed, "terminals"), count, 90)[1])
    return Terminals([str(number) for number in range(count)], *places, np.ones(count))


def with_demands(terminals: Terminals, scenario: Scenario, service: Service) -> Terminals:
    """Those of the settings go to the terminals that have none. No demand is a weight of 0."""
    if service.demand_mbit_s and scenario.demand:
        raise InputError("give either demand_mbit_s or scenario.demand, which is in bit/s/Hz")
    demand = terminals.demand_mbit_s
    if given := service.demand_mbit_s or scenario.demand:
        drawn = given.draw(len(terminals.id), [0], "terminals", service.seed)[0]
        drawn *= service.bandwidth_mhz if scenario.demand else 1
        if demand is not None and (abs(demand - drawn) > 1e-6).any():
            warn("the file of terminals has its own demands, which go before the one given")
        demand = drawn if demand is None else np.where(np.isnan(demand), drawn, demand)
    if demand is None:
        return terminals
    for row in np.flatnonzero(np.isnan(demand)):
        raise InputError(
            f"the demand of terminal {terminals.id[row]!r} is empty; write 0 for none, or give "
            "demand_mbit_s for the empty cells"
        )
    weight = terminals.weight * (demand > 0)
    if not weight.any():
        raise InputError("every terminal has a demand or a weight of 0")
    return terminals._replace(weight=weight, demand_mbit_s=demand)
