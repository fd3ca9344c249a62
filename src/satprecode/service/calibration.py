"""3GPP's calibration cases 9 and 10 (TR 38.821), through the package's own rates.

The reference satellite stands overhead with fixed beams on a hexagonal grid, each with one user.
"""

from typing import Any, NamedTuple

import numpy as np
import torch

from satprecode._utils.seeding import generator
from satprecode.kernels.steering import conjugate_steering, element_offsets
from satprecode.rates.public import approximate_rates
from satprecode.scenario import LinkBudget, Scenario
from satprecode.scenario.geometry import EARTH_RADIUS_M, Array
from satprecode.system.csi import CSI

PERCENTILES = (5, 50, 95)
_ALTITUDE_M = 600e3
_GAIN_DBI = 30
_EIRP_DBW_MHZ = 34
# An aperture of 2 m at 2 GHz: half-wave elements within a disc.
_SIDE = 27
_RADIUS = 1 / (299_792_458 / 2e9 / 2)
_BEAM_SPACING = 0.0668
_INNER_RINGS = 2


class Case(NamedTuple):
    """``sinr_db`` is TR 38.821's table 6.1.1.2-1 at `PERCENTILES`, as ns-3 transcribes it."""

    rings: int
    bands: int
    sinr_db: tuple[float, float, float]


CASES = {9: Case(4, 1, (-3.1, -1.1, 1.0)), 10: Case(6, 3, (7.3, 8.2, 8.5))}


def _cells(case: Case) -> tuple[Array, np.ndarray, np.ndarray]:
    """Each beam's direction as x + jy, its band, and whether it is one of the inner 19."""
    a, b = np.mgrid[-case.rings : case.rings + 1, -case.rings : case.rings + 1].reshape(2, -1)
    ring = np.abs([a, b, a + b]).max(0)
    inside = ring <= case.rings
    centre = _BEAM_SPACING * (a + b * np.exp(1j * np.pi / 3))
    return centre[inside], ((a - b) % case.bands)[inside], (ring <= _INNER_RINGS)[inside]


def _in_hexagon(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Uniform offsets from a cell's centre: a hexagon is three rhombi."""
    angle = np.pi * (1 / 6 + 2 / 3 * rng.integers(3, size=shape))
    corner = _BEAM_SPACING / np.sqrt(3) * np.exp(1j * angle)
    return np.asarray(corner * (rng.random(shape) + rng.random(shape) * np.exp(2j * np.pi / 3)))


def _band_sinr(centres: Array, users: Array) -> Array:
    """[drop, beam] in dB, for the beams of one band."""
    offsets = element_offsets(_SIDE, torch.zeros(1, dtype=torch.float64))
    disc = (offsets[:, None].hypot(offsets) <= _RADIUS).flatten()
    y, x = torch.tensor(centres.imag), torch.tensor(centres.real)
    beams = conjugate_steering(y, x, (_SIDE, _SIDE)) * disc
    budget = LinkBudget(element_gain_dbi=_GAIN_DBI)
    beam_w = 10 ** ((_EIRP_DBW_MHZ - _GAIN_DBI) / 10) * budget.bandwidth_hz / 1e6
    # Each beam peaks at the aperture's whole gain.
    weights = beams.T / disc.double().mean() * beam_w**0.5

    sine = np.abs(users)
    elevation = np.arccos(sine * (1 + _ALTITUDE_M / EARTH_RADIUS_M))
    cosine = np.sqrt(1 - sine**2)
    range_m = (EARTH_RADIUS_M + _ALTITUDE_M) * cosine - EARTH_RADIUS_M * np.sin(elevation)
    gain = budget.link_gain(Scenario().large_scale(range_m, elevation, np.zeros(2))[0], 1)
    angles = np.arctan2(cosine, users.real), np.arccos(users.imag)
    link_gain, theta_x, theta_y = (torch.from_numpy(field)[..., None] for field in (gain, *angles))
    shared: dict[str, Any] = {"k_factor": torch.inf, "phase_var": 0, "noise_w": budget.noise_w}
    shared |= {"power_w": 2 * len(centres) * beam_w, "array": (_SIDE, _SIDE)}
    csi = CSI(link_gain=link_gain, theta_x=theta_x, theta_y=theta_y, **shared)
    rates = approximate_rates(csi, weights.expand(len(users), 1, -1, -1))
    return np.asarray(10 * np.log10(2 ** rates.numpy() - 1))


def calibrated_sinr(case: Case, drops: int = 100) -> Array:
    """The SINR in dB at `PERCENTILES`, of users who are uniform in the inner 19 cells."""
    (centres, band, inner) = _cells(case)
    rng = generator(0, "calibration")
    users = centres + _in_hexagon(rng, (drops, len(centres)))
    found = [
        _band_sinr(centres[own], users[:, own])[:, inner[own]].ravel()
        for own in (band == n for n in range(case.bands))
    ]
    return np.percentile(np.concatenate(found), PERCENTILES)
