"""The power flux density that a fleet puts on points of the ground."""

import math

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from satprecode.element import element_factor
from satprecode.errors import InputError
from satprecode.fleet.precoder import SparsePrecoder
from satprecode.fleet.protection import Protection
from satprecode.fleet.rates import as_real_pairs
from satprecode.fleet.sight import Sight, sights
from satprecode.fleet.value import Fleet, starts_of
from satprecode.kernels.listeners import Listeners, spread
from satprecode.places import Places
from satprecode.scenario.geometry import EARTH_RADIUS_M, Array, surface_point

_LINK_BYTES = 120
# Gauss-Hermite points and weights for a normal turn in two directions, exact to the fifth order.
_TURNS = [(0.0, 0.0, 0.5)] + [
    (2 * math.cos(n * math.pi / 3), 2 * math.sin(n * math.pi / 3), 1 / 12) for n in range(6)
]


def earth_places(fleet: Fleet) -> Places:
    """The fleet's positions, if they are on the Earth."""
    if fleet.places is None or fleet.places.flattening is None:
        has = "none" if fleet.places is None else "them in a local frame"
        raise InputError(
            "a flux density needs the satellites' and users' positions, Earth-fixed or by latitude "
            f"and longitude, and this input has {has}; give user_position and satellite_position"
        )
    return fleet.places


def footprint_m(fleet: Fleet) -> float:
    """The distance from a beam's peak to its first null, below one of the lowest satellites."""
    heights = np.linalg.norm(earth_places(fleet).satellites, axis=-1) - EARTH_RADIUS_M
    width = 1 / max(max(fleet.array) * fleet.hardware.spacing, 1)
    return float(max(np.quantile(heights, 0.02), 1e5) * width)


def _element(fleet: Fleet, y: Tensor, x: Tensor) -> Tensor | float:
    assert fleet.element_gain_dbi is not None
    return element_factor(fleet.hardware.element, fleet.element_gain_dbi, y, x)


def links_to(fleet: Fleet, up: Array, limit: Array | float = 1.0) -> Protection:
    """From the satellites of one drop to the points with the verticals ``up`` [point, 3].

    Flux densities count over each point's ``limit``, in W/m²/MHz.
    """
    places = earth_places(fleet)
    assert places.flattening is not None and fleet.element_gain_dbi is not None
    ground = places._replace(users=surface_point(up, places.flattening)[None], up=up[None])
    seen = Sight(*map(np.concatenate, zip(*sights(ground, 0, _LINK_BYTES), strict=True)))
    peak = 10 ** (fleet.element_gain_dbi / 10) * fleet.num_antennas / (places.bandwidth_hz / 1e6)
    gain = peak / (4 * np.pi * seen.range_m**2) / np.broadcast_to(limit, len(up))[seen.user]
    fields = (seen.satellite, seen.user, seen.y, seen.x, gain, np.ones(len(up)))
    links = Protection(*(torch.from_numpy(field).to(fleet.device) for field in fields))
    return links._replace(gain=links.gain * _element(fleet, links.y, links.x))


def protection_at(fleet: Fleet, up: Array, limit: Array | float) -> Protection | None:
    """`links_to` for a scheme. None if no satellite sees any of the points."""
    links = links_to(fleet, up, limit)
    if not len(links.point):
        return None
    crowd = KDTree(up).query_ball_point(
        up, footprint_m(fleet) / 2 / EARTH_RADIUS_M, return_length=True
    )
    return links._replace(crowd=torch.from_numpy(crowd).to(links.gain))


def arriving_flux(fleet: Fleet, precoder: SparsePrecoder, links: Protection) -> Tensor:
    """Each link's mean flux density over the hardware's errors, as a share of its point's limit."""
    hardware, step = fleet.hardware, 2 * fleet.hardware.spacing
    # An element's complex gain has this mean square, and its mean has this share of that.
    mean_square = math.exp(2 * hardware.gain_error_np**2)
    coherent = math.exp(-hardware.calibration_variance)
    beams, start = (
        as_real_pairs(precoder.weights),
        starts_of(links.satellite, fleet.power_w.numel()),
    )
    scale = beams.new_full(beams.shape[:1], mean_square * coherent)

    def power(y: Tensor, x: Tensor) -> Tensor:
        heard = Listeners(start, step * y, step * x, precoder.start, fleet.array, 1 / coherent - 1)
        return spread(heard, scale, beams, beams).clamp_min(0)

    if not hardware.pointing_error_deg:
        return links.gain * power(links.y, links.x)
    # A turn moves the direction cosines u with the covariance σ²(I − u uᵀ).
    y, x, sigma = links.y, links.x, math.radians(hardware.pointing_error_deg)
    lean = 1 / (1 + (1 - y.square() - x.square()).clamp_min(0).sqrt())
    total = torch.zeros_like(y)
    for first, second, weight in _TURNS:
        along = lean * (first * y + second * x)
        moved = y + sigma * (first - along * y), x + sigma * (second - along * x)
        total += weight * power(*moved)
    return links.gain * total
