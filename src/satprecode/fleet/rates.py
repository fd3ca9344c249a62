"""What a fleet delivers, with the interference of every satellite that a user hears."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode.checks import check_int
from satprecode.derivatives import safe_sqrt
from satprecode.element import element_factor
from satprecode.fleet.precoder import SparsePrecoder, link_turn, links_of_beams
from satprecode.fleet.value import Fleet, starts_of, summed
from satprecode.kernels.listeners import Listeners, spread
from satprecode.kernels.steering import real_steering
from satprecode.limits import require_memory
from satprecode.parallel import parallel_map, workers_on
from satprecode.precoding.beams import power_of
from satprecode.precoding.delivery import error_draws_for
from satprecode.precoding.links import coherent_share, direct_share, safe_divide
from satprecode.precoding.payload.real_form import real_beams
from satprecode.precoding.payload.simulation import draw_errors, envelope, modulated
from satprecode.precoding.rates import Received, fading
from satprecode.progress import progress_bar
from satprecode.seeding import torch_seed

_NUMBERS_AT_ONCE, _DRAWS_AT_ONCE = 2**19, 256
_ERROR_NUMBERS_AT_ONCE = 2**21

# Each element's complex gain [satellite, antenna], and each satellite's turn [satellite, 3, 3].
Errors = tuple[Tensor, Tensor]


class Arrival(NamedTuple):
    """Mean powers over the noise, before fading.

    Attributes:
        link: the links that carry their own user's data,
        own: and the complex amplitude of that data.
        leak: for every link, the power of all other beams.
    """

    link: Tensor
    own: Tensor
    leak: Tensor


def as_real_pairs(weights: Tensor) -> Tensor:
    """[beam, 2, antenna]: real beams that give every amplitude's real and imaginary part."""
    return torch.stack([real_beams(weights), real_beams(-1j * weights)], 1)


def arrival(fleet: Fleet, precoder: SparsePrecoder, errors: Errors | None = None) -> Arrival:
    y, x, snr, weights = fleet.y, fleet.x, fleet.snr, precoder.weights
    if errors is not None:
        weights = weights * errors[0][precoder.satellite]
    if errors is not None and fleet.hardware.pointing_error_deg:
        z = safe_sqrt((1 - y.square() - x.square()).clamp_min(0))
        turn = errors[1].permute(2, 1, 0).contiguous()
        towards = torch.stack([x, y, z])
        x, y = ((turn[axis].index_select(1, fleet.satellite) * towards).sum(0) for axis in (0, 1))
        if (element := fleet.hardware.element) != "flat":
            planned, true = (element_factor(element, 0, *u) for u in ((fleet.y, fleet.x), (y, x)))
            snr = snr * safe_divide(true, planned)  # type: ignore[arg-type]
    step, pairs = 2 * fleet.hardware.spacing, as_real_pairs(weights)
    heard = Listeners(fleet.start, step * y, step * x, precoder.start, fleet.array)
    total = spread(heard, pairs.new_ones(len(pairs)), pairs, pairs)
    beams, link = links_of_beams(fleet, precoder)
    steering = real_steering(heard.y[link], heard.x[link], fleet.array)
    parts = (pairs if len(beams) == len(pairs) else pairs[beams]) @ steering[..., None]
    own = torch.complex(*parts[..., 0].unbind(1)) / link_turn(fleet, link)
    leak = total.index_add(0, link, power_of(own), alpha=-1).clamp_min(0)
    return Arrival(link, safe_sqrt(snr[link]) * own, snr * leak)


def mean_powers(fleet: Fleet, got: Arrival) -> Received:
    users, user = fleet.noise_w.numel(), fleet.user[got.link]
    coherent = coherent_share(fleet.k_factor[got.link], fleet.phase_var[got.link])
    return Received(
        summed(coherent.sqrt() * got.own, user, users),
        summed((1 - coherent) * power_of(got.own), user, users),
        summed(got.leak, fleet.user, users) + 1,
    )


