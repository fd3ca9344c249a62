import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from satprecode import Hardware, InputError, Scenario, approximate_rates, precode
from satprecode.criteria.sum_rate import SumRate, fair_rate
from satprecode.kernels.zero_forcing import regularised_inverse
from satprecode.rates.receivers.antenna import RateModel
from satprecode.solvers.cluster.link_prices import ClusterProblem, beam_gains, price_links
from tests.dense import Dense
from tests.support import any_csi, power_used, random_csi


def objective(csi, w):
    return (csi.weight * approximate_rates(csi, w)).sum(1)


@given(any_csi, st.sampled_from([0.2, 1.0]))
def test_the_objective_never_falls_from_any_start(csi, share):
    torch.manual_seed(0)
    start = torch.randn(
        2, csi.num_satellites, csi.num_antennas, csi.num_users, dtype=torch.complex128
    )
    start *= (share * csi.power_w / power_used(start)).sqrt()[..., None, None]
    steps = (precode(csi, "ms_wsr", start=start, max_iterations=n) for n in (0, 1, 2, 3, 7, 30))
    values = torch.stack([objective(csi, w) for w in (start, *steps)])
    assert (values.diff(dim=0) >= -1e-7 * values[1:]).all()
    assert (values[-1] > values[0]).all() or csi.num_antennas == 1


@pytest.mark.parametrize("method", ["ss_m", "ms_jocdwm", "dtn", "beamnet"])
def test_polishing_improves_every_drop(method):
    csi = Scenario(24, 3, (8, 8)).sample(3)
    assert (
        objective(csi, precode(csi, method, polish=5)) > objective(csi, precode(csi, method))
    ).all()


@pytest.mark.parametrize(("seed", "array"), [(0, (2, 2)), (1, (1, 2)), (2, (1, 1))])
def test_a_general_optimiser_of_the_dense_problem_finds_nothing_better_nearby(seed, array):
    csi = random_csi(seed, drops=1, users=3, satellites=2, array=array, snr_db=15)
    dense = Dense(csi)
    w = dense.flat(precode(csi, "ms_wsr", tolerance=1e-10, max_iterations=2000)[0])

    def unpack(x):
        return (x[: w.size] + 1j * x[w.size :]).reshape(w.shape)

    def slack(x):
        return dense.power - (abs(dense.stacked(unpack(x))) ** 2).sum((1, 2))

    best = minimize(
        lambda x: -dense.beta @ dense.rates(unpack(x)),
        0.99 * np.concatenate([w.real.ravel(), w.imag.ravel()]),
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack},
    )
    assert dense.beta @ dense.rates(w) >= -best.fun * (1 - 1e-4)


def test_it_converges_quickly_at_high_power():
    csi = Scenario(power_dbm=50).sample(2)
    quick = objective(csi, precode(csi, "ms_wsr", max_iterations=30))
    assert (quick > 0.999 * objective(csi, precode(csi, "ms_wsr", tolerance=1e-8))).all()
    assert (quick > 1.12 * objective(csi, precode(csi, "ms_jocdwm"))).all()


def test_a_start_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match="drop, satellite, antenna, user"):
        precode(random_csi(), "ms_wsr", start=torch.ones(2, 3, 12, 4))


@pytest.mark.parametrize("users", [1, 64, 65])
def test_the_regularised_inverse_inverts_and_leaves_its_input_alone(users):
    rng = torch.Generator().manual_seed(0)
    factor = torch.randn(2, users, 5, dtype=torch.float64, generator=rng)
    gram, dual_power = factor @ factor.mT, 0.1 + factor[..., 0].abs()
    inverse = regularised_inverse(gram, dual_power)
    expected = torch.linalg.inv(dual_power[..., None] * gram + torch.eye(users))
    torch.testing.assert_close(inverse, expected)
    assert torch.equal(gram, factor @ factor.mT)


def test_the_gradient_of_the_regularised_inverse():
    torch.manual_seed(0)
    factor, dual_power = (
        torch.rand(*s, dtype=torch.float64).requires_grad_() for s in ((2, 4, 3), (2, 4))
    )
    assert torch.autograd.gradcheck(
        lambda f, q: regularised_inverse(f @ f.mT, q), (factor, dual_power)
    )


@pytest.mark.parametrize("rate_model", [RateModel(), RateModel(0.05, 1.6, 0.5, 0.3)])
@pytest.mark.parametrize("criterion", [SumRate(), SumRate(0.5), SumRate(1), SumRate(2)])
def test_prices_are_the_derivatives_of_the_utility(rate_model, criterion):
    torch.manual_seed(0)
    factor = torch.randn(2, 3, 5, 6, dtype=torch.float64)
    snr, coherence, share, dual_power = torch.rand(4, 2, 3, 5, dtype=torch.float64)
    gains, weight = beam_gains(factor @ factor.mT, dual_power), torch.rand(2, 1, 5)
    at = price_links(
        ClusterProblem(100 * snr, coherence, weight, rate_model, criterion),
        gains,
        share.requires_grad_(),
    )
    rates = rate_model.rate(at.signal, at.interference_plus_noise)
    nats = math.log(2) * criterion.user_utility(rates)
    (slope,) = torch.autograd.grad((weight * nats).sum(), share)
    assert torch.allclose(at.benefit - at.cost, slope)


@pytest.mark.parametrize("hardware", ["ideal", Hardware(0, pointing_error_deg=0.3)])
@pytest.mark.parametrize("fairness", [1, 2])
def test_a_fair_ascent_beats_the_sum_rate_and_the_fleets_solver(fairness, hardware):
    csi = Scenario(num_users=14, array=(4, 4), power_dbm=40, hardware=hardware).sample(2)

    def fair(method, **options):
        rates = approximate_rates(csi, precode(csi, method, **options))
        return fair_rate(rates, csi.weight, fairness)

    found = fair("ms_wsr", fairness=fairness)
    assert (found > 1.02 * fair("ms_wsr")).all()
    assert (found > 0.99 * fair("fleet_wsr", fairness=fairness)).all()
