"""The random conditions that training drops are put under."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from satprecode._utils.checks import check_fields, check_number, check_range, checked
from satprecode._utils.limits import MAX_PHASE_VAR, POWER_DBM
from satprecode._utils.seeding import generator
from satprecode.system.base import dbm_to_watt
from satprecode.system.csi import CSI


@dataclass(frozen=True)
class Variation:
    """How drops differ from their source. A range of None keeps the source's values.

    Attributes:
        power_dbm: range of the mean satellite power, uniform.
        phase_var: range of ς². Small values, where the best beams change fastest, come more often.
        k_factor_db: range of the mean K-factor, in the drops that get a new one.
        k_factor_share: the share of drops that do.
        scheduler_share: the share of drops with each of: random user weights; unequal powers and
            noise; dead links; a phase variance per link.
        weight_spread_db: the largest standard deviation of those weights.
        power_spread_db: the most by which such a satellite's power is moved, up or down.
        noise_spread_db: the same for a user's noise.
        dead_link_share: the largest share of dead links in such a drop.
    """

    power_dbm: tuple[float, float] | None = checked(None, check_range, *POWER_DBM)
    phase_var: tuple[float, float] | None = checked((0.0, 1.0), check_range, 0, MAX_PHASE_VAR)
    k_factor_db: tuple[float, float] | None = checked((0.0, 30.0), check_range, -100, 100)
    k_factor_share: float = checked(0.3, check_number, 0, 1)
    scheduler_share: float = checked(0.25, check_number, 0, 1)
    weight_spread_db: float = checked(5.0, check_number, 0, 30)
    power_spread_db: float = checked(6.0, check_number, 0, 30)
    noise_spread_db: float = checked(4.0, check_number, 0, 30)
    dead_link_share: float = checked(0.3, check_number, 0, 1)

    def __post_init__(self) -> None:
        check_fields(Variation, self, "variation.")

    def apply(self, csi: CSI, indices: Sequence[int], split: str, seed: int) -> CSI:
        """Vary each drop, by draws that depend on its index, the split and the seed alone."""
        fields = {name: value.numpy().copy() for name, value in csi.tensors().items()}
        for row, index in enumerate(indices):
            drop = {name: value[row] for name, value in fields.items()}
            self._vary(drop, generator(seed, f"{split}/variation", index))
        varied = {name: torch.from_numpy(value) for name, value in fields.items()}
        return csi.replace(**varied, places=csi.places)

    def _vary(self, drop: dict[str, np.ndarray], rng: np.random.Generator) -> None:
        links = users, satellites = drop["link_gain"].shape
        weights, levels, dead, phases = rng.random(4) < self.scheduler_share
        power = drop["power_w"]
        if self.power_dbm is not None and power.any():
            power *= dbm_to_watt(rng.uniform(*self.power_dbm)) / power[power > 0].mean()
        if self.phase_var is not None:
            low, high = self.phase_var
            share = rng.random() ** 1.5 * (rng.uniform(0.2, 1.8, links) if phases else 1)
            drop["phase_var"][:] = low + (high - low) * np.minimum(share, 1)
        if self.k_factor_db is not None and rng.random() < self.k_factor_share:
            spread = max(rng.uniform(-4, 10), 0)
            k_factor_db = rng.normal(rng.uniform(*self.k_factor_db), spread, links)
            drop["k_factor"][:] = 10 ** (k_factor_db / 10)
        if weights:
            weight_db = rng.normal(0, rng.uniform(0, self.weight_spread_db), users)
            drop["weight"] *= 10 ** (weight_db / 10)
        if levels:
            drop["power_w"] *= 10 ** (self.power_spread_db * rng.uniform(-1, 1, satellites) / 10)
            drop["noise_w"] *= 10 ** (self.noise_spread_db * rng.uniform(-1, 1, users) / 10)
        if dead:
            drop["link_gain"] *= rng.random(links) >= rng.uniform(0, self.dead_link_share)
