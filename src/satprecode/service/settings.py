"""How a service is run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from satprecode._utils import limits
from satprecode._utils.checks import (
    check_choice,
    check_fields,
    check_flag,
    check_int,
    check_number,
    checked,
    store,
)
from satprecode._utils.errors import InputError
from satprecode.criteria.names import as_criterion
from satprecode.flux.exceedance import check_confidence
from satprecode.flux.zones import Protect
from satprecode.io.orbits.omm import parse_time
from satprecode.scenario.blockage import SURROUNDINGS
from satprecode.scenario.demand import as_demand

_MAX_STEPS = 1_000_000
_SCHEDULERS = ("proportional_fair", "round_robin", "in_turn")


@dataclass(frozen=True, kw_only=True)
class Service:
    """The settings of `simulate` that are no part of the scenario.

    Attributes:
        duration_s: how long a time is simulated.
        start_time: when it starts, in ISO 8601. Of Walker orbits only its time of day counts, and
            by default that is midnight. Real orbits start by default at their constellation's own
            time.
        step_s: how often the satellites move and the serving set is renewed.
        slots_per_step: how many slots are simulated in each step. They stand for all of its slots.
        users_per_slot: by default, or with ``best``, tuning runs choose it for each scheme. A
            number fixes it for all.
        harm_share: how much the scheduler minds that beams overlap, from 0.001 to 10. By default
            the tuning runs choose that too.
        scheduler: ``proportional_fair``, or ``round_robin``, which ``in_turn`` also names.
        fairness_window_s: the time over which the scheduler averages a terminal's throughput.
        bandwidth_mhz: the band, whose subcarriers all have the scenario's power.
        hysteresis_deg: by how much a satellite must stand higher than a serving one to replace it.
        blockage: ``dense_urban``, ``urban``, ``suburban`` or ``rural``; true for the surroundings
            of the scenario's channel model; or false for none.
        blockage_s: how long a link keeps its line of sight, or lacks it, before that is drawn anew.
        outage_mbit_s: a terminal with less throughput counts as in outage.
        draws: how often the fading and phase errors are drawn in each slot.
        seed: the seed of the terminals' places and of every draw.
        repeats: how many runs, with the seeds from ``seed`` on. Several give 95% intervals.
        fleet: whether every satellite in view serves and interferes. Each terminal then has its own
            ``num_satellites`` of the scenario, and schemes that know only a cluster get clusters of
            that size. Otherwise one set of so many serves all, and no other satellite interferes.
        rounds: how many rounds the fleet's solver and its baselines take in each slot.
        protect: a file of zones in which the flux density is limited, or a list of files.
        flux_limit_db: the limit in dBW/m²/MHz, for those zones that have none; −109 by default.
        flux_confidence: the share of the draws of the hardware's errors in which each limit must
            hold, such as 0.98. By default it holds for their mean.
        zone_columns: the names of the columns of a table of zones that has no header.
        zone_sheet: the sheet of a workbook, if several hold zones.
        zone_encoding: the code page of a table of zones in a legacy code page.
        zone_long_edges: ``short`` or ``literal``, as ``long_edges`` of ``read_zones``.
        beam_age_s: how old the directions are from which the beams are formed.
        phase_holds: whether the phase error holds for a whole codeword, with the modulation chosen
            for 10% block errors. Otherwise a codeword averages over it.
        zone_layer: the layer of a GeoPackage that holds the zones; by default all do.
        demand_mbit_s: the steady rate that each terminal asks for, unless its file says, in any
            form of the scenario's ``demand``. By default terminals always have data to receive.
        criterion: what the precoder aims at in each slot: one of `satprecode.criteria`, or its
            name. A scheme that cannot aim at it says so.
    """

    duration_s: float = checked(600.0, check_number, 1e-3, 30 * 86_400)
    start_time: str | datetime | None = None
    step_s: float = checked(1.0, check_number, 1e-3, 3600)
    slots_per_step: int = checked(4, check_int, 1, 100_000)
    users_per_slot: int | str | None = None
    scheduler: str = checked("proportional_fair", check_choice, _SCHEDULERS)
    fairness_window_s: float = checked(30.0, check_number, 1e-3)
    bandwidth_mhz: float = checked(20.0, check_number, 1e-3, 1e5)
    hysteresis_deg: float = checked(5.0, check_number, 0, 90)
    blockage: bool | str | None = False
    blockage_s: float = checked(5.0, check_number, 1e-3)
    outage_mbit_s: float = checked(1.0, check_number, 0)
    draws: int = checked(128, check_int, 1, 4096)
    seed: int = checked(0, check_int)
    repeats: int = checked(1, check_int, 1, 1000)
    harm_share: float | None = checked(None, check_number, 1e-3, 10)
    fleet: bool = checked(False, check_flag)
    rounds: int = checked(16, check_int, 0, 10_000)
    protect: Protect | None = None
    flux_limit_db: float | None = None
    flux_confidence: float | None = None
    zone_columns: str | Sequence[str] | None = None
    zone_sheet: str | None = None
    zone_encoding: str | None = None
    zone_long_edges: str | None = None
    beam_age_s: float = checked(0.0, check_number, 0, 60)
    phase_holds: bool = checked(False, check_flag)
    zone_layer: str | None = None
    demand_mbit_s: Any = None
    criterion: Any = None

    def __post_init__(self) -> None:
        check_fields(Service, self)
        check_confidence(self.flux_confidence, bool(self.protect))
        store(self, demand_mbit_s=as_demand(self.demand_mbit_s, "demand_mbit_s", 1e6))
        if self.criterion is not None:
            store(self, criterion=as_criterion(self.criterion))
        if self.users_per_slot not in (None, "best"):
            most = limits.MAX_FLEET_USERS if self.fleet else limits.MAX_USERS
            check_int("users_per_slot, unless it is best,", self.users_per_slot, 1, most)
        if isinstance(self.blockage, str):
            check_choice("blockage", self.blockage, SURROUNDINGS)
        elif self.blockage is not None:
            check_flag("blockage", self.blockage)
        if self.start_time is not None:
            store(self, start_time=parse_time("start_time", self.start_time))
        if self.steps > _MAX_STEPS:
            raise InputError(f"duration_s over step_s makes more than {_MAX_STEPS} steps")

    @property
    def steps(self) -> int:
        return math.ceil(self.duration_s / self.step_s - 1e-9)

    def span(self, step: int) -> tuple[float, float]:
        """A step's start and end in seconds. The last one may be shorter."""
        return step * self.step_s, min((step + 1) * self.step_s, self.duration_s)
