"""What a fleet's users receive, with the interference of every satellite that reaches them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor

from satprecode._utils.arithmetic import power_of, safe_sqrt
from satprecode._utils.limits import require_memory
from satprecode._utils.parallel import parallel_map, workers_on
from satprecode._utils.progress import with_progress
from satprecode._utils.seeding import torch_seed
from satprecode._utils.segments import segment_sum, starts_of
from satprecode.kernels.covariance import BeamList, correlate
from satprecode.kernels.lags import Victims, at_victims
from satprecode.rates.draws import Errors, fading
from satprecode.rates.signal_model import MeanPowers
from satprecode.system.element import element_change
from satprecode.system.fleet import Fleet
from satprecode.system.links import coherent_share, direct_share
from satprecode.system.real_form import as_real_pairs, steering_in
from satprecode.system.sparse_precoder import SparsePrecoder, link_rotation, links_of_beams

_NUMBERS_AT_ONCE = 2**19
_DRAWS_AT_ONCE = 256
_WEIGHTS_AT_ONCE = 2**20


class Arrival(NamedTuple):
    """What arrives over a fleet's links before fading, over the noise.

    Attributes:
        link: the indices of the links that carry their own user's data.
        own: √γ·a, the complex amplitude of that data, for each of those links.
        leak: γ·ℓ, the power of all other beams, for every link.
    """

    link: Tensor
    own: Tensor
    leak: Tensor


def _true_links(fleet: Fleet, errors: Errors) -> tuple[Tensor, Tensor, Tensor]:
    """Each link's direction cosines y and x and its SNR, in one draw of the errors."""
    snr = fleet.snr if errors.link_gain is None else fleet.snr * errors.link_gain[0]
    rotation = errors.rotation if fleet.hardware.pointing_error_deg else None
    if rotation is None and errors.direction is None:
        return fleet.y, fleet.x, snr
    true = (fleet.link_vectors() if errors.direction is None else errors.direction[0]).T
    x, y, _ = true
    if rotation is not None:
        columns = rotation[0].permute(2, 1, 0).contiguous()
        x, y = ((columns[axis].index_select(1, fleet.satellite) * true).sum(0) for axis in (0, 1))
    return y, x, snr * element_change(fleet.hardware.element, (fleet.y, fleet.x), (y, x))


def _real_pairs(
    precoder: SparsePrecoder, array: tuple[int, int], element_gain: Tensor | None
) -> Iterator[tuple[slice, BeamList, Tensor]]:
    """A few satellites at a time: their beams, and two real vectors that stand for each beam."""
    start = precoder.start
    if precoder.ports is not None and element_gain is None:
        pairs = torch.view_as_real(precoder.coordinates).mT
        yield slice(None), BeamList(start, array, precoder.ports), pairs
        return
    batch = start * precoder.num_antennas // _WEIGHTS_AT_ONCE
    cuts = [0, *(batch[:-1].diff().nonzero()[:, 0] + 1).tolist(), len(start) - 1]
    for first, last in pairwise(cuts):
        beams = slice(int(start[first]), int(start[last]))
        weights = precoder.weights_of(beams)
        if element_gain is not None:
            weights = weights * element_gain[precoder.satellite[beams]]
        yield beams, BeamList(start[first : last + 1] - beams.start, array), as_real_pairs(weights)


def pattern_table(
    precoder: SparsePrecoder, array: tuple[int, int], element_gain: Tensor | None = None
) -> Tensor:
    """The table from which `at_victims` gives Σ_j |vᵀ w_j|² in any direction v."""
    return torch.cat(
        [
            correlate(beams, pairs.new_ones(len(pairs)), pairs, pairs)
            for _, beams, pairs in _real_pairs(precoder, array, element_gain)
        ]
    )


