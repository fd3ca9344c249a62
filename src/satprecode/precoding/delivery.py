"""What a precoder delivers on the hardware of its CSI, by simulation."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode import limits
from satprecode.checks import check_int
from satprecode.csi import CSI
from satprecode.derivatives import is_transformed
from satprecode.errors import InputError, SatprecodeWarning
from satprecode.precoding.beams import (
    Beams,
    Precoder,
    Response,
    check_weights,
    response,
)
from satprecode.precoding.payload.amplifiers import antenna_loads, transmit
from satprecode.precoding.payload.simulation import (
    draw_errors,
    envelope,
    modulated,
    true_channels,
    true_response,
)
from satprecode.precoding.rates import faded_rates, faded_rates_of_one_drop, mean_powers
from satprecode.seeding import torch_seed
from satprecode.shapes import PerLink, PerUser

_DRAWS_AT_ONCE = 1024
_FADING_DRAWS_PER_ERROR_DRAW = 16
_ERROR_DRAWS = (8, 256)
_CHANNEL_BYTES_AT_ONCE = 2**23


class Delivery(NamedTuple):
    """Rates in bit/s/Hz, averaged over the hardware's errors.

    Attributes:
        expected: R_E, at the modulation that it allows.
        approximate: R_AP1, under the modulation table's envelope.
        mean_channel: R_AP2, likewise.
        power: what each link sends, in W.
    """

    expected: PerUser
    approximate: PerUser
    mean_channel: PerUser
    power: PerLink


def _normals(
    csi: CSI, draws: int, seed: int, drop: int, dtype: torch.dtype
) -> Iterator[tuple[Tensor, float]]:
    """A drop's fading draws in batches, each with its share of all."""
    rng = torch.Generator().manual_seed(torch_seed(seed, "fading", drop))
    for done in range(0, draws, _DRAWS_AT_ONCE):
        count = min(_DRAWS_AT_ONCE, draws - done)
        shape = (3, count, 1, csi.num_satellites, csi.num_users)
        normal = torch.randn(shape, generator=rng, dtype=torch.float32, device=rng.device)
        yield normal.to(csi.device, dtype), count / draws


def _with_errors(
    csi: CSI, precoders: Sequence[Tensor], count: int, seed: int, drop: int
) -> list[Response]:
    """One drop's responses in each of ``count`` draws of the errors."""
    errors = draw_errors(
        csi, count, torch.Generator().manual_seed(torch_seed(seed, "errors", drop))
    )
    at_once = max(1, _CHANNEL_BYTES_AT_ONCE // (16 * precoders[0].numel()))
    parts = []
    for gains, turns in zip(*(error.split(at_once) for error in errors), strict=True):
        channels = true_channels(csi, gains, turns)
        parts.append([true_response(csi, channels, weights) for weights in precoders])
    return [Response(*map(torch.cat, zip(*own, strict=True))) for own in zip(*parts, strict=True)]


def error_draws_for(draws: int) -> int:
    """How many draws of the hardware's errors go with so many of the fading."""
    return min(max(draws // _FADING_DRAWS_PER_ERROR_DRAW, _ERROR_DRAWS[0]), _ERROR_DRAWS[1])


def _mean_rates(csi: CSI, reply: Response) -> Tensor:
    """R_AP1 and R_AP2 along a first axis, under the modulation table's envelope."""
    got = mean_powers(csi, reply)
    return envelope(csi.hardware, torch.stack([got.rate, got.mean_channel_rate]))


def deliver(
    csi: CSI,
    precoders: Sequence[Precoder | Response],
    draws: int,
    seed: int,
    first_drop: int = 0,
    error_draws: int | None = None,
    dtype: torch.dtype = torch.float32,
) -> list[Delivery]:
    """Simulate every precoder on the same draws. With no ``draws``, ``expected`` is zero.

    A drop's draws depend on the seed and its number alone, counted from ``first_drop``. The errors
    are static, so a rate is averaged over them only after its modulation is chosen. On hardware
    without errors, a precoder's response will do in its place. ``dtype`` is the precision in which
    the fading is summed, and does not change its draws.
    """
    check_int("seed", seed)
    hardware, links = csi.hardware, csi.num_satellites * csi.num_users
    limits.require_memory(50 * min(draws, _DRAWS_AT_ONCE) * links, "the fading draws")
    if hardware != hardware.flawless:
        precoders = [transmit(csi, p) if isinstance(p, Beams) else p for p in precoders]
    replies = [p if isinstance(p, Response) else response(csi, p) for p in precoders]
    fade = faded_rates_of_one_drop if hardware.has_errors else faded_rates
    means, faded = [], []
    for drop in range(len(csi) if draws or hardware.has_errors else 0):
        one, rows, number = csi[drop], slice(drop, drop + 1), first_drop + drop
        if hardware.has_errors:
            weights = [check_weights(one, p[rows]) for p in precoders]  # type: ignore[arg-type]
            seen = _with_errors(one, weights, error_draws or error_draws_for(draws), seed, number)
            means.append(torch.stack([_mean_rates(one, reply).mean(1) for reply in seen]))
        else:
            seen = [Response(*(part[rows] for part in reply)) for reply in replies]
        if draws:
            normals = _normals(one, draws, seed, number, dtype)
            rate = torch.stack([fade(one, seen, normal) * share for normal, share in normals]).sum(
                0
            )
            faded.append(modulated(hardware, rate).mean(1))
    # [precoder, R_AP1 or R_AP2, drop, user] and [precoder, drop, user]
    mean = torch.stack(means, 2) if means else torch.stack([_mean_rates(csi, r) for r in replies])
    expected = torch.stack(faded, 1) if faded else torch.zeros_like(mean[:, 0])
    return [
        Delivery(expected[n], mean[n, 0], mean[n, 1], reply.power)
        for n, reply in enumerate(replies)
    ]


def deliver_in_chunks(
    csi: CSI, precoder: Precoder, draws: int, seed: int, error_draws: int | None
) -> Delivery:
    if isinstance(precoder, Beams):
        return deliver(csi, [precoder], draws, seed, 0, error_draws, torch.float64)[0]
    if len(precoder) != len(csi):
        raise InputError(f"the precoder has {len(precoder)} drops and the CSI has {len(csi)}")
    parts, busiest, headroom = [], 0.0, csi.hardware.headroom
    for first, chunk in csi.chunks(antennas=True):
        weights = check_weights(chunk, precoder[first : first + len(chunk)])
        parts += deliver(chunk, [weights], draws, seed, first, error_draws, torch.float64)
        if math.isfinite(headroom) and not is_transformed():
            busiest = max(busiest, antenna_loads(chunk, weights).max().item())
    if busiest > 1.01 * headroom:
        note = (
            f"the precoder puts {10 * math.log10(busiest / headroom):.1f} dB more on an antenna "
            "than the hardware allows, and is rated as it is; `precode` keeps to the limit"
        )
        warnings.warn(note, SatprecodeWarning, stacklevel=4)
    return Delivery(*map(torch.cat, zip(*parts, strict=True)))
