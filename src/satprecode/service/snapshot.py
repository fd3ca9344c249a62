"""The channels of all terminals during one step, and what a slot's precoder delivers on them.

Every random draw belongs to a satellite, a terminal or a moment, and never to a scheme.
"""

import functools
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from satprecode.csi import CSI, dbm_to_watt
from satprecode.kernels.steering import gram_matrix
from satprecode.limits import MAX_USERS
from satprecode.precoding.array import phase_steps
from satprecode.precoding.beams import check_weights
from satprecode.precoding.payload.simulation import (
    draw_errors,
    modulated,
    true_channels,
    true_response,
)
from satprecode.precoding.rates import faded_rates
from satprecode.scenario import Scenario
from satprecode.scenario.blockage import SURROUNDINGS
from satprecode.scenario.channel_models import CHANNEL_MODELS
from satprecode.scenario.geometry import Array, link_geometry, surface_point, unit
from satprecode.seeding import generator, torch_seed
from satprecode.service.settings import Service
from satprecode.service.sky import Serving

# Each step has this many sets of fading draws a satellite. Terminals take them in rotation.
_FADING_SETS = 61
# Up to so many terminals, the overlaps of all pairs are worked out once a step.
_MOST_TERMINALS_PAIRED = 700


class Snapshot:
    """The links of all terminals to the serving satellites.

    Attributes:
        snr: of each link at its satellite's full power, [terminal, satellite].
    """

    def __init__(
        self, links: dict[str, Tensor], like: CSI, errors: tuple[Tensor, Tensor], normal: Tensor
    ) -> None:
        self._links, self._like, self._errors, self._normal = links, like, errors, normal
        every = np.arange(len(links["link_gain"]))
        parts = [self.csi(some) for some in np.split(every, every[MAX_USERS::MAX_USERS])]
        self.snr = np.concatenate([(part.snr * part.power_w[:, None])[0].numpy() for part in parts])
        self._steps = [
            torch.cat(axis, -1)[0] for axis in zip(*map(phase_steps, parts), strict=True)
        ]

    @functools.cached_property
    def usable_snr(self) -> Array:
        """Each terminal's SNR from all satellites; 0 if all their power would carry nothing."""
        hardware, most = self._like.hardware, np.sqrt(self.snr).sum(1) ** 2
        least = hardware.gap * (2 ** min(hardware.efficiencies, default=0) - 1)
        return np.where(most > least, self.snr.sum(1), 0)

    def csi(self, terminals: np.ndarray, weight: Array | float = 1.0) -> CSI:
        """One drop with these terminals as its users."""
        rows = torch.from_numpy(terminals)
        own = {name: value[rows][None] for name, value in self._links.items()}
        same = {"phase_var": self._like.phase_var[0, 0, 0], "noise_w": self._like.noise_w[0, 0]}
        return self._like.replace(
            **own,
            **same,
            power_w=self._like.power_w[0, 0],
            weight=weight,
            present=1,
            los_phase=self._like.los_phase[0, 0, 0],
        )

    def _overlap(self, terminals: np.ndarray) -> Array:
        y, x = (step[:, terminals] for step in self._steps)
        share = torch.from_numpy(
            self.snr[terminals] / np.maximum(self.snr[terminals].sum(1), 1e-300)[:, None]
        )
        gains = gram_matrix(y, x, self._like.array).square_().mul_(share.T[:, None])
        return gains.sum(0).numpy()

    @functools.cached_property
    def _all_overlaps(self) -> Array:
        return self._overlap(np.arange(len(self.snr)))

    def overlap(self, terminals: np.ndarray) -> Callable[[int], Array]:
        """For one of the terminals, its G² with each, weighted over the satellites by gain."""
        if len(self.snr) > _MOST_TERMINALS_PAIRED:
            return self._overlap(terminals).__getitem__
        return lambda place: self._all_overlaps[terminals[place], terminals]

    def deliver(self, csi: CSI, terminals: np.ndarray, weights: Tensor, slot: int) -> Array:
        """The rates in bit/s/Hz, under the satellites' own errors and this slot's fading."""
        reply = true_response(csi, true_channels(csi, *self._errors), check_weights(csi, weights))
        normal = self._normal[..., torch.from_numpy((terminals + slot) % _FADING_SETS)]
        return modulated(csi.hardware, faded_rates(csi, [reply], normal))[0, 0].numpy()


