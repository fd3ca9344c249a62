"""The limits of the payload: the one check of any scheme's precoder, and its remedies."""

import warnings
from typing import Any

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_divide
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.errors import InputError, SatprecodeWarning
from satprecode._utils.shapes import Weights
from satprecode.rates.smooth import best_of
from satprecode.system.array import phase_steps
from satprecode.system.base import System
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.system.port_precoder import (
    PortPrecoder,
    ports_of,
    project_onto_ports,
    weights_from_ports,
)
from satprecode.system.precoders import as_precoder, as_sparse, as_weights, beams_for
from satprecode.system.sparse_precoder import SparsePrecoder

# A satellite's power may be this far over its limit, as by rounding in a file, and is then scaled
# down to it. More is refused.
POWER_TOLERANCE = 1.01
# Rounding in float64 may leave an antenna or a satellite this far over its limit.
_ROUNDING = 1 + 1e-9


def antenna_loads(system: System, precoder: Any) -> Tensor:
    """Each antenna's power over an equal share P_s/N_T, [drop, satellite, antenna]."""
    power = as_precoder(precoder).antenna_power()
    return safe_divide(power * system.num_antennas, system.power_w[..., None])


def satellite_power(precoder: Any) -> Tensor:
    """What each satellite sends in W, [drop, satellite]."""
    return as_precoder(precoder).satellite_power()


def power_excess(system: System, power: Tensor) -> str | None:
    """In words, by how much the satellites' ``power`` is over the tolerance, if it is."""
    over = power > POWER_TOLERANCE * system.power_w
    if not is_known_anywhere(over):
        return None
    drop, satellite = over.nonzero()[0].tolist()
    return (
        f"exceeds a satellite's power limit: satellite {satellite} sends "
        f"{power[drop, satellite]:.4g} W of {system.power_w[drop, satellite]:.4g} W"
    )


def _power_back_off(system: System, power: Tensor, name: str) -> Tensor | None:
    """The share of its power that each satellite may keep, or None if all may keep all."""
    if not is_known_anywhere(~(power <= _ROUNDING * system.power_w)):
        return None
    if not power.isfinite().all():
        raise InputError(f"{name} gave a precoder with NaN or infinite values")
    if excess := power_excess(system, power):
        raise InputError(f"{name} gave a precoder that {excess}")
    return torch.where(power > system.power_w, safe_divide(system.power_w, power), 1)


def within_antenna_limits(csi: CSI, weights: Weights) -> Weights:
    """A drop that overloads an antenna gets the better of two remedies.

    Backing its satellites off keeps the nulls but loses power, and clipping its busiest antennas
    does the opposite.
    """
    if csi.hardware.antenna_headroom_db is None:
        return weights
    excess = (antenna_loads(csi, weights) / csi.hardware.headroom)[..., None]
    if not is_known_anywhere(excess > 1 + 1e-12):
        return weights
    excess = excess.clamp_min(1)
    backed_off = weights * excess.amax(2, keepdim=True).rsqrt()
    if csi.hardware.beam_ports is not None:  # Clipped beams would leave their ports.
        return backed_off
    return best_of(csi, [backed_off, weights * excess.rsqrt()])


def off_the_ports(before: Tensor | SparsePrecoder, projected: Tensor | SparsePrecoder) -> bool:
    """Whether a projection onto the ports has changed a precoder."""
    return is_known_anywhere(satellite_power(projected) < satellite_power(before) * (1 - 1e-6))


def _tell_of_projection(name: str) -> None:
    note = f"{name} does not precode for hardware.beam_ports, so its beams are projected onto them"
    warnings.warn(note, SatprecodeWarning, stacklevel=1)


def projected_weights(csi: CSI, weights: Weights) -> Weights:
    """The nearest weights that each beam's ports can make."""
    ports = ports_of(csi, *(step.flatten() for step in phase_steps(csi)))
    coefficients = project_onto_ports(ports, csi.array, weights.mT.flatten(0, 2))
    return weights_from_ports(ports, csi.array, coefficients).reshape(weights.mT.shape).mT


def transmit(csi: CSI, precoder: Any, name: str = "the scheme") -> Tensor:
    """The antenna weights that the hardware sends, [drop, satellite, antenna, user].

    A precoder of another size, with NaN, or with too much power is refused in the scheme's name.
    The rest are projected onto any beam ports, and brought within the antennas' limits.
    """
    weights = as_weights(csi, precoder, check_values=False)
    # `Beams` give weights within the limits of their own CSI, so only NaN is left to find.
    beams = beams_for(csi, precoder)
    if beams is None or beams.csi is not csi or is_known_anywhere(beams.coefficients.sum().isnan()):
        share = _power_back_off(csi, satellite_power(weights), name)
        weights = weights if share is None else weights * share.sqrt()[..., None, None]
    if csi.hardware.beam_ports is not None:
        given, weights = weights, projected_weights(csi, weights)
        if off_the_ports(given, weights):
            _tell_of_projection(name)
    return within_antenna_limits(csi, weights)


def transmit_sparse(fleet: Fleet, precoder: Any, name: str = "the scheme") -> SparsePrecoder:
    """`transmit` for a fleet. An overloaded antenna is clipped, or on ports backed off."""
    sparse = as_sparse(fleet, precoder, check_values=False)
    share = _power_back_off(fleet, satellite_power(sparse), name)
    if share is not None:
        sparse = sparse.scaled(share)
    on_ports = fleet.hardware.beam_ports is not None
    if on_ports and not sparse.is_made_for(fleet):
        given, sparse = sparse, PortPrecoder.projection(fleet, sparse)
        if off_the_ports(given, sparse):
            _tell_of_projection(name)
    if fleet.hardware.antenna_headroom_db is None:
        return sparse
    excess = antenna_loads(fleet, sparse).flatten(0, 1) / fleet.hardware.headroom
    if not is_known_anywhere(excess > _ROUNDING):
        return sparse
    if on_ports:
        return sparse.scaled(1 / excess.amax(1).clamp_min(1))
    clipped = sparse.weights * excess.clamp_min(1).rsqrt()[sparse.satellite]
    return SparsePrecoder(sparse.satellite, sparse.user, clipped, sparse.size)
