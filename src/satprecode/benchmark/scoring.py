"""The one way in which a precoder is rated on a case, and the limits that it must keep."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

from satprecode._utils.errors import InputError, SatprecodeWarning, warn
from satprecode.benchmark.entrants import Entrant
from satprecode.benchmark.frozen import Case, cases_of
from satprecode.rates.amplifiers import antenna_loads, off_the_ports
from satprecode.rates.public import approximate_rates
from satprecode.system.csi import CSI
from satprecode.system.fleet import SERVING_SATELLITES, Fleet
from satprecode.system.port_precoder import PortPrecoder
from satprecode.system.precoders import as_sparse
from satprecode.system.sparse_precoder import SparsePrecoder, links_of_beams

# A limit may be passed by this factor, which allows for single precision.
_TOLERANCE = 1 + 1e-4
# Another convention is named if it would raise the sum rate by this factor.
_FAR_HIGHER = 1.5


@contextmanager
def about_case(name: str, case: Case) -> Iterator[None]:
    """Name the method and the case in any refusal.

    The tracks leave a network's training range on purpose, so our warnings of that are held back.
    """
    try:
        with warnings.catch_warnings(action="ignore", category=SatprecodeWarning):
            yield
    except InputError as error:
        raise InputError(f"{name}, case {case.name}: {error}") from None


def check_limits(system: CSI | Fleet, precoder: Any) -> None:
    """Refuse a precoder that the case's payload could not send."""
    sparse = as_sparse(system, precoder)
    power = sparse.satellite_power() / system.power_w
    if power.max() > _TOLERANCE:
        drop, satellite = (power == power.max()).nonzero()[0].tolist()
        raise InputError(
            f"satellite {satellite} of drop {drop}, counted from 0, sends {power.max():.5g} times "
            "its power limit"
        )
    hardware = system.hardware
    if hardware.antenna_headroom_db is not None:
        load = antenna_loads(system, sparse).max() / hardware.headroom
        if load > _TOLERANCE:
            raise InputError(f"an antenna sends {load:.5g} times its power limit")
    if not isinstance(system, Fleet):
        return
    if hardware.beam_ports and off_the_ports(sparse, PortPrecoder.projection(system, sparse)):
        raise InputError(f"its beams cannot be made from beam_ports={hardware.beam_ports}")
    is_sent = sparse.coordinates.abs().amax(1) > 0 if len(sparse.user) else sparse.user > 0
    beams, links = links_of_beams(system, sparse)
    if len(barred := beams[is_sent[beams] & ~system.may_serve[links]]):
        raise InputError(
            f"satellite {sparse.satellite[barred[0]]} serves user {sparse.user[barred[0]]}, "
            "counted from 0, over a link that the case's may_serve leaves out"
        )
    servers = int(sparse.user[is_sent].bincount(minlength=1).max())
    if servers > SERVING_SATELLITES:
        raise InputError(
            f"{servers} satellites serve one user, and the limit is {SERVING_SATELLITES}"
        )


def sum_rates(system: CSI | Fleet, precoder: Any) -> list[float]:
    """Each drop's sum of R_AP1."""
    return approximate_rates(system, precoder).sum(1).tolist()


def values_on(case: Case, system: CSI | Fleet, precoder: Any) -> list[float]:
    """Each drop's value of the track's criterion, if the precoder keeps the limits."""
    check_limits(system, precoder)
    if case.criterion.name == "sum_rate":  # A plain sum keeps the last digit of stored scores.
        return sum_rates(system, precoder)
    return case.criterion.value(system, precoder).tolist()


def _better_convention(system: CSI | Fleet, precoder: Any) -> str | None:
    """What to say if the first drop's weights suit another steering vector far better than ours."""
    system, sent = system[:1], as_sparse(system, precoder)[:1]
    weights = sent.weights
    by_rows = weights.unflatten(1, system.array[::-1]).mT.flatten(1)
    readings = {
        "as it is": weights,
        "conjugated": weights.conj().resolve_conj(),
        "with its antennas read in column order": by_rows,
        "conjugated and with its antennas read in column order": by_rows.conj().resolve_conj(),
    }
    rates = {
        reading: sum_rates(system, SparsePrecoder(sent.satellite, sent.user, own, sent.size))[0]
        for reading, own in readings.items()
    }
    best = max(rates, key=rates.__getitem__)
    if rates[best] <= _FAR_HIGHER * rates["as it is"]:
        return None
    return (
        f"its first drop has {rates['as it is']:.3g} bit/s/Hz, and {best} it would have "
        f"{rates[best]:.3g}; it is scored as it is. See the steering vector in docs/formats.md"
    )


@torch.no_grad()
def rates_on(case: Case, entrant: Entrant, name: str) -> list[float]:
    """`values_on` for an entrant, which gets a copy of the case of its own."""
    system = case.load()
    with about_case(name, case):
        precoder = entrant.precoder_for(case)
        values = values_on(case, system, precoder)
        note = _better_convention(system, precoder) if case == cases_of(case.track)[0] else None
    if note:
        warn(f"{name}, case {case.name}: {note}")
    return values
