"""The public rates of terminals, against their equations and a simulation of whole channels."""

import numpy as np
import pytest
import scipy.linalg
import torch

from satprecode import (
    CsiError,
    Fleet,
    Hardware,
    Scenario,
    SparsePrecoder,
    Terminal,
    approximate_rates,
    expected_rates,
    precode,
)
from satprecode.rates.receivers.array import ArrayReceiver
from satprecode.rates.smooth import smooth_rates
from satprecode.rates.sparse import arrival
from satprecode.solvers.fleet.smooth_rates import smooth_fleet_rates
from tests.rates.test_receivers import responses, with_terminal
from tests.support import outcomes, random_csi

NAMES = ["beam", "mmse", "sic"]
pytestmark = pytest.mark.filterwarnings("ignore:.* is blind to the terminal")


def case(array, name, **changes):
    """One drop with random beams, a dead link, and a link that only interferes."""
    csi = random_csi(3, drops=1, users=3, satellites=3, array=(2, 3), snr_db=15)
    gain = csi.link_gain.clone()
    gain[0, 2, 1] = 0
    csi = with_terminal(csi.replace(link_gain=gain, k_factor=csi.k_factor**0.4), array, name)
    source = torch.Generator().manual_seed(0)
    weights = torch.randn(csi.precoder_shape, dtype=torch.complex128, generator=source)
    weights = precode(csi, "ms_wsr") + 0.04 * weights * csi.power_w.sqrt()[..., None, None]
    weights[0, 0, :, 1] = 0
    return csi.replace(**changes), 0.8 * weights