def _error_draws(fleet: Fleet, count: int, seed: int, drop: int) -> Iterator[Errors | None]:
    """For a cluster, these are the draws that the dense rates take."""
    if not fleet.hardware.has_errors:
        yield None
        return
    rng = torch.Generator().manual_seed(torch_seed(seed, "errors", drop))
    at_once = max(_ERROR_NUMBERS_AT_ONCE // (fleet.num_satellites * fleet.num_antennas), 1)
    for done in range(0, count, at_once):
        yield from zip(*draw_errors(fleet, min(at_once, count - done), rng), strict=True)


class _ByUser:
    """Some links in the order of their users."""

    def __init__(self, user: Tensor, users: int) -> None:
        ordered, self._order = user.sort(stable=True)
        self._start = starts_of(ordered, users)

    def padded(self, users: slice) -> tuple[Tensor, Tensor]:
        """[user, slot]: their places in the list, and whether a slot is filled."""
        start = self._start[users.start : users.stop + 1]
        places = start[:-1, None] + torch.arange(int(start.diff().max()), device=start.device)
        return self._order[places.clamp_max(len(self._order) - 1)], places < start[1:, None]


def faded_rates(
    fleet: Fleet, link: Tensor, own: Tensor, leak: Tensor, draws: int, seed: int
) -> Tensor:
    """R_E [error draw, user], for the fields of `Arrival` with the draws of the errors last."""
    users = fleet.noise_w.numel()
    serves = torch.zeros_like(fleet.user, dtype=torch.bool).index_fill(0, link, True)
    others = (~serves).nonzero()[:, 0]
    wanted, unwanted = _ByUser(fleet.user[link], users), _ByUser(fleet.user[others], users)
    each = max(len(fleet.user) / users, 1, leak.shape[1])
    at_once = max(int(_NUMBERS_AT_ONCE / each / min(draws, _DRAWS_AT_ONCE)), 1)
    with_gradient = torch.is_grad_enabled()

    @torch.set_grad_enabled(with_gradient)
    def some_users(first: int) -> Tensor:
        rng = torch.Generator().manual_seed(torch_seed(seed, "fleet fading", first))
        (near, is_near), (far, is_far) = (
            p.padded(slice(first, first + at_once)) for p in (wanted, unwanted)
        )
        signal, near, far = own[near] * is_near[..., None], link[near], others[far]
        from_near, from_far = leak[near] * is_near[..., None], leak[far] * is_far[..., None]
        k_factor = fleet.k_factor[far][:, None]
        direct, scattered = (
            safe_sqrt(v).to(leak) for v in (direct_share(k_factor), 0.5 / (1 + k_factor))
        )

        def normal(parts: int, count: int, links: Tensor) -> Tensor:
            shape = (parts, len(links), count, links.shape[1])
            return torch.randn(shape, generator=rng, dtype=torch.float32, device="cpu").to(leak)

        total = leak.new_zeros((), dtype=torch.float64)
        for done in range(0, draws, _DRAWS_AT_ONCE):
            count = min(_DRAWS_AT_ONCE, draws - done)
            own_k, phase_var = (field[near][:, None] for field in (fleet.k_factor, fleet.phase_var))
            channel = torch.complex(*fading(own_k, phase_var, normal(3, count, near)))
            real, imag = scattered * normal(2, count, far)
            power = torch.addcmul(imag.square(), direct + real, direct + real)
            disturbance = 1 + power_of(channel) @ from_near + power @ from_far
            total = total + (power_of(channel @ signal) / disturbance).log1p().sum(
                1, dtype=torch.float64
            )
        return total / (draws * math.log(2))

    firsts, workers = range(0, users, at_once), workers_on(fleet.device, torch.get_num_threads())
    parts = parallel_map(some_users, firsts, workers) if workers != 1 else map(some_users, firsts)
    with progress_bar(len(firsts), "rating", "batch", delay=3.0) as bar:
        return torch.cat([part for part in parts if bar.update() or True]).T


def deliver(
    fleet: Fleet,
    precoder: SparsePrecoder,
    draws: int,
    seed: int,
    first_drop: int = 0,
    error_draws: int | None = None,
    dtype: torch.dtype = torch.float32,
) -> tuple[Tensor, Tensor]:
    """R_E and R_AP1, [drop, user], as `satprecode.precoding.delivery.deliver` gives them."""
    check_int("seed", seed)
    hardware, expected, approximate = fleet.hardware, [], []
    count = (error_draws or error_draws_for(draws)) if hardware.has_errors else 1
    for drop in range(len(fleet)):
        one, beams, means, owns = fleet[drop], precoder[drop], [], []
        if draws:
            require_memory(dtype.itemsize * count * len(one.user), "rating", "use fewer draws")
        leak = one.y.new_empty(count, len(one.user) if draws else 0, dtype=dtype)
        with progress_bar(count, "hardware errors", "draw", delay=3.0) as bar:
            for number, errors in enumerate(_error_draws(one, count, seed, first_drop + drop)):
                got = arrival(one, beams, errors)
                means.append(envelope(hardware, mean_powers(one, got).rate))
                if draws:
                    leak[number] = got.leak
                    owns.append(got.own.to(dtype.to_complex()))
                bar.update()
        approximate.append(torch.stack(means).mean(0))
        if draws:
            own_seed = torch_seed(seed, "fading", first_drop + drop)
            faded = faded_rates(one, got.link, torch.stack(owns, 1), leak.T, draws, own_seed)
            expected.append(modulated(hardware, faded).mean(0))
    return torch.stack(expected or approximate) * bool(draws), torch.stack(approximate)
