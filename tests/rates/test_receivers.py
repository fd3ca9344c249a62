"""The receivers against their equations, written with one dense matrix for each user."""

import math

import mpmath
import numpy as np
import pytest
import torch

from satprecode import Fleet, Terminal
from satprecode.rates.receivers.antenna import RateModel
from satprecode.rates.receivers.array import ArrayReceiver
from tests.support import random_csi


def with_terminal(csi, array, receiver):
    rng = np.random.default_rng(5)
    return csi.replace(
        terminal=Terminal(array, receiver),
        arrival_azimuth=rng.uniform(-3, 3, csi.link_gain.shape),
        arrival_elevation=rng.uniform(0.3, 1.5, csi.link_gain.shape),
    )


def responses(system):
    """d, [..., antenna], with its phase taken at the array's centre."""
    azimuth, elevation = (
        a.numpy()[..., None] for a in (system.arrival_azimuth, system.arrival_elevation)
    )
    rows, columns = (n.ravel() - n.mean() for n in np.indices(system.terminal.array))
    return np.exp(
        1j * np.pi * np.cos(elevation) * (rows * np.cos(azimuth) + columns * np.sin(azimuth))
    )


def ragged(array, receiver, level=10.0, model=RateModel()):  # noqa: B008
    """Users with up to four links, of which any number serve, some of those without power."""
    rng = np.random.default_rng(1)
    csi = random_csi(drops=2, users=4, satellites=4)
    alive = torch.from_numpy(rng.random(csi.link_gain.shape) < 0.8)
    alive[0, 0] = False
    fleet = Fleet.of(with_terminal(csi.replace(link_gain=csi.link_gain * alive), array, receiver))
    serving = torch.from_numpy(np.flatnonzero(rng.random(len(fleet.user)) < 0.75))
    own = level * torch.from_numpy(rng.exponential(size=len(serving)))
    own[::5] = 0
    leak = level * torch.from_numpy(rng.exponential(0.2, len(fleet.user)))
    leak[::3] = 0
    return fleet, serving, ArrayReceiver(fleet, serving, model), own, leak


def slopes(receiver, own, leak):
    rate, by_own, by_leak = receiver.slopes(
        receiver.serving.padded(own), receiver.links.padded(leak)
    )
    return rate, receiver.serving.listed(by_own), receiver.links.listed(by_leak)


@pytest.mark.parametrize(
    ("array", "level"), [((1, 1), 10), ((1, 2), 1e10), ((3, 2), 1e10), ((2, 2), 10)]
)
@pytest.mark.parametrize("name", ["sic", "mmse"])
def test_rates_and_slopes_of_streams_against_sixty_digits(name, array, level):
    fleet, serving, receiver, own, leak = ragged(array, name, level)
    rate, by_own, by_leak = slopes(receiver, own, leak)
    assert rate[0] == 0
    user = fleet.user[serving].bincount().argmax()
    links = (fleet.user == user).nonzero()[:, 0]
    d = [mpmath.matrix(row.tolist()) for row in responses(fleet)[links]]

    def covariance(power):
        return sum((p * v * v.H for p, v in zip(power, d, strict=True)), mpmath.eye(len(d[0])))

    def nats(*powers):
        own, leak = powers[: len(d)], powers[len(d) :]
        total = covariance([a + b for a, b in zip(own, leak, strict=True)])
        if name == "sic":
            return mpmath.log(mpmath.det(total) / mpmath.det(covariance(leak))).real
        inverse = total**-1
        errors = (1 - p * (v.H * inverse * v)[0] for p, v in zip(own, d, strict=True))
        return -sum(map(mpmath.log, errors)).real

    def of_links(values):
        return torch.zeros_like(leak).index_copy(0, serving, values)[links]

    with mpmath.workdps(60):
        at = np.array([mpmath.mpf(p) for p in torch.cat([of_links(own), leak[links]]).tolist()])
        value = nats(*at)
        exact = [float((nats(*(at + 1e-20 * step)) - value) * 1e20) for step in np.eye(len(at))]
    assert rate[user] == pytest.approx(float(value) / math.log(2), rel=1e-5)
    serves = torch.cat([of_links(torch.ones_like(own)) > 0, torch.ones(len(d), dtype=torch.bool)])
    assert serves.sum() > len(d) + 1
    found = torch.cat([of_links(by_own), -by_leak[links]])
    np.testing.assert_allclose(found[serves], np.array(exact)[serves], rtol=1e-3, atol=1e-5 / level)


@pytest.mark.parametrize("array", [(1, 1), (2, 2), (3, 4)])
@pytest.mark.parametrize("name", ["sic", "mmse", "beam"])
def test_slopes_with_a_gap_and_a_cap_are_the_gradient_and_have_one(name, array):
    _, _, receiver, own, leak = ragged(array, name, model=RateModel(0, 1.6, 4, 0.15))
    rate, by_own, by_leak = slopes(receiver, own.requires_grad_(), leak.requires_grad_())
    gradient = torch.autograd.grad(rate.sum() * math.log(2), (own, leak), retain_graph=True)
    tolerance = 0.02 if name == "beam" else 1e-9  # Its combiner is only near its best.
    torch.testing.assert_close(by_own * own, gradient[0] * own, atol=tolerance, rtol=0)
    torch.testing.assert_close(by_leak * leak, -gradient[1] * leak, atol=tolerance, rtol=0)
    assert rate.max() > 4 if name != "beam" and array != (1, 1) else rate.max() < 4
    second = torch.autograd.grad(by_own.log1p().sum() + by_leak.sum(), (own, leak))
    assert all(one.isfinite().all() and one.any() for one in second)
