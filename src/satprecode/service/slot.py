"""One slot: a scheme's precoder for the chosen terminals, and what it delivers and radiates."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.arithmetic import power_of
from satprecode._utils.segments import segment_sum
from satprecode.api.plan import Plan
from satprecode.api.precode import dispatch
from satprecode.flux.check import FluxCheck
from satprecode.flux.exceedance import is_over
from satprecode.rates.mcs import mcs_rate
from satprecode.rates.receivers.reception import BeamReception, StreamReception
from satprecode.rates.sparse import Arrival, FleetFading, arrival
from satprecode.scenario import LinkBudget
from satprecode.scenario.geometry import Array
from satprecode.service.settings import Service
from satprecode.service.snapshot import Snapshot
from satprecode.system.fleet import Fleet
from satprecode.system.sparse_precoder import SparsePrecoder, link_rotation, links_of_beams

# With a phase error that holds, the modulation is chosen for this share of block errors.
_BLOCK_ERRORS = 0.1
_CODEWORDS = 40


class Radiation(NamedTuple):
    """What a slot sends, over one subcarrier.

    Attributes:
        total_w: the power of all satellites.
        satellite_w: the power of the busiest one.
        eirp_w: the EIRP of the strongest beam, towards its own user.
        flux_w_m2: the highest on any of the slot's users, from all satellites.
        zone_flux_db: the highest in any zone, in dBW/m²/MHz.
        zone_excess_db: the most by which one is over its limit, which is never positive.
        zone_is_over: 1 if the satellites' own errors take a zone over its limit, and otherwise 0.
    """

    total_w: float = 0.0
    satellite_w: float = 0.0
    eirp_w: float = 0.0
    flux_w_m2: float = 0.0
    zone_flux_db: float = -math.inf
    zone_excess_db: float = -math.inf
    zone_is_over: float = 0.0


def _in_phase(precoder: SparsePrecoder, known: Fleet, true: Fleet) -> SparsePrecoder:
    """Old beams keep their shape, while the satellites keep their phases aligned."""
    beams, links = links_of_beams(true, precoder)
    values = precoder.coordinates.clone()
    values[beams] *= (link_rotation(true, links) / link_rotation(known, links))[:, None]
    return precoder.with_coordinates(values)


def _rates(fleet: Fleet, arrived: Arrival, service: Service, seed: int) -> Tensor:
    """What each user gets in the slot, at the MCS that its channel allows."""
    link = arrived.link
    own = arrived.own.to(torch.complex64)[:, None]
    leak = arrived.leak.float()[:, None]
    if not service.phase_holds:
        rates = FleetFading(fleet, Arrival(link, own, leak), service.draws, seed).rates()
        return mcs_rate(fleet.hardware, rates[0])
    # Each codeword has its own phase errors, and is lost if they leave too little for its MCS.
    normal = torch.randn(len(own), _CODEWORDS, generator=torch.Generator().manual_seed(seed))
    own = own * torch.exp(1j * fleet.phase_var[link, None].sqrt().float() * normal)
    codewords = Arrival(link, own, leak.expand(-1, _CODEWORDS))
    rates = FleetFading(fleet.replace(phase_var=0), codewords, service.draws, seed).rates()
    rates = mcs_rate(fleet.hardware, rates)
    chosen = rates.kthvalue(1 + round(_BLOCK_ERRORS * _CODEWORDS), 0).values
    return chosen * (rates >= chosen * (1 - 1e-4)).double().mean(0)


def _radiation(
    fleet: Fleet, precoder: SparsePrecoder, arrived: Arrival, budget: LinkBudget
) -> Radiation:
    assert fleet.places is not None
    sent = precoder.satellite_power()
    # From a link's SNR back to the power that its satellite sends that way, times the gain.
    gain = 10 ** (budget.element_gain_dbi / 10) * fleet.num_antennas
    to_eirp = gain * fleet.noise_w[0, fleet.user] / fleet.link_gain
    if fleet.dish_gain is not None:  # Its gain and its noise are in the SNR too.
        to_eirp = to_eirp * fleet.replace(terminal=None).snr / fleet.snr
    own = power_of(arrived.own)
    users, satellites = fleet.places.users[0], fleet.places.satellites[0]
    offset = users[fleet.user.numpy()] - satellites[fleet.satellite.numpy()]
    sphere_m2 = torch.from_numpy(4 * np.pi * (offset**2).sum(1))
    flux = arrived.leak.index_add(0, arrived.link, own) * to_eirp / sphere_m2
    peak_flux = float(segment_sum(flux, fleet.user, fleet.num_users).max())
    eirp = float((own * to_eirp[arrived.link]).max()) if len(own) else 0.0
    return Radiation(float(sent.sum()), float(sent.max()), eirp, peak_flux)


def serve_slot(
    plan: Plan,
    snapshot: Snapshot,
    terminals: np.ndarray,
    weight: Array,
    demand: Array | None,
    service: Service,
    budget: LinkBudget,
    seed: int,
) -> tuple[Array, Radiation, bool]:
    """The rates in bit/s/Hz of ``terminals``, which are in rising order, and the radiation.

    The flag says that ``min_power`` could not meet the demands, and ``met_demand`` took its place.
    """
    users = torch.from_numpy(terminals)
    whole = snapshot.for_fleet_schemes if plan.scheme.takes_fleets else snapshot.known
    known = true = whole.of_users(users).replace(weight=torch.from_numpy(weight), demand=demand)
    result = dispatch(known, plan)
    found = result.solution
    is_infeasible = bool(found and found.share is not None and found.value.isinf())
    if is_infeasible:
        options = {**plan.options, "criterion": "met_demand"}
        result = dispatch(known, dataclasses.replace(plan, options=options))
    precoder = result.precoder
    flux = result.flux[0] if plan.zones else None
    if service.beam_age_s:
        true = snapshot.fleet.of_users(users)
        precoder = _in_phase(precoder, known, true)
        if plan.zones:  # The old nulls have moved on the ground too.
            precoder, flux = FluxCheck(true, plan.zones, plan.flux_confidence).enforce(precoder)
    arrived = arrival(true, precoder, snapshot.errors_of(users))
    radiation = _radiation(true, precoder, arrived, budget)
    if plan.zones and flux is not None:
        excess = flux.peak_db - [zone.limit_db for zone in plan.zones]
        radiation = radiation._replace(zone_flux_db=flux.peak_db.max(), zone_excess_db=excess.max())
        if is_over(true, precoder, plan.zones, snapshot.errors):
            radiation = radiation._replace(zone_is_over=1.0)
    true = true.with_true_statistics()
    if true.terminal.receiver != "beam":  # No phase error harms independent streams.
        streams = StreamReception(true, arrived).faded_rates([arrived], service.draws, seed)
        return mcs_rate(true.hardware, streams[0]).sum(0).numpy(), radiation, is_infeasible
    if not true.terminal.is_plain:
        reception = BeamReception(true, arrival(true, precoder))
        true, arrived = reception.fleet, reception.combined(arrived)
    return _rates(true, arrived, service, seed).numpy(), radiation, is_infeasible