def arrival(fleet: Fleet, precoder: SparsePrecoder, errors: Errors | None = None) -> Arrival:
    """What a precoder brings over each link, in one draw of the errors or with none."""
    errors = errors or Errors()
    y, x, snr = _true_links(fleet, errors)
    step = 2 * fleet.hardware.spacing
    victims = Victims(fleet.start, step * y, step * x, fleet.array)
    linked, link = links_of_beams(fleet, precoder)
    own_y, own_x = (
        y.new_zeros(len(precoder.user)).index_put((linked,), s[link]) for s in victims[1:3]
    )
    gain = (
        errors.gain[0] if errors.gain is not None and fleet.hardware.calibration_variance else None
    )
    tables, amplitudes = [], []
    for rows, beams, pairs in _real_pairs(precoder, fleet.array, gain):
        tables.append(correlate(beams, pairs.new_ones(len(pairs)), pairs, pairs))
        amplitudes.append(pairs @ steering_in(beams, own_y[rows], own_x[rows])[..., None])
    own = torch.complex(*torch.cat(amplitudes)[linked, :, 0].unbind(1)) / link_rotation(fleet, link)
    total = at_victims(victims, torch.cat(tables))
    leak = total.index_add(0, link, power_of(own), alpha=-1).clamp_min(0)
    return Arrival(link, safe_sqrt(snr[link]) * own, snr * leak)


def mean_powers_of(fleet: Fleet, arrived: Arrival) -> MeanPowers:
    """[1, user]."""
    users = fleet.noise_w.numel()
    served = fleet.user[arrived.link]
    coherence = coherent_share(fleet.k_factor[arrived.link], fleet.phase_var[arrived.link])
    return MeanPowers(
        segment_sum(coherence.sqrt() * arrived.own, served, users)[None],
        segment_sum((1 - coherence) * power_of(arrived.own), served, users)[None],
        segment_sum(arrived.leak, fleet.user, users)[None] + 1,
    )


class _LinksByUser:
    """Some links of a fleet, in the order of their users."""

    def __init__(self, fleet: Fleet, links: Tensor) -> None:
        users, self._order = fleet.user[links].sort(stable=True)
        self._start = starts_of(users, fleet.noise_w.numel())

    def padded(self, users: slice) -> tuple[Tensor, Tensor]:
        """For each [user, slot], an index into those links, and whether the slot is filled."""
        start = self._start[users.start : users.stop + 1]
        places = start[:-1, None] + torch.arange(int(start.diff().max()), device=start.device)
        return self._order[places.clamp_max(len(self._order) - 1)], places < start[1:, None]


