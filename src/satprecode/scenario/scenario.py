"""Simulated drops: a constellation, a region of users, a channel model and a link budget."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from satprecode._utils import limits
from satprecode._utils.checks import (
    check_choice,
    check_fields,
    check_int,
    check_number,
    checked,
    replace_known,
    store,
)
from satprecode._utils.errors import InputError
from satprecode._utils.seeding import generator
from satprecode.scenario.channel_models import CHANNEL_MODELS, gas_loss_at_zenith_db
from satprecode.scenario.demand import as_demand
from satprecode.scenario.geometry import (
    Array,
    Constellation,
    Layout,
    Region,
    surface_point,
)
from satprecode.scenario.itu_systems import ITU_SYSTEMS
from satprecode.scenario.link_budget import LinkBudget
from satprecode.scenario.real_orbits import RealConstellation
from satprecode.scenario.source import check_in_view
from satprecode.scenario.walker import WalkerDelta
from satprecode.system.base import dbm_to_watt
from satprecode.system.csi import CSI
from satprecode.system.csi_error import PERFECT, CsiError, sections_of, with_merged_changes
from satprecode.system.hardware import IDEAL, Hardware
from satprecode.system.terminal import ONE_ANTENNA, Terminal


@dataclass(frozen=True)
class Scenario:
    """The paper's simulation by default.

    Attributes:
        num_users: K.
        num_satellites: S, the nearest to the region's centre.
        array: (N_v, N_h).
        power_dbm: P_s of every satellite, per subcarrier.
        phase_var: ς² of every link, in rad².
        k_factor_db: one K-factor for every link, in place of the channel model's.
        channel: the name of a large-scale model.
        carrier_ghz: by default 20 for the Ka-band models and 2 for the others.
        zenith_loss_db: atmospheric loss looking straight up; by default that of gases.
        min_elevation_deg: a link at or below this elevation carries nothing.
        hardware: the satellites' payload, or a preset's name.
        csi_error: how far the true links may lie from those of a drop.
        terminal: what every user receives with.
        demand: what each user asks for, in bit/s/Hz: a number, a range ``(low, high)`` to draw
            from, or equally likely levels such as ``{"levels": [1, 2, 4]}``.

    Example:
        >>> Scenario(num_users=12, array="8x8").sample(drops=3)
        CSI(drops=3, users=12, satellites=5, array=(8, 8))
    """

    num_users: int = 48
    num_satellites: int = 5
    array: tuple[int, int] = (10, 10)
    power_dbm: float = checked(35.0, check_number, *limits.POWER_DBM)
    phase_var: float = checked(0.5, check_number, 0, limits.MAX_PHASE_VAR)
    k_factor_db: float | None = checked(None, check_number, -300, 300)
    channel: str = "quadriga_urban"
    carrier_ghz: float | None = None
    zenith_loss_db: float | None = checked(None, check_number, 0, 100)
    min_elevation_deg: float = checked(0.0, check_number, 0, 89)
    constellation: Constellation = field(default_factory=WalkerDelta)
    region: Region = field(default_factory=Region)
    link_budget: LinkBudget = field(default_factory=LinkBudget)
    hardware: Hardware = field(default=IDEAL, kw_only=True)
    csi_error: CsiError = field(default=PERFECT, kw_only=True)
    terminal: Terminal = field(default=ONE_ANTENNA, kw_only=True)
    demand: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_int("num_users", self.num_users, 1, limits.MAX_USERS)
        check_int("num_satellites", self.num_satellites, 1, limits.MAX_SATELLITES)
        if self.num_satellites > len(self.constellation):
            raise InputError(
                f"num_satellites is {self.num_satellites}, "
                f"but the constellation has only {len(self.constellation)}"
            )
        model = CHANNEL_MODELS[check_choice("channel", self.channel, CHANNEL_MODELS)]
        check_fields(Scenario, self)
        store(self, array=limits.check_array(self.array), demand=as_demand(self.demand))
        store(self, **sections_of(self))
        if self.terminal.dish_gain_dbi and self.link_budget.receive_gain_dbi:
            raise InputError("a dish has its own gain; leave link_budget.receive_gain_dbi at 0")
        if self.carrier_ghz is not None:
            store(self, carrier_ghz=check_number("carrier_ghz", self.carrier_ghz, *model.band_ghz))
        self._carrier_and_zenith_loss()

    @staticmethod
    def preset(name: str) -> "Scenario":
        """``itu_system_3``, ``itu_system_3_low`` or ``itu_system_4``, as in ``scenario=``.

        Example:
            >>> Scenario.preset("itu_system_4").array
            (56, 56)
        """
        return Scenario(**ITU_SYSTEMS[check_choice("scenario", name, ITU_SYSTEMS)].settings())

    def sample(self, drops: int, seed: int = 0) -> CSI:
        """The first ``drops`` drops of a seed. None of them is ever a training drop."""
        csi = self.drops(range(check_int("drops", drops, 1)), "eval", seed)
        check_in_view(csi, self)
        return csi

    def drops(self, indices: Sequence[int], split: str, seed: int) -> CSI:
        """Drops by number. Each depends on its number, the split and the seed alone."""
        shape = (self.num_users, self.num_satellites)
        limits.require_memory(200 * len(indices) * shape[0] * shape[1], f"{len(indices)} drops")
        layout = self.layout(indices, split, seed)
        links = layout.links()
        rngs = (generator(seed, f"{split}/links", index) for index in indices)
        normal = np.stack([rng.standard_normal((*shape[::-1], 2)) for rng in rngs]).swapaxes(1, 2)
        visible = links.elevation > np.radians(self.min_elevation_deg)
        elevation = np.where(visible, links.elevation, 1.0)
        gain_db, k_factor_db = self.large_scale(links.range_m, elevation, normal)
        gain = self.link_budget.link_gain(gain_db, self.array[0] * self.array[1])
        return CSI(
            link_gain=torch.from_numpy(np.where(visible, gain, 0.0)),
            k_factor=torch.from_numpy(10 ** (k_factor_db / 10)),
            theta_x=torch.from_numpy(links.theta_x),
            theta_y=torch.from_numpy(links.theta_y),
            phase_var=torch.tensor(self.phase_var, dtype=torch.float64),
            noise_w=torch.tensor(self.link_budget.noise_w, dtype=torch.float64),
            power_w=dbm_to_watt(self.power_dbm),
            array=self.array,
            **sections_of(self),
            bandwidth_hz=self.link_budget.bandwidth_hz,
            demand=self.demand and self.demand.draw(self.num_users, indices, split, seed),
            element_gain_dbi=self.link_budget.element_gain_dbi,
            places=layout.places(self.link_budget.bandwidth_hz),
        )

    def layout(self, indices: Sequence[int], split: str = "eval", seed: int = 0) -> Layout:
        """Where the users and the chosen satellites of those drops are."""
        check_int("seed", seed)
        orbits, rows = self.constellation, []
        for index in indices:
            rng = generator(seed, f"{split}/layout", index)
            time = rng.random()
            centre, users = self.region.draw(rng, self.num_users, orbits.max_latitude_deg)
            positions, headings = orbits.state(time)
            distance = ((positions - surface_point(centre, orbits.flattening)) ** 2).sum(-1)
            nearest = np.argsort(distance)[: self.num_satellites]
            rows.append((centre, users, positions[nearest], headings[nearest], time, nearest))
        centres, user_up, satellites, flight, times, chosen = map(np.array, zip(*rows, strict=True))
        return Layout(centres, user_up, satellites, flight, times, orbits.flattening, chosen)

    def satellite_names(
        self, indices: Sequence[int], split: str = "eval", seed: int = 0
    ) -> np.ndarray | None:
        """The names [drop, satellite] of those drops' satellites, if they are real ones."""
        if not isinstance(self.constellation, RealConstellation):
            return None
        return np.array(self.constellation.names)[self.layout(indices, split, seed).chosen]

    def count(self, split: str) -> int | None:
        return None

    def variant(self, **changes: Any) -> "Scenario":
        """A copy with other settings. One of the hardware's has a key like ``hardware.mcs``."""
        return replace_known(self, "a scenario setting", with_merged_changes(self, changes))

    def _carrier_and_zenith_loss(self) -> tuple[float, float]:
        carrier = self.carrier_ghz or CHANNEL_MODELS[self.channel].carrier_ghz
        if self.zenith_loss_db is None:
            return carrier, gas_loss_at_zenith_db(carrier)
        return carrier, self.zenith_loss_db

    def large_scale(self, range_m: Array, elevation: Array, normal: Array) -> tuple[Array, Array]:
        """Path gain and K-factor in dB, from two standard normal draws a link."""
        carrier, zenith_loss = self._carrier_and_zenith_loss()
        model = CHANNEL_MODELS[self.channel].at(range_m, elevation, carrier)
        for_k, other = normal[..., 0], normal[..., 1]
        for_shadow = model.correlation * for_k + np.sqrt(1 - model.correlation**2) * other
        loss = model.path_loss + zenith_loss / np.sin(elevation)
        k_factor_db = model.k_mean + model.k_std * for_k
        if self.k_factor_db is not None:
            k_factor_db = np.full_like(k_factor_db, self.k_factor_db)
        return model.shadow_std * for_shadow - loss, k_factor_db
