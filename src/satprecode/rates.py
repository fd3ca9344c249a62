"""The rates of any precoder, on a cluster or on a fleet."""

import torch
from torch import Tensor

from satprecode.checks import check_int
from satprecode.csi import CSI
from satprecode.fleet import rates as fleet_rates
from satprecode.fleet.precoder import SparsePrecoder, checked_precoder
from satprecode.fleet.value import Fleet
from satprecode.precoding.beams import Precoder
from satprecode.precoding.delivery import deliver_in_chunks

_APPROXIMATE_ERROR_DRAWS = 64


def _both(
    csi: CSI | Fleet,
    precoder: Precoder | SparsePrecoder,
    draws: int,
    seed: int,
    error_draws: int | None,
) -> tuple[Tensor, Tensor]:
    if isinstance(csi, CSI) and not isinstance(precoder, SparsePrecoder):
        return deliver_in_chunks(csi, precoder, draws, seed, error_draws)[:2]
    fleet = Fleet.of(csi)
    sparse = checked_precoder(fleet, precoder)  # type: ignore[arg-type]
    return fleet_rates.deliver(fleet, sparse, draws, seed, 0, error_draws, torch.float64)


def approximate_rates(csi: CSI | Fleet, precoder: Precoder | SparsePrecoder) -> Tensor:
    """R̄_k = log₂(1 + E{signal} / (E{interference} + σ²)) in bit/s/Hz, [drop, user].

    On real hardware it is averaged over 64 fixed draws of the errors, and a modulation table counts
    by its envelope, min(highest rate, log₂(1 + SINR/gap)).

    It is differentiable by the precoder and by the CSI's fields, and so can serve as a loss.

    Args:
        csi: the drops, or a fleet.
        precoder: complex weights in √W, [drop, satellite, antenna, user], or sparse ones.

    Example:
        >>> csi = CSI([[[3.0]]], 10, 1.5, 1.5, 0.5, noise_w=1, power_w=1, array=(2, 2))
        >>> round(approximate_rates(csi, precode(csi, "ms_wsr")).item(), 6)  # log₂(1 + 3)
        2.0
    """
    return _both(csi, precoder, 0, 0, _APPROXIMATE_ERROR_DRAWS)[1]


def expected_rates(
    csi: CSI | Fleet,
    precoder: Precoder | SparsePrecoder,
    *,
    draws: int = 1000,
    seed: int = 0,
    error_draws: int | None = None,
) -> Tensor:
    """R_E = E{log₂(1 + SINR)} in bit/s/Hz, by Monte Carlo, [drop, user].

    On real hardware this is the rate delivered: in each draw of the static errors a user gets the
    modulation that its R_E allows, and those rates are averaged.

    It is differentiable like `approximate_rates`. With a modulation table it is a staircase, whose
    gradient is 0, so train on `approximate_rates` there.

    Args:
        csi: the drops, or a fleet.
        precoder: complex weights in √W, [drop, satellite, antenna, user], or sparse ones.
        draws: of Rician fading and phase error, per drop.
        seed: of all draws. Precoders rated with one seed see the same ones.
        error_draws: of the hardware's errors; by default a sixteenth of ``draws``, from 8 to 256.

    Example:
        >>> csi = Scenario(num_users=4, power_dbm=45, hardware="practical").sample(1)
        >>> expected_rates(csi, precode(csi, "ms_wsr")).max().item()  # The top of 64QAM
        5.5546875
    """
    if error_draws is not None:
        check_int("error_draws", error_draws, 1, 100_000)
    return _both(csi, precoder, check_int("draws", draws, 1), seed, error_draws)[0]
