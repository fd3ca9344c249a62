"""Domain randomisation: random systems of every size, geometry and power."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from satprecode._utils import limits
from satprecode._utils.checks import (
    check_fields,
    check_int,
    check_number,
    check_range,
    checked,
    store,
)
from satprecode._utils.seeding import generator, log_uniform
from satprecode.scenario.channel_models import S_BAND_MODELS
from satprecode.scenario.demand import as_demand
from satprecode.scenario.geometry import Region
from satprecode.scenario.scenario import Scenario
from satprecode.scenario.walker import WalkerDelta
from satprecode.system.csi import CSI
from satprecode.system.csi_error import (
    PERFECT,
    SECTIONS,
    CsiError,
    sections_of,
    with_merged_changes,
)
from satprecode.system.hardware import ELEMENTS, IDEAL, Hardware
from satprecode.system.terminal import ONE_ANTENNA, Terminal

_OBLONG_SHARE = 0.3
_TOWNS = (2, 6)
# The highest ς², each with the share of the systems that draw theirs up to it.
_PHASE_VARS = {0.0: 0.15, 1.0: 0.7, 4.0: 0.15}


def _random_hardware(rng: np.random.Generator) -> Hardware:
    """Each error is 0.1 to 3 times that of ``practical``, or in a third of the draws absent."""
    gain, phase, pointing = (log_uniform(rng, (0.1, 3)) * (rng.random() > 1 / 3) for _ in range(3))
    mcs = (None, "64qam", "64qam", "256qam")[rng.integers(4)]
    return Hardware(
        antenna_headroom_db=(None, 0, 0, 2)[rng.integers(4)],
        gain_error_db=0.5 * gain,
        phase_error_deg=5 * phase,
        pointing_error_deg=0.3 * pointing,
        mcs=mcs,
        gap_db=rng.uniform(0, 4) if mcs else 0,
        element=str(rng.choice(ELEMENTS, p=(0.6, 0.2, 0.2))),
        spacing=0.5 if rng.random() < 0.7 else rng.uniform(0.4, 1),
    )


@dataclass(frozen=True)
class RandomSystems:
    """Numbered systems, each a `Scenario`. The splits share none of their draws.

    ``scenario=wide`` selects it, and ``WideSet`` is another name for it.

    Attributes:
        num_users: the range of K, log-uniform.
        num_satellites: the range of S.
        array_side: the range of an array's sides, log-uniform. 30% of the arrays are not square.
        power_dbm: the range of P_s.
        radius_km: the range of the region's radius, log-uniform.
        altitude_km: the range of the orbits' height.
        town_share: the share of the systems in which half the users live in 2 to 6 towns.
        paper_share: the share of training and validation systems that are the paper's, at any
            power and phase error.
        impaired_share: the share of training and validation systems with random hardware.
        hardware: that of all other systems.
        csi_error: that of all systems.
        terminal: that of all their users.
        demand: that of a `Scenario`, for all systems.

    Example:
        >>> RandomSystems().system(0).sample(3).link_gain.shape[0]
        3
    """

    num_users: tuple[float, float] = checked((8, 128), check_range, 1, limits.MAX_USERS)
    num_satellites: tuple[float, float] = checked((1, 12), check_range, 1, limits.MAX_SATELLITES)
    array_side: tuple[float, float] = checked((4, 32), check_range, 1, limits.MAX_ANTENNAS**0.5)
    power_dbm: tuple[float, float] = checked((15, 55), check_range, *limits.POWER_DBM)
    radius_km: tuple[float, float] = checked((100, 1000), check_range, 1, 10_000)
    altitude_km: tuple[float, float] = checked((350, 1200), check_range, 200, 2000)
    town_share: float = checked(1 / 3, check_number, 0, 1)
    paper_share: float = checked(0.0, check_number, 0, 1)
    impaired_share: float = checked(0.0, check_number, 0, 1)
    hardware: Hardware = IDEAL
    csi_error: CsiError = PERFECT
    terminal: Terminal = ONE_ANTENNA
    demand: Any = None

    def __post_init__(self) -> None:
        check_fields(RandomSystems, self)
        store(self, **sections_of(self), demand=as_demand(self.demand))

    def system(self, number: int, split: str = "eval", seed: int = 0) -> Scenario:
        """The system of a number. Those of ``eval`` are never trained on."""
        rng = generator(check_int("seed", seed), f"{split}/system", check_int("system", number))
        rows, columns = (round(log_uniform(rng, self.array_side)) for _ in range(2))
        towns = int(rng.integers(_TOWNS[0], _TOWNS[1] + 1)) * (rng.random() < self.town_share)
        fewest, most = map(int, self.num_satellites)
        shape: dict[str, Any] = {
            "num_users": round(log_uniform(rng, self.num_users)),
            "num_satellites": int(rng.integers(fewest, most, endpoint=True)),
            "array": (rows, columns if rng.random() < _OBLONG_SHARE else rows),
            "channel": str(rng.choice(S_BAND_MODELS)),
            "region": Region(log_uniform(rng, self.radius_km), towns=towns),
            "constellation": WalkerDelta(altitude_km=rng.uniform(*self.altitude_km)),
        }
        power_dbm = round(rng.uniform(*self.power_dbm), 1)
        phase_var = rng.random() * rng.choice(list(_PHASE_VARS), p=list(_PHASE_VARS.values()))
        papers, impaired = rng.random(2) < np.array([self.paper_share, self.impaired_share])
        trained_on = split in ("train", "val")
        return Scenario(
            **({} if papers and trained_on else shape),
            power_dbm=power_dbm,
            phase_var=round(phase_var, 3),
            hardware=_random_hardware(rng) if impaired and trained_on else self.hardware,
            csi_error=self.csi_error,
            terminal=self.terminal,
            demand=self.demand,
        )

    def drops(self, indices: Sequence[int], split: str, seed: int) -> CSI:
        """A batch has one size, so all its drops are of the system of the first index."""
        return self.system(indices[0], split, seed).drops(indices, split, seed)

    def count(self, split: str) -> int | None:
        return None

    def variant(self, **changes: Any) -> "RandomSystems | None":
        """Each system has its own size, so only what all of them share can change."""
        changes = with_merged_changes(self, changes)
        is_shared = changes.keys() <= {*SECTIONS, "demand"}
        return dataclasses.replace(self, **changes) if is_shared else None


WideSet = RandomSystems
