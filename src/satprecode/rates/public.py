"""The rates of any precoder, on a cluster or on a fleet."""

import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from satprecode._utils.checks import check_int
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.errors import SatprecodeWarning
from satprecode.rates.amplifiers import (
    POWER_TOLERANCE,
    antenna_loads,
    off_the_ports,
    power_excess,
    projected_weights,
    satellite_power,
)
from satprecode.rates.delivery import Delivery, deliver
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.system.port_precoder import PortPrecoder
from satprecode.system.precoders import Precoder, as_sparse, as_weights, beams_for, check_system
from satprecode.system.sparse_precoder import SparsePrecoder

_APPROXIMATE_ERROR_DRAWS = 64


def _warn_of_limits(system: Any, precoder: Any, project: Callable[[Any, Any], Any] | None) -> None:
    """A precoder is rated as it is, but one that no payload could send should not pass unseen.

    ``project`` puts it onto the beam ports, unless it is held on ports already.
    """
    hardware = system.hardware
    note = power_excess(system, satellite_power(precoder))
    if note is None and hardware.antenna_headroom_db is not None:
        excess = antenna_loads(system, precoder).detach().max() / hardware.headroom
        if is_known_anywhere(excess > POWER_TOLERANCE):
            note = f"puts {10 * excess.log10():.1f} dB more on an antenna than the hardware allows"
    if not note and hardware.beam_ports and project:
        is_off = off_the_ports(precoder, project(system, precoder))
        note = "cannot be made from hardware.beam_ports" if is_off else None
    if note is not None:
        note = f"the precoder {note}, and is rated as it is; `precode` keeps to the limits"
        warnings.warn(note, SatprecodeWarning, stacklevel=4)


def _rates(
    system: CSI | Fleet, precoder: Any, draws: int, seed: int, error_draws: int | None
) -> Delivery:
    check_system(system)
    parts: list[tuple[int, CSI | Fleet, Any]] = [(0, system, precoder)]
    if isinstance(system, Fleet) or isinstance(precoder, SparsePrecoder):
        fleet = Fleet.of(system)
        sparse = as_sparse(fleet, precoder)
        _warn_of_limits(fleet, sparse, None if sparse.ports else PortPrecoder.projection)
        parts = [(0, fleet, sparse)]
    elif not beams_for(system, precoder):
        weights = as_weights(system, precoder)
        _warn_of_limits(system, weights, projected_weights)
        chunks = system.chunks(antennas=True)
        parts = [(first, chunk, weights[first : first + len(chunk)]) for first, chunk in chunks]
    delivered = [
        deliver(part, [own], draws, seed, first, error_draws, torch.float64)[0]
        for first, part, own in parts
    ]
    return Delivery(*map(torch.cat, zip(*delivered, strict=True)))


def approximate_rates(csi: CSI | Fleet, precoder: Precoder | SparsePrecoder) -> Tensor:
    """R_AP1 = log₂(1 + S_k/I_k) in bit/s/Hz, [drop, user]: the paper's approximate rate R̄_k.

    S_k and I_k are the mean powers of the signal and of interference plus noise::

        S_k = |Σ_s ρ_{s,k} v_{s,k}ᵀ w_{s,k}|² + Σ_s (γ_{s,k} − |ρ_{s,k}|²) |v_{s,k}ᵀ w_{s,k}|²
        I_k = Σ_s γ_{s,k} Σ_{j≠k} |v_{s,k}ᵀ w_{s,j}|² + σ_k²

    Here v is a steering vector, and ρ a link's mean gain, with ``|ρ|² = γ·e^{−ς²}·κ/(κ + 1)``.

    With errors of the hardware or the CSI it is the mean over 64 fixed draws of them, and an MCS
    table counts by its envelope, min(highest rate, log₂(1 + SINR/gap)).

    The CSI's `Terminal` receives: behind the combiner of ``beam``, or with ``mmse`` and ``sic`` as
    the sum over its streams, to each of which the MCS table applies.

    It is differentiable by the precoder and by the CSI's fields, and so can serve as a loss.

    Args:
        csi: the drops, or a fleet.
        precoder: complex weights in √W, [drop, satellite, antenna, user], or sparse ones.

    Example:
        >>> csi = CSI([[[3.0]]], 10, 1.5, 1.5, 0.5, noise_w=1, power_w=1, array=(2, 2))
        >>> round(approximate_rates(csi, precode(csi, "ms_wsr")).item(), 6)  # log₂(1 + 3)
        2.0
    """
    return _rates(csi, precoder, 0, 0, _APPROXIMATE_ERROR_DRAWS).approximate


def expected_rates(
    csi: CSI | Fleet,
    precoder: Precoder | SparsePrecoder,
    *,
    draws: int = 1000,
    seed: int = 0,
    error_draws: int | None = None,
) -> Tensor:
    """R_E = E{log₂(1 + SINR)} in bit/s/Hz, by Monte Carlo, [drop, user].

    Each draw gives every link its Rician fading and phase error g, of mean power γ, and then::

        SINR_k = |Σ_s g_{s,k} v_{s,k}ᵀ w_{s,k}|² / (Σ_s Σ_{j≠k} |g_{s,k} v_{s,k}ᵀ w_{s,j}|² + σ_k²)

    On real hardware this is the rate delivered: in each draw of the static errors a user gets the
    MCS that its R_E allows, and those rates are averaged.

    A `Terminal` with several antennas has scattering of its own at each. With ``mmse`` and ``sic``,
    N antennas above 16 take 16/N of the draws, as they average the fading themselves. There each of
    E draws of the errors has fading of its own, 4/E of the draws.

    It is differentiable like `approximate_rates`. With an MCS table it is a staircase, whose
    gradient is 0, so train on `approximate_rates` there.

    Args:
        csi: the drops, or a fleet.
        precoder: complex weights in √W, [drop, satellite, antenna, user], or sparse ones.
        draws: how often each drop's fading and phase errors are drawn.
        seed: the seed of all draws. Precoders rated with one seed see the same ones.
        error_draws: how often the static errors are drawn. The default is a sixteenth of ``draws``,
            from 8 to 256.

    Example:
        >>> csi = Scenario(num_users=4, power_dbm=45, hardware="practical").sample(1)
        >>> expected_rates(csi, precode(csi, "ms_wsr")).max().item()  # The top of 64QAM
        5.5546875
    """
    if error_draws is not None:
        check_int("error_draws", error_draws, 1, 100_000)
    return _rates(csi, precoder, check_int("draws", draws, 1), seed, error_draws).expected
