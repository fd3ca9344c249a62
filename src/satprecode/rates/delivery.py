"""What precoders deliver on a cluster or a fleet: the one loop over drops and draws of errors.

The errors are static, so a user's MCS is chosen in each of their draws, and only then are the rates
averaged.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from satprecode._utils.checks import check_int
from satprecode._utils.seeding import torch_seed
from satprecode.rates.amplifiers import transmit
from satprecode.rates.dense import DenseReception, mean_powers, response
from satprecode.rates.draws import Errors, error_draws_for, errors_of_drop
from satprecode.rates.mcs import mcs_envelope, mcs_rate
from satprecode.rates.receivers.reception import deliver_streams
from satprecode.rates.signal_model import MeanPowers, Response
from satprecode.rates.sparse import SparseReception
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.system.hardware import Hardware
from satprecode.system.precoders import as_sparse, as_weights, beams_for


class Delivery(NamedTuple):
    """Rates in bit/s/Hz, [drop, user], averaged over the draws of the errors.

    Attributes:
        expected: R_E, at the MCS that it allows. It is 0 if no fading was drawn.
        approximate: R_AP1, under the MCS table's envelope.
        mean_channel: R_AP2, likewise. For independent streams it is the approximate rate.
    """

    expected: Tensor
    approximate: Tensor
    mean_channel: Tensor

    @staticmethod
    def of_streams(parts: Iterable[Tensor], drops: int) -> "Delivery":
        """The sums over each user's streams, from the rates that `deliver_streams` yields."""
        return Delivery(*torch.cat([rates.sum(1) for rates in parts], 1).unflatten(1, (drops, -1)))


def _closed_form_rates(hardware: Hardware, powers: Sequence[MeanPowers]) -> Tensor:
    """[precoder, R_AP1 or R_AP2, drop or draw, user]."""
    rates = [torch.stack([one.rate, one.mean_channel_rate]) for one in powers]
    return mcs_envelope(hardware, torch.stack(rates))


def _deliver_drop(
    system: CSI | Fleet,
    reception: DenseReception | SparseReception,
    draws: int,
    error_draws: int,
    seed: int,
    number: int,
) -> Tensor:
    """The fields of `Delivery` for one drop, [precoder, field, user]."""
    hardware = system.hardware
    batches = errors_of_drop(system, error_draws, seed, number) if system.has_errors else [Errors()]
    powers = reception.receive(batches)
    closed_form = torch.cat([_closed_form_rates(hardware, some) for some in powers], 2).mean(2)
    expected = torch.zeros_like(closed_form[:, 0])
    if draws:
        faded = reception.faded_rates(draws, torch_seed(seed, "fading", number))
        expected = mcs_rate(hardware, faded).mean(1)
    return torch.cat([expected[:, None], closed_form], 1)


def _one_drop(precoder: Any, drop: int) -> Any:
    rows = slice(drop, drop + 1)
    return (
        Response(*(f[rows] for f in precoder)) if isinstance(precoder, Response) else precoder[rows]
    )


def _prepared(csi: CSI, precoder: Any) -> Any:
    """A precoder in the form that a `DenseReception` takes."""
    has_limits = csi.hardware.antenna_headroom_db is not None or csi.hardware.beam_ports is not None
    if has_limits and beams_for(csi, precoder):
        precoder = transmit(csi, precoder)
    if csi.has_errors or not csi.terminal.is_plain:
        return as_weights(csi, precoder)
    return precoder if isinstance(precoder, Response) else response(csi, precoder)


def deliver(
    system: CSI | Fleet,
    precoders: Sequence[Any],
    draws: int,
    seed: int,
    first_drop: int = 0,
    error_draws: int | None = None,
    dtype: torch.dtype = torch.float32,
) -> list[Delivery]:
    """Simulate every precoder on the same draws.

    Args:
        precoders: in any form. On a cluster without errors and with plain terminals, a
            precoder's `Response` will do.
        draws: how often each drop's fading and phase errors are drawn. With 0, R_E is left out.
        seed: a drop's draws depend on it and on the drop's number alone.
        first_drop: the number of the first drop.
        error_draws: how often the static errors are drawn; by default as many as suit ``draws``.
        dtype: the precision in which the fading is summed. It does not change the draws.
    """
    check_int("seed", seed)
    system = system.with_true_statistics()
    count = (error_draws or error_draws_for(draws)) if system.has_errors else 1
    reception_of: Callable[..., DenseReception | SparseReception] = DenseReception
    if isinstance(system, CSI):
        precoders = [_prepared(system, precoder) for precoder in precoders]
    if not system.terminal.is_plain:
        fleet = Fleet.of(system)
        streams = (deliver_streams(fleet, p, draws, count, seed, first_drop) for p in precoders)
        return [Delivery.of_streams((rates for _, rates in own), len(fleet)) for own in streams]
    if isinstance(system, Fleet):
        precoders = [as_sparse(system, precoder) for precoder in precoders]
        reception_of = functools.partial(SparseReception, count=count, keeps=draws > 0)
    elif not draws and not system.has_errors:
        rates = _closed_form_rates(system.hardware, [mean_powers(system, p) for p in precoders])
        return [Delivery(torch.zeros_like(own[0]), *own) for own in rates]
    by_drop = []
    for drop in range(len(system)):
        one = system[drop]
        reception = reception_of(one, [_one_drop(precoder, drop) for precoder in precoders], dtype)
        by_drop.append(_deliver_drop(one, reception, draws, count, seed, first_drop + drop))
    return [Delivery(*rates) for rates in torch.stack(by_drop, 2)]


def deliver_by_stream(
    fleet: Fleet, precoder: Any, draws: int, seed: int, first_drop: int
) -> tuple[Delivery, dict[str, Tensor]]:
    """`deliver` to terminals, with what their receivers must be told, by its names in a file."""
    rates, told = [], []
    by_drop = deliver_streams(fleet, precoder, draws, error_draws_for(draws), seed, first_drop)
    for drop, (reception, own) in enumerate(by_drop, first_drop):
        rates.append(own)
        told.append(reception.settings(own[0], drop))
    joined = {name: torch.cat([one[name] for one in told]) for name in told[0]}
    return Delivery.of_streams(rates, len(fleet)), joined
