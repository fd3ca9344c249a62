"""Small fleets of every kind, to train a network on."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from satprecode._utils.checks import check_number, check_range, store
from satprecode._utils.seeding import generator, log_uniform
from satprecode.scenario import Region, Scenario, WalkerDelta
from satprecode.scenario.area import Area
from satprecode.scenario.channel_models import S_BAND_MODELS
from satprecode.scenario.geometry import EARTH_RADIUS_M
from satprecode.scenario.ground_points import footprint_m, protection_at
from satprecode.system.csi_error import CsiError
from satprecode.system.fleet import SERVING_SATELLITES, Fleet
from satprecode.system.hardware import IDEAL, Hardware
from satprecode.system.places import unit
from satprecode.system.protection import Protection

_CLUSTER_DROPS = 3
_MOST_POINTS = 350
# An area of real satellites has about so many users, and a constellation of this density.
_REAL_USERS = 400
_MOST_REAL_USERS = 550
_REAL_DENSITY = (0.05, 3.0)
# The largest error of direction on an array of 10×10. It is smaller on larger ones.
_MOST_ANGLE_ERROR_DEG = 2.6
_MOST_ANTENNAS_WITH_ERRORS = 700


class Task(NamedTuple):
    """A fleet, and the options with which a scheme is to precode it for the sum rate."""

    fleet: Fleet
    serving_satellites: int = SERVING_SATELLITES
    fairness: float = 0.0
    protection: Protection | None = None

    def to(self, device: torch.device, non_blocking: bool = False) -> "Task":
        protection = self.protection and self.protection.to(device)
        return self._replace(fleet=self.fleet.to(device), protection=protection)

    @property
    def options(self) -> dict[str, Any]:
        return dict(zip(self._fields[1:], self[1:], strict=True))

    @property
    def criterion(self) -> Any:
        """None, which stands for the sum rate with its ``fairness``."""
        return None


class CriterionTask(NamedTuple):
    """A `Task` for any criterion. It is a type of its own, as programs may unpack a task."""

    fleet: Fleet
    serving_satellites: int
    fairness: float
    protection: Protection | None
    criterion: Any

    def to(self, device: torch.device, non_blocking: bool = False) -> Any:
        return aimed_at(Task(*self[:4]).to(device), self.criterion)

    @property
    def options(self) -> dict[str, Any]:
        return dict(zip(self._fields[1:], self[1:], strict=True))


def aimed_at(task: Task, criterion: Any) -> Any:
    return CriterionTask(*task[:4], criterion)


@dataclass(frozen=True)
class RandomAreas:
    """The ranges from which each area's settings are drawn, and the shares of the special ones.

    This is domain randomisation for fleets. ``WideAreas`` is another name for it.

    Attributes:
        satellites: about how many stand above an area.
        density: the constellation's satellites, over the paper's 1,680.
        array_side: about how many elements the array has along an axis. None is the scenario's.
        power_dbm: None is the scenario's.
        cluster_share: the share of areas that are the paper's kind of cluster instead.
        varied_share: the share of areas with towns, and likewise with another altitude and density,
            another channel model, and unequal weights.
        csi_error_share: the share of areas with errors of the CSI.
        ports_share: the share of areas whose payload has beam ports.
        real_share: the share of areas with satellites of real size. They have few satellites, and
            their power is shifted to keep a user's SNR in the range of the others.
        real_array_side: their elements along an axis.
        real_users_per_satellite: their load.
    """

    satellites: tuple[float, float] = (14, 48)
    users_per_satellite: tuple[float, float] = (3, 16)
    density: tuple[float, float] = (0.4, 6)
    altitude_km: tuple[float, float] = (350, 1200)
    array_side: tuple[float, float] | None = (4.5, 13)
    power_dbm: tuple[float, float] | None = (15, 55)
    phase_var: tuple[float, float] = (0, 3.5)
    cluster_share: float = 0.15
    varied_share: float = 0.25
    hardware_share: float = 0.25
    fair_share: float = 0.1
    zone_share: float = 0.12
    csi_error_share: float = 0.0
    ports_share: float = 0.0
    real_share: float = 0.0
    real_array_side: tuple[float, float] = (13, 66)
    real_users_per_satellite: tuple[float, float] = (10, 500)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            name = f"data.areas.{field.name}"
            value = getattr(self, field.name)
            if field.name.endswith("_share"):
                check_number(name, value, 0, 1)
            elif value is not None or field.name not in ("array_side", "power_dbm"):
                least = {"power_dbm": -100, "phase_var": 0}.get(field.name, 0.01)
                store(self, **{field.name: check_range(name, value, least, 50_000)})

    def task(self, number: int, split: str, seed: int, base: Scenario) -> Task:
        """It depends on its number, split and seed alone. ``base`` gives what is not drawn."""
        rng = generator(seed, f"{split}/wide area", number)
        scenario = self._scenario(rng, base)
        satellites = log_uniform(rng, self.satellites)
        load = log_uniform(rng, self.users_per_satellite) if rng.random() < 0.5 else 10.0
        load = float(np.clip(load, *self.users_per_satellite))
        is_cluster = rng.random() < self.cluster_share
        payload_rng = generator(seed, f"{split}/payload of an area", number)
        is_real = payload_rng.random() < self.real_share
        if is_real:
            is_cluster = False
            load = log_uniform(payload_rng, self.real_users_per_satellite)
            satellites = min(satellites, max(_REAL_USERS / load, 2))
            scenario = self._of_real_size(payload_rng, scenario, load)
        scenario = self._with_ports_and_errors(payload_rng, scenario)
        if is_cluster:
            count = int(rng.integers(3, 9))
            scenario = scenario.variant(num_satellites=count, num_users=round(load * count))
            first = _CLUSTER_DROPS * number
            fleet = Fleet.of(scenario.drops(range(first, first + _CLUSTER_DROPS), split, seed))
        else:
            # Satellites crowd towards the orbits' highest latitude, so the count is a rough one.
            radius = 2 * np.sqrt(0.8 * satellites / len(scenario.constellation)) * EARTH_RADIUS_M
            area = Area(scenario, load).variant(radius_km=min(radius / 1e3, 10_000))
            fleet = area.moment(number, split, seed)
            if is_real and fleet.num_users > _MOST_REAL_USERS:
                fleet = fleet.of_users(torch.arange(_MOST_REAL_USERS))
        if rng.random() < self.varied_share:
            spread_db = rng.uniform(0, 8) * rng.standard_normal(fleet.weight.shape)
            fleet = fleet.replace(weight=torch.from_numpy(10 ** (spread_db / 10)))
        serving = int(rng.integers(1, 9)) if rng.random() < self.fair_share else SERVING_SATELLITES
        fairness = rng.uniform(0.5, 1.2) if rng.random() < self.fair_share else 0.0
        protected = not (is_cluster or is_real) and rng.random() < self.zone_share
        task = Task(fleet, serving, fairness)
        return _with_zone(rng, task) if protected else task

    def _scenario(self, rng: np.random.Generator, base: Scenario) -> Scenario:
        changes: dict[str, Any] = {}
        if self.array_side is not None:
            side = log_uniform(rng, self.array_side)
            skew = rng.uniform(0.7, 1.4) if rng.random() < self.varied_share else 1
            changes["array"] = (max(round(side * skew), 1), max(round(side / skew), 1))
        if self.power_dbm is not None:
            # High powers are the hard ones, and are drawn more often.
            changes["power_dbm"] = self.power_dbm[1] - np.ptp(self.power_dbm) * rng.random() ** 1.4
        changes["phase_var"] = self.phase_var[0] + np.ptp(self.phase_var) * rng.random() ** 2
        if rng.random() < self.varied_share:
            towns = {"towns": int(rng.integers(1, 12)), "town_share": rng.uniform(0.05, 0.4)}
            changes["region"] = dataclasses.replace(base.region, **towns)  # type: ignore[arg-type]
        if rng.random() < self.varied_share:
            changes["constellation"] = self._constellation(rng, self.density)
        if rng.random() < self.varied_share and base.carrier_ghz is None:
            changes["channel"] = str(rng.choice(S_BAND_MODELS))
        if base.hardware == IDEAL and rng.random() < self.hardware_share:
            changes["hardware"] = _hardware(rng)
        return base.variant(**changes)

    def _constellation(self, rng: np.random.Generator, density: tuple[float, float]) -> WalkerDelta:
        scale = np.sqrt(log_uniform(rng, density))
        planes = max(round(28 * scale), 4)
        each = max(round(60 * scale), 4)
        height = log_uniform(rng, self.altitude_km)
        return WalkerDelta(planes, each, rng.uniform(43, 88), height)

    def _of_real_size(self, rng: np.random.Generator, scenario: Scenario, load: float) -> Scenario:
        """A large array, which is also pointed somewhat better than the small one."""
        side = round(log_uniform(rng, self.real_array_side))
        growth = side / math.sqrt(math.prod(scenario.array))
        hardware = scenario.hardware
        return scenario.variant(
            array=(side, side),
            power_dbm=scenario.power_dbm + 10 * math.log10(load / 10 * 100 / side**2),
            constellation=self._constellation(rng, _REAL_DENSITY),
            hardware=hardware.replace(pointing_error_deg=hardware.pointing_error_deg / growth**0.5),
        )

    def _with_ports_and_errors(self, rng: np.random.Generator, scenario: Scenario) -> Scenario:
        has_ports, has_errors = rng.random(2) < (self.ports_share, self.csi_error_share)
        # On the antennas of a large array, errors of direction would make a step ten times as slow.
        has_pointing_error = has_errors or scenario.hardware.pointing_error_deg > 0
        is_slow = has_pointing_error and math.prod(scenario.array) > _MOST_ANTENNAS_WITH_ERRORS
        has_ports = has_ports or (is_slow and self.ports_share > 0)
        if has_ports and scenario.hardware.beam_ports is None:
            scenario = scenario.variant(**{"hardware.beam_ports": int(rng.integers(3, 10))})
        if has_errors and not scenario.csi_error:
            angle_deg = rng.uniform(0.05, 1) * _MOST_ANGLE_ERROR_DEG * 10 / max(scenario.array)
            scenario = scenario.variant(csi_error=CsiError(angle_deg=min(angle_deg, 5)))
        return scenario


def _hardware(rng: np.random.Generator) -> Hardware:
    """The practical preset, or some of its kinds of flaw at other sizes."""
    if rng.random() < 0.4:
        return Hardware.preset("practical")
    limited, miscalibrated, wobbly, capped, patterned = rng.random(5) < (0.5, 0.4, 0.5, 0.3, 0.3)
    return Hardware(
        rng.choice([0, 0, 1, 3]).item() if limited else None,
        miscalibrated * rng.uniform(0, 1),
        miscalibrated * rng.uniform(0, 10),
        wobbly * rng.uniform(0, 1.3),
        str(rng.choice(["64qam", "256qam"])) if capped else None,
        element=str(rng.choice(["cosine", "3gpp"])) if patterned else "flat",
    )


def _with_zone(rng: np.random.Generator, task: Task) -> Task:
    """A round zone, or a single point, from which the users are taken out."""
    fleet = task.fleet
    assert fleet.places is not None
    up = fleet.places.up[0]
    spacing = footprint_m(fleet) / 1e3 / 4
    centre = unit(up[rng.integers(len(up))] + up.mean(0))
    radius = min(rng.uniform(50, 450), spacing * np.sqrt(_MOST_POINTS / np.pi))
    radius *= rng.random() < 0.9
    inner, rim = (max(round(np.pi * n), 1) for n in ((radius / spacing) ** 2, 5 * radius / spacing))
    # A sunflower's seeds lie evenly over a disc.
    area = np.concatenate([(np.arange(inner) + 0.5) / inner, np.ones(rim)])
    turn = np.concatenate([np.arange(inner) * (3 - np.sqrt(5)) / 2, np.arange(rim) / rim])
    outside = np.flatnonzero(up @ centre < np.cos(radius * 1e3 / EARTH_RADIUS_M))
    if len(outside):
        fleet = fleet.of_users(torch.from_numpy(outside))
    # From 10 to 35 dB under the flux density of the users' own beams.
    limit = float(fleet.power_w.mean()) * 10 ** (rng.uniform(-128, -103) / 10)
    points = Region(radius).around(centre, area, turn)
    return task._replace(fleet=fleet, protection=protection_at(fleet, points, limit))


WideAreas = RandomAreas
