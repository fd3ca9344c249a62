"""One slot: a scheme's precoder for the chosen terminals, and what it delivers and radiates."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from satprecode.errors import InputError
from satprecode.fleet import Fleet, FleetScheme, SparsePrecoder
from satprecode.fleet.precoder import checked_precoder, link_turn, links_of_beams
from satprecode.fleet.rates import Arrival, arrival, faded_rates
from satprecode.fleet.value import summed
from satprecode.fleet_precoding import Plan, precode_fleet
from satprecode.flux.guard import Guard
from satprecode.precoding.beams import power_of
from satprecode.precoding.payload.simulation import modulated
from satprecode.scenario import LinkBudget
from satprecode.scenario.geometry import Array
from satprecode.service.settings import Service
from satprecode.service.snapshot import Snapshot

# With a phase error that holds, the modulation is chosen for this share of block errors.
_BLOCK_ERRORS, _CODEWORDS = 0.1, 40


class Radiation(NamedTuple):
    """What a slot sends, over one subcarrier.

    Attributes:
        total_w: of all satellites,
        satellite_w: and of the busiest.
        eirp_w: of the strongest beam, towards its own user.
        flux_w_m2: the highest on any of the slot's users, from all satellites.
        zone_flux_db: the highest in any zone, in dBW/m²/MHz,
        zone_excess_db: and the most by which one is over its limit, which is never positive.
    """

    total_w: float = 0.0
    satellite_w: float = 0.0
    eirp_w: float = 0.0
    flux_w_m2: float = 0.0
    zone_flux_db: float = -math.inf
    zone_excess_db: float = -math.inf


def _in_phase(precoder: SparsePrecoder, known: Fleet, true: Fleet) -> SparsePrecoder:
    """Old beams keep their shape, while the satellites keep their phases aligned."""
    beams, links = links_of_beams(true, precoder)
    weights = precoder.weights.clone()
    weights[beams] *= (link_turn(true, links) / link_turn(known, links))[:, None]
    return SparsePrecoder(precoder.satellite, precoder.user, weights, precoder.size)


def _rates(fleet: Fleet, got: Arrival, service: Service, seed: int) -> Tensor:
    leak, own = got.leak.float()[:, None], got.own.to(torch.complex64)[:, None]
    if not service.phase_holds:
        return modulated(
            fleet.hardware, faded_rates(fleet, got.link, own, leak, service.draws, seed)[0]
        )
    normal = torch.randn(len(own), _CODEWORDS, generator=torch.Generator().manual_seed(seed))
    own = own * torch.exp(1j * fleet.phase_var[got.link, None].sqrt().float() * normal)
    each = faded_rates(
        fleet.replace(phase_var=0), got.link, own, leak.expand(-1, _CODEWORDS), service.draws, seed
    )
    each = modulated(fleet.hardware, each)
    chosen = each.kthvalue(1 + round(_BLOCK_ERRORS * _CODEWORDS), 0).values
    return chosen * (each >= chosen * (1 - 1e-4)).double().mean(0)


def _radiation(
    fleet: Fleet, precoder: SparsePrecoder, got: Arrival, budget: LinkBudget
) -> Radiation:
    assert fleet.places is not None
    sent = precoder.antenna_power().sum(-1)
    # From a link's SNR back to the power that its satellite sends that way, times the gain.
    gain = 10 ** (budget.element_gain_dbi / 10) * fleet.num_antennas
    to_eirp = gain * fleet.noise_w[0, fleet.user] / fleet.link_gain
    own = power_of(got.own)
    offset = (
        fleet.places.users[0][fleet.user.numpy()]
        - fleet.places.satellites[0][fleet.satellite.numpy()]
    )
    flux = (
        got.leak.index_add(0, got.link, own)
        * to_eirp
        / torch.from_numpy(4 * np.pi * (offset**2).sum(1))
    )
    eirp = float((own * to_eirp[got.link]).max()) if len(own) else 0.0
    return Radiation(
        float(sent.sum()),
        float(sent.max()),
        eirp,
        float(summed(flux, fleet.user, fleet.num_users).max()),
    )


def serve_slot(
    name: str,
    plan: Plan,
    snapshot: Snapshot,
    terminals: np.ndarray,
    weight: Array,
    service: Service,
    budget: LinkBudget,
    seed: int,
) -> tuple[Array, Radiation]:
    """The rates in bit/s/Hz of ``terminals``, which are in rising order."""
    users = torch.from_numpy(terminals)
    whole = snapshot.for_fleet_schemes if isinstance(plan.scheme, FleetScheme) else snapshot.known
    known = true = whole.of_users(users).replace(weight=torch.from_numpy(weight))
    precoder, _, verdicts = precode_fleet(known, plan)
    if not precoder.weights.sum().isfinite():
        raise InputError(f"{name} gave a precoder with NaN or infinite values")
    if (checked_precoder(known, precoder).antenna_power().sum(-1) > 1.01 * known.power_w).any():
        raise InputError(f"{name} gave a precoder that exceeds a satellite's power limit")
    if service.beam_age_s:
        true = snapshot.fleet.of_users(users)
        precoder = _in_phase(precoder, known, true)
        if plan.zones:  # The old nulls have moved on the ground too.
            precoder, verdicts[0] = Guard(true, plan.zones).enforce(precoder)
    got = arrival(true, precoder, snapshot.errors)
    radiation = _radiation(true, precoder, got, budget)
    if plan.zones:
        peak, limits = verdicts[0].peak_db, [zone.limit_db for zone in plan.zones]
        radiation = radiation._replace(
            zone_flux_db=peak.max(), zone_excess_db=(peak - limits).max()
        )
    return _rates(true, got, service, seed).numpy(), radiation