class Channels:
    """Makes the snapshots. A link keeps its shadowing, and a satellite its errors, throughout."""

    def __init__(self, scenario: Scenario, service: Service, up: Array) -> None:
        self._scenario, self._service, self._up = scenario, service, up
        self._ground = surface_point(up, scenario.constellation.flattening)
        one = torch.ones(1, 1, 1)
        self._like = CSI(
            link_gain=one,
            k_factor=one,
            theta_x=one,
            theta_y=one,
            phase_var=torch.tensor(scenario.phase_var, dtype=torch.float64),
            noise_w=torch.tensor(scenario.link_budget.noise_w, dtype=torch.float64),
            power_w=dbm_to_watt(scenario.power_dbm),
            array=scenario.array,
            hardware=scenario.hardware,
            element_gain_dbi=scenario.link_budget.element_gain_dbi,
        )
        name = service.blockage
        if name is True:
            name = next(name for name in SURROUNDINGS if f"_{name}" in scenario.channel)
        self._surroundings = SURROUNDINGS[name] if name else None
        self._own = functools.lru_cache(2 * scenario.num_satellites)(self._draw_for)

    def _draw_for(self, satellite: int) -> tuple[Array, Array, Tensor, Tensor]:
        """Its links' normal draws, when their blockage renews, and its own two errors."""
        seed, count = self._service.seed, len(self._up)
        rng, errors = generator(seed, "service/links", satellite), torch.Generator()
        errors.manual_seed(torch_seed(seed, "service/errors", satellite))
        return (
            rng.standard_normal((count, 2)),
            rng.random(count),
            *draw_errors(self._like, 1, errors),
        )

    def blockage_draws(self, satellite: int, seconds: float) -> tuple[Array, Array]:
        """A uniform and a normal draw a link. Each link holds them for ``blockage_s`` at a time."""
        spell, into = divmod(seconds / self._service.blockage_s, 1)
        stream, renewed = f"service/blockage/{satellite}", self._own(satellite)[1] < into
        rngs = [generator(self._service.seed, stream, int(spell) + later) for later in (1, 0)]
        uniform = np.where(renewed, *(rng.random(len(renewed)) for rng in rngs))
        return uniform, np.where(renewed, *(rng.standard_normal(len(renewed)) for rng in rngs))

    def at(self, serving: Serving, seconds: float, step: int) -> Snapshot:
        scenario, numbers = self._scenario, serving.numbers.tolist()
        places = (
            self._ground,
            self._up,
            serving.positions,
            -unit(serving.positions),
            serving.headings,
        )
        range_m, elevation, theta_x, theta_y = (
            f[0] for f in link_geometry(*(p[None] for p in places))
        )
        visible = elevation > np.radians(scenario.min_elevation_deg)
        elevation = np.where(visible, elevation, 1.0)
        normals, _, gains, turns = zip(*map(self._own, numbers), strict=True)
        gain_db, k_factor_db = scenario.large_scale(range_m, elevation, np.stack(normals, 1))
        if self._surroundings:
            carrier = scenario.carrier_ghz or CHANNEL_MODELS[scenario.channel].carrier_ghz
            clear, clutter_db, spread_db = self._surroundings.at(elevation, carrier)
            uniform, normal = np.stack([self.blockage_draws(n, seconds) for n in numbers], -1)
            mean_db = scenario.large_scale(range_m, elevation, np.zeros(2))[0]
            gain_db = np.where(uniform < clear, gain_db, mean_db - clutter_db + spread_db * normal)
            k_factor_db = np.where(uniform < clear, k_factor_db, -np.inf)
        links = {
            "link_gain": visible * scenario.link_budget.link_gain(gain_db, self._like.num_antennas),
            "k_factor": 10 ** (k_factor_db / 10),
            "theta_x": theta_x,
            "theta_y": theta_y,
        }
        rng = torch.Generator().manual_seed(torch_seed(self._service.seed, "service/fading", step))
        fading = torch.randn(3, self._service.draws, 1, len(numbers), _FADING_SETS, generator=rng)
        tensors = {name: torch.from_numpy(value) for name, value in links.items()}
        return Snapshot(tensors, self._like, (torch.cat(gains, 1), torch.cat(turns, 1)), fading)
