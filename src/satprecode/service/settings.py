"""How a service is run."""

import math
from dataclasses import dataclass
from datetime import datetime

from satprecode import limits
from satprecode.checks import check_choice, check_flag, check_int, check_number, store
from satprecode.errors import InputError
from satprecode.io.omm import parse_time
from satprecode.scenario.blockage import SURROUNDINGS

_MAX_STEPS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Service:
    """The settings of `simulate` that are no part of the scenario.

    Attributes:
        duration_s: of the simulated time.
        start_time: in ISO 8601. Of Walker orbits only its time of day counts, and by default that
            is midnight. Real orbits start by default at their constellation's own time.
        step_s: how often the satellites move and the serving set is renewed.
        slots_per_step: how many slots are simulated in each step. They stand for all of its slots.
        users_per_slot: by default the scenario's ``num_users``, and for ``steered`` the number that
            suits it best. ``best`` searches for every scheme, and a number fixes it for all.
        scheduler: ``proportional_fair``, or ``in_turn`` for the baseline that takes turns.
        fairness_window_s: the time over which the scheduler averages a terminal's throughput.
        bandwidth_mhz: the band, whose subcarriers all have the scenario's power.
        hysteresis_deg: by how much a satellite must stand higher than a serving one to replace it.
        blockage: ``dense_urban``, ``urban``, ``suburban`` or ``rural``; true for the surroundings
            of the scenario's channel model; or false for none.
        blockage_s: how long a link keeps its line of sight, or lacks it, before that is drawn anew.
        outage_mbit_s: a terminal with less throughput counts as in outage.
        draws: of fading and phase error, in each slot.
        seed: of the terminals' places and of every draw.
    """

    duration_s: float = 600.0
    start_time: str | datetime | None = None
    step_s: float = 1.0
    slots_per_step: int = 4
    users_per_slot: int | str | None = None
    scheduler: str = "proportional_fair"
    fairness_window_s: float = 30.0
    bandwidth_mhz: float = 20.0
    hysteresis_deg: float = 5.0
    blockage: bool | str | None = False
    blockage_s: float = 5.0
    outage_mbit_s: float = 1.0
    draws: int = 128
    seed: int = 0

    def __post_init__(self) -> None:
        numbers = {
            "duration_s": (1e-3, 30 * 86_400),
            "step_s": (1e-3, 3600),
            "fairness_window_s": (1e-3, math.inf),
            "bandwidth_mhz": (1e-3, 1e5),
            "hysteresis_deg": (0, 90),
            "blockage_s": (1e-3, math.inf),
            "outage_mbit_s": (0, math.inf),
        }
        for name, bounds in numbers.items():
            store(self, **{name: check_number(name, getattr(self, name), *bounds)})
        check_int("slots_per_step", self.slots_per_step, 1, 100_000)
        check_int("draws", self.draws, 1, 4096)
        check_int("seed", self.seed)
        check_choice("scheduler", self.scheduler, ["proportional_fair", "in_turn"])
        if self.users_per_slot not in (None, "best"):
            check_int(
                "users_per_slot, unless it is best,", self.users_per_slot, 1, limits.MAX_USERS
            )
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
