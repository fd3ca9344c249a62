"""From a simulator's complex coefficients to each link's gain, K-factor, direction and phase.

A link is modelled as one plane wave across the array, whose amplitude fades from sample to sample.
The wave's phase steps are fitted as they are in the file. So neither the sign of the simulator's
phase nor the orientation of its array matters, and the precoder is for the file's own elements.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.arithmetic import power_of, safe_divide
from satprecode._utils.errors import InputError
from satprecode.io.import_report import ImportReport
from satprecode.kernels.steering import element_offsets

_VALUES_AT_ONCE = 2**20
_POWER_ITERATIONS = 2
_NEWTON_STEPS = 5
# A plane wave that holds less than this share of the power is a poor model.
GOOD_FIT = 0.9
_LINKS_FOR_ADVICE = 64


class Fit(NamedTuple):
    """Each [drop, user, satellite].

    Attributes:
        gain: the mean power of the plane wave, summed over the antennas.
        k_factor: the power of its mean over its variance, across the samples.
        phase: that of its mean at element 0.
        step_y: the fall of its phase from row to row, over π.
        step_x: the same from column to column.
        share: the part of the link's power that the plane wave holds.
    """

    gain: Tensor
    k_factor: Tensor
    phase: Tensor
    step_y: Tensor
    step_x: Tensor
    share: Tensor


def _ramp(step: Tensor, offsets: Tensor) -> Tensor:
    return torch.polar(torch.ones((), dtype=step.dtype), math.pi * step[:, None] * offsets)


def _phase_steps(wave: Tensor) -> list[Tensor]:
    """The peak of the periodogram of [link, row, column]: an FFT's best bin, then Newton steps."""
    bins = [2 * size if size > 1 else 1 for size in wave.shape[1:]]
    peak = power_of(torch.fft.ifft2(wave.to(torch.complex64), bins)).flatten(1).argmax(1)
    steps = [2 * (peak // bins[1]).double() / bins[0], 2 * (peak % bins[1]).double() / bins[1]]
    offsets = [element_offsets(size, steps[0]) for size in wave.shape[1:]]
    for _ in range(_NEWTON_STEPS):
        for axis, along in ((0, wave), (1, wave.mT)):
            own = offsets[axis]
            line = (along * _ramp(steps[1 - axis], offsets[1 - axis])[:, None]).sum(-1)
            line = line * _ramp(steps[axis], own)
            total = line.sum(-1)
            curvature = math.pi * own.square().mean() * power_of(total)
            move = safe_divide(((line * own).sum(-1) * total.conj()).imag, curvature)
            steps[axis] = steps[axis] - move.clamp(-1 / len(own), 1 / len(own))
    return [(step + 1) % 2 - 1 for step in steps]


def _fit(channel: Tensor, array: tuple[int, int]) -> Fit:
    """For [link, antenna, sample]."""
    power = power_of(channel).sum(1)
    scale = safe_divide(torch.ones(()), power.mean(1)).sqrt()
    channel = channel * scale[:, None, None]
    total = power.mean(1)
    wave = channel.take_along_dim(power.argmax(1)[:, None, None], 2)
    for _ in range(_POWER_ITERATIONS if channel.shape[2] > 1 else 0):
        wave = channel @ (channel.mH @ wave) / channel.shape[2]
    step_y, step_x = _phase_steps(wave.reshape(-1, *array))
    vertical = _ramp(step_y, torch.arange(array[0]))
    horizontal = _ramp(step_x, torch.arange(array[1]))
    matched = (vertical[:, :, None] * horizontal[:, None]).flatten(1) / math.sqrt(math.prod(array))
    amplitude = (matched[:, None] @ channel)[:, 0]
    mean = amplitude.mean(1)
    share = power_of(amplitude).mean(1)
    variance = power_of(amplitude - mean[:, None]).mean(1)
    k_factor = torch.where(variance > 0, power_of(mean) / variance, torch.inf)
    return Fit(share * total, k_factor, mean.angle(), step_y, step_x, share)


def _links(channel: np.ndarray, numbers: np.ndarray) -> Tensor:
    return torch.from_numpy(channel[np.unravel_index(numbers, channel.shape[:3])].astype(complex))


def _better_array(channel: np.ndarray, alive: Tensor) -> str:
    """Advice on another shape of the array, if one fits."""
    some = _links(channel, alive.flatten().nonzero()[:_LINKS_FOR_ADVICE, 0].numpy())
    antennas = channel.shape[3]
    for rows in (rows for rows in range(1, antennas + 1) if antennas % rows == 0):
        if _fit(some, (rows, antennas // rows)).share.mean() > GOOD_FIT:
            return f"--array {rows}x{antennas // rows} fits"
    return "check --array and --axes, and that the links have a direct path and one polarisation"


def fit_coefficients(report: ImportReport, channel: np.ndarray, array: tuple[int, int]) -> Fit:
    """For ``channel`` [drop, user, satellite, antenna, sample]. Warns where the model is poor."""
    count, parts = math.prod(channel.shape[:3]), []
    at_once = max(1, _VALUES_AT_ONCE // (channel.shape[3] * max(channel.shape[4], 4)))
    for first in range(0, count, at_once):
        numbers = np.arange(first, min(first + at_once, count))
        links = _links(channel, numbers)
        if len(bad := numbers[~links.sum((1, 2)).isfinite().numpy()]):
            drop, user, satellite = np.unravel_index(bad[0], channel.shape[:3])
            raise InputError(
                f"{report.path}, drop {drop}, user {user}, satellite {satellite} (counted from 0): "
                "channel is NaN or infinite"
            )
        parts.append(_fit(links, array))
    fit = Fit(*(torch.cat(field).view(channel.shape[:3]) for field in zip(*parts, strict=True)))
    if not (alive := fit.gain > 0).any():
        raise report.error("channel is all zeros")
    if (poor := alive & (fit.share < GOOD_FIT)).any():
        report.warn(
            f"{poor.sum()} of {alive.sum()} links fit a plane wave on a {array[0]}x{array[1]} "
            f"array poorly (it holds {fit.share[poor].mean():.0%} of their power), so the "
            f"promised rates may not arrive; {_better_array(channel, poor)}"
        )
    if (diffuse := alive & (fit.k_factor < 1)).sum() > 0.1 * alive.sum():
        report.warn(
            f"{diffuse.sum()} of {alive.sum()} links have a K-factor below 0 dB: they have no "
            "direct path, or its delay or Doppler shift turns its phase from sample to sample"
        )
    return fit