def complex_normal(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def outer(vectors):
    return vectors[..., :, None] * vectors[..., None, :].conj()


def literal_rates(csi, weights, user, rng=None, draws=0, element_gain=1.0):
    """Each stream's rate, from H = √γ·h·vᵀ [draw, satellite, terminal's antenna, satellite's]."""
    gain, k, theta_x, theta_y, phase_var, los = (
        getattr(csi, name)[0, user].numpy()[:, None]
        for name in ("snr", "k_factor", "theta_x", "theta_y", "phase_var", "los_phase")
    )
    rows, columns = (n.ravel() for n in np.indices(csi.array))
    v = np.exp(-1j * np.pi * (rows * np.cos(theta_y) + columns * np.sin(theta_y) * np.cos(theta_x)))
    v = v * np.exp(1j * los) * np.sqrt(gain / v.shape[1])
    d, w = responses(csi)[0, user], weights[0].numpy()
    identity, others = np.eye(d.shape[1]), np.arange(csi.num_users) != user
    h = d[None]
    if draws:
        h = np.sqrt(k / (k + 1)) * d + complex_normal(rng, draws, *d.shape) / np.sqrt(k + 1)
        h = h * np.exp(1j * np.sqrt(phase_var) * rng.normal(size=(draws, len(d), 1)))
    received = (h[..., None] * (v * element_gain)[:, None]) @ w
    own = received[..., user]
    unwanted = identity + outer(received[..., others].swapaxes(2, 3)).sum((1, 2))
    if csi.terminal.receiver == "beam":
        sent = np.einsum("sn,snb->sb", v, w)
        mean = np.sqrt(k / (k + 1) * np.exp(-phase_var)) * d * sent[:, user, None]
        power = (k[..., None] * outer(d) + identity) / (k[..., None] + 1)
        power = power * abs(sent.T[..., None, None]) ** 2
        signal = outer(mean.sum(0)) + (power[user] - outer(mean)).sum(0)
        values, vectors = scipy.linalg.eigh(signal, identity + power[others].sum((0, 1)))
        r = vectors[:, -1]
        sinr = abs(own.sum(1) @ r.conj()) ** 2 / (r.conj() @ unwanted @ r).real
        return np.log2(1 + (sinr if draws else values[-1])).mean(keepdims=True)
    rates, left = [], list(np.argsort(-gain[:, 0] * csi.power_w[0].numpy()))
    for stream in list(left):
        covariance = unwanted + outer(own[:, [s for s in left if s != stream]]).sum(1)
        filters = np.linalg.solve(covariance, own[:, stream, :, None])[..., 0]
        rates.append(np.log2(1 + (filters.conj() * own[:, stream]).sum(1).real).mean())
        if csi.terminal.receiver == "sic":
            left.remove(stream)
    return np.array(rates)


@pytest.mark.parametrize("array", [(1, 1), (1, 2), (2, 2), (3, 5)])
@pytest.mark.parametrize("name", NAMES)
def test_both_rates_against_whole_channel_matrices(name, array):
    csi, weights = case(array, name)
    exact = [literal_rates(csi, weights, user).sum() for user in range(3)]
    np.testing.assert_allclose(approximate_rates(csi, weights)[0], exact, rtol=1e-9)
    rng = np.random.default_rng(0)
    simulated = [literal_rates(csi, weights, user, rng, 2000).sum() for user in range(3)]
    np.testing.assert_allclose(expected_rates(csi, weights, draws=6000)[0], simulated, atol=0.12)


@pytest.mark.parametrize("name", ["mmse", "sic"])
def test_pure_scattering_at_more_antennas_than_links(name):
    """Here a wrong count of degrees of freedom in the triangular factor would show most."""
    csi, weights = case((1, 6), name, k_factor=0)
    rng = np.random.default_rng(0)
    simulated = sum(literal_rates(csi, weights, user, rng, 5000).sum() for user in range(3))
    assert expected_rates(csi, weights, draws=10_000).sum().item() == pytest.approx(
        simulated, abs=0.1
    )


@pytest.mark.parametrize("name", ["beam", "sic"])
def test_errors_of_the_hardware_and_an_mcs_for_each_stream(name):
    hardware = Hardware(phase_error_deg=25, mcs="64qam", gap_db=1)
    csi, weights = case((2, 2), name, hardware=hardware)
    rng, table, simulated = np.random.default_rng(0), np.array([0, *hardware.efficiencies]), []
    for _ in range(200):
        errors = np.exp(1j * np.radians(25) * rng.normal(size=(3, 6)))
        rates = literal_rates(csi, weights, 0, rng, 60, errors)
        allowed = np.log2(1 + (2**rates - 1) / 10**0.1)
        simulated.append(table[table.searchsorted(allowed, "right") - 1].sum())
    found = expected_rates(csi, weights, draws=600, error_draws=60)[0, 0]
    assert found == pytest.approx(np.mean(simulated), abs=0.4 * np.std(simulated))


@pytest.mark.parametrize("name", NAMES)
def test_the_gradient_is_exact_also_with_errors_of_the_csi(name):
    """There the combiner of ``beam`` is not at its best, and its own derivative counts."""
    csi, weights = case((2, 3), name, csi_error=CsiError(angle_deg=8, gain_db=3))
    step = weights * torch.arange(weights.numel()).view(weights.shape).mul(1j).exp()

    size = torch.zeros((), dtype=torch.float64, requires_grad=True)
    below, at, above = (
        expected_rates(csi, weights + (size + shift) * step, draws=4, error_draws=2).sum()
        for shift in (-1e-6, 0, 1e-6)
    )
    (gradient,) = torch.autograd.grad(at, size)
    assert gradient.item() == pytest.approx((above - below).item() / 2e-6, rel=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_every_path_follows_the_terminal(name):
    plain = Scenario(num_users=5, num_satellites=3, array=(3, 3)).sample(2)
    csi = plain.replace(terminal=Terminal("2x2", name))
    weights = precode(csi, "ms_wsr")
    assert torch.equal(weights, precode(plain, "ms_wsr"))
    rates = approximate_rates(csi, weights)
    assert rates.mean() > 1.1 * approximate_rates(plain, weights).mean()
    outcome = outcomes(csi, {"": "ms_wsr"}, draws=50, seed=1, workers=1)[""]
    for same in (
        torch.cat([approximate_rates(csi[drop], weights[drop, None]) for drop in range(2)]),
        smooth_rates(csi, weights),
        smooth_fleet_rates(Fleet.of(csi), SparsePrecoder.of(weights)),
        outcome.approximate,
    ):
        np.testing.assert_allclose(same, rates, rtol=1e-7)
    np.testing.assert_allclose(outcome.expected, expected_rates(csi, weights, draws=50, seed=1))
    for rated in (approximate_rates, expected_rates):
        assert not rated(csi, 0 * weights).any()


@pytest.mark.parametrize("array", [(1, 1), (2, 2), (4, 4)])
def test_turned_beams_deliver_what_the_slopes_promised(array):
    fleet = Fleet.of(Scenario(num_users=12, phase_var=0.05, terminal=Terminal(array)).sample(1))
    precoder = precode(fleet, "fleet_wsr")
    arrived = arrival(fleet, precoder)
    receiver = ArrayReceiver(fleet, arrived.link)
    powers = receiver.serving.padded(arrived.own.abs() ** 2), receiver.links.padded(arrived.leak)
    turn = receiver.serving.listed(receiver.turns(*powers))
    turned = precoder.with_coordinates(precoder.coordinates * torch.exp(1j * turn)[:, None])
    surplus = approximate_rates(fleet, turned)[0] - receiver.rate(*powers)
    assert -1e-9 < surplus.min() <= surplus.max() < 0.02
    assert (receiver.rate(*powers) / approximate_rates(fleet, precoder)).min() > 0.995