class FleetFading:
    """R_E of a fleet's users by Monte Carlo, with the SINR of `satprecode.rates.dense.faded_rates`.

    Args:
        arrived: its ``own`` and ``leak`` have the draws of the errors as a last axis.
    """

    def __init__(self, fleet: Fleet, arrived: Arrival, draws: int, seed: int) -> None:
        self._fleet = fleet
        self._arrived = arrived
        self._draws = draws
        self._seed = seed
        serves = torch.zeros_like(fleet.user, dtype=torch.bool).index_fill(0, arrived.link, True)
        self._interfering = (~serves).nonzero()[:, 0]
        self._serving_by_user = _LinksByUser(fleet, arrived.link)
        self._interfering_by_user = _LinksByUser(fleet, self._interfering)

    def rates(self) -> Tensor:
        """[error draw, user], worked out for a few users at a time on PyTorch's threads."""
        fleet = self._fleet
        users = fleet.noise_w.numel()
        numbers_a_user = max(len(fleet.user) / users, 1, self._arrived.leak.shape[1])
        size = max(int(_NUMBERS_AT_ONCE / numbers_a_user / min(self._draws, _DRAWS_AT_ONCE)), 1)
        batches = [slice(first, first + size) for first in range(0, users, size)]
        work = torch.set_grad_enabled(torch.is_grad_enabled())(self._rates_of)
        workers = workers_on(fleet.device, torch.get_num_threads())
        parts = parallel_map(work, batches, workers) if workers != 1 else map(work, batches)
        return torch.cat(list(with_progress(parts, len(batches), "rating", "batch"))).T

    def _rates_of(self, users: slice) -> Tensor:
        """[user, error draw]."""
        fleet, (link, own, leak) = self._fleet, self._arrived
        slots, filled = self._serving_by_user.padded(users)
        serving = link[slots]
        signal = own[slots] * filled[..., None]
        serving_leak = leak[serving] * filled[..., None]
        slots, filled = self._interfering_by_user.padded(users)
        interfering = self._interfering[slots]
        interfering_leak = leak[interfering] * filled[..., None]

        rng = torch.Generator().manual_seed(torch_seed(self._seed, "fleet fading", users.start))

        def normal(parts: int, count: int, links: Tensor) -> Tensor:
            """[part, user, fading draw, slot]."""
            shape = (parts, len(links), count, links.shape[1])
            return torch.randn(shape, generator=rng, dtype=torch.float32, device="cpu").to(leak)

        total = leak.new_zeros((), dtype=torch.float64)
        for done in range(0, self._draws, _DRAWS_AT_ONCE):
            count = min(_DRAWS_AT_ONCE, self._draws - done)
            statistics = fleet.k_factor[serving][:, None], fleet.phase_var[serving][:, None]
            gain = torch.complex(*fading(*statistics, normal(3, count, serving)))
            other_power = _fading_power(
                fleet.k_factor[interfering][:, None], normal(2, count, interfering)
            )
            unwanted = 1 + power_of(gain) @ serving_leak + other_power @ interfering_leak
            total = total + (power_of(gain @ signal) / unwanted).log1p().sum(1, dtype=torch.float64)
        return total / (self._draws * math.log(2))


def _fading_power(k_factor: Tensor, normal: Tensor) -> Tensor:
    """|g|², which is all that matters of a link that only interferes."""
    real, imag = safe_sqrt(0.5 / (1 + k_factor)).to(normal) * normal
    real = safe_sqrt(direct_share(k_factor)).to(normal) + real
    return torch.addcmul(imag.square(), real, real)


class SparseReception:
    """`DenseReception` for one drop of a fleet.

    Args:
        count: how many draws of the errors there will be.
        keeps: whether to keep them for `faded_rates`.
    """

    def __init__(
        self, fleet: Fleet, precoders: Sequence[Any], dtype: torch.dtype, count: int, keeps: bool
    ) -> None:
        shape = (len(precoders), count if keeps else 0, len(fleet.user))
        require_memory(dtype.itemsize * math.prod(shape), "rating", "use fewer draws")
        self._fleet = fleet
        self._precoders = precoders
        self._count = count
        self._leak = fleet.y.new_empty(shape, dtype=dtype)
        self._own: list[list[Tensor]] = [[] for _ in precoders]

    def receive(self, batches: Iterable[Errors]) -> Iterator[list[MeanPowers]]:
        draws = (one for errors in batches for one in errors.split(1))
        for one in with_progress(draws, self._count, "errors", "draw"):
            arrivals = [arrival(self._fleet, precoder, one) for precoder in self._precoders]
            for index, arrived in enumerate(arrivals if self._leak.shape[1] else ()):
                self._leak[index, len(self._own[index])] = arrived.leak
                self._own[index].append(arrived.own.to(self._leak.dtype.to_complex()))
            yield [mean_powers_of(self._fleet, arrived) for arrived in arrivals]

    def faded_rates(self, draws: int, seed: int) -> Tensor:
        rates = []
        for precoder, own, leak in zip(self._precoders, self._own, self._leak, strict=True):
            link = links_of_beams(self._fleet, precoder)[1]
            arrived = Arrival(link, torch.stack(own, 1), leak.T)
            rates.append(FleetFading(self._fleet, arrived, draws, seed).rates())
        return torch.stack(rates)
