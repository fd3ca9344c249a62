"""The criteria without a certificate, and what `solve` does with a user's own."""

import math

import numpy as np
import pytest
import torch

from satprecode import (
    CSI,
    Fleet,
    InputError,
    SatprecodeWarning,
    Scenario,
    Terminal,
    approximate_rates,
    criteria,
    load_method,
    precode,
    solve,
)
from tests.support import power_used, random_csi

SATURATING = criteria.Utility(lambda rates, _, csi: (1 - (-rates / csi.demand).exp()).sum(-1))
CLIMBED = [criteria.MetDemand(), criteria.EnergyEfficiency(), criteria.SumRate(1), SATURATING]


@pytest.fixture(scope="module")
def csi():
    drops = random_csi(4, users=5, satellites=2, array=(2, 3)).replace(weight=1)
    return drops.replace(demand=torch.tensor([1.0, 6, 2, 5, 3]))


def test_the_values_are_those_of_their_formulas(csi):
    weights = precode(csi, "rzf") * 0.8
    rates, watts = approximate_rates(csi, weights).numpy(), power_used(weights).numpy()
    demand, limit = csi.demand.numpy(), csi.power_w.numpy()
    formulas = {
        criteria.SumRate(): rates.sum(1),
        criteria.MaxMin(): (rates / demand).min(1),
        criteria.MinPower(): [math.inf] * 2,
        criteria.MetDemand(): np.minimum(rates, demand).sum(1) / demand.sum(1),
        criteria.EnergyEfficiency(): rates.sum(1) / (watts / 0.3 + limit / 10).sum(1),
        criteria.EnergyEfficiency(0.5, 2): rates.sum(1) / (2 * watts + 2).sum(1),
    }
    for criterion, expected in formulas.items():
        assert criterion.value(csi, weights).numpy() == pytest.approx(expected), criterion
    assert criteria.MaxMin().value(csi.replace(demand=None), weights) == pytest.approx(rates.min(1))
    assert criteria.MinPower().value(csi.replace(demand=rates), weights) == pytest.approx(
        watts.sum(1)
    )


def gradient_ascent(csi, criterion, start, steps=40):
    """The best value that L-BFGS on the antenna weights themselves finds from a precoder."""
    free = torch.view_as_real(start / start.abs().mean()).clone().requires_grad_()
    search = torch.optim.LBFGS([free], max_iter=steps, line_search_fn="strong_wolfe")
    values = []

    def loss():
        search.zero_grad()
        weights = torch.view_as_complex(free) * start.abs().mean()
        excess = (power_used(weights) / csi.power_w).clamp_min(1)
        values.append(criterion.value(csi, weights * excess.rsqrt()[..., None, None]).sum())
        (-values[-1] / values[0].detach()).backward()
        return -values[-1] / values[0]

    search.step(loss)
    return max(values).item()


@pytest.mark.parametrize("criterion", CLIMBED, ids=lambda one: one.name)
def test_the_result_is_a_local_optimum_that_beats_the_sum_rates(csi, criterion):
    found = solve(csi[0], criterion)
    assert found.status == ["stationary"] and found.bound is None
    assert found.value == pytest.approx(criterion.value(csi[0], found.precoder))
    assert found.value > 1.002 * criterion.value(csi[0], precode(csi[0], "ms_wsr"))
    assert gradient_ascent(csi[0], criterion, found.precoder) < 1.002 * found.value


@pytest.mark.parametrize("receiver", ["beam", "mmse", "sic"])
def test_for_a_terminal_it_is_a_local_optimum_that_beats_the_blind_scheme(receiver):
    terminal = Terminal((2, 2), receiver)
    csi = Scenario(num_users=6, num_satellites=3, array=(3, 3), terminal=terminal).sample(1)
    with pytest.warns(SatprecodeWarning, match="ms_wsr is blind to the terminal 2x2"):
        blind = precode(csi, "ms_wsr")
    found = solve(csi)
    assert found.value == pytest.approx(approximate_rates(csi, found.precoder).sum(1))
    assert found.value > 1.02 * approximate_rates(csi, blind).sum()
    assert gradient_ascent(csi, criteria.SumRate(), found.precoder, 15) < 1.005 * found.value

    highest = solve(csi, "max_min", tolerance=1e-2)
    assert highest.bound is None and highest.value > approximate_rates(csi, found.precoder).min()
    demand = 0.8 * highest.value
    least = solve(csi.replace(demand=demand), "min_power", tolerance=1e-2)
    assert least.value < 0.7 * csi.power_w.sum()
    assert (approximate_rates(csi, least.precoder) >= demand * (1 - 1e-6)).all()


@pytest.mark.filterwarnings("ignore:.*reached max_iterations")
def test_more_rounds_never_lose_and_a_drop_does_not_feel_its_batch(csi):
    found = [solve(csi, "met_demand", max_iterations=n) for n in (1, 2, 9, 12, 23, 24, 36)]
    values = torch.stack([one.value for one in found])
    assert (values.diff(dim=0) >= -1e-12).all() and (values[-1] > values[0]).all()
    assert found[2].status == ["iteration_limit"] * 2 and found[2].iterations.tolist() == [9, 9]
    assert solve(csi[1], "met_demand", max_iterations=36).value == pytest.approx(values[-1, 1:])


def test_a_utilitys_unit_does_not_matter_and_it_sees_the_callers_csi(csi):
    def tiny(rates, power_w, given):
        assert isinstance(given, CSI)
        given.link_gain.zero_()
        return 1e-20 * SATURATING.function(rates, power_w, given) - 1e-18

    with torch.inference_mode():
        own = csi.replace(demand=csi.demand.clone())
        weights = precode(own, "pricing", criterion=criteria.Utility(tiny))
    expected = solve(Fleet.of(csi), SATURATING).value
    assert SATURATING.value(csi, weights) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda r, p, c: (r - 100).log().sum(1), "gave NaN"),
        (lambda r, p, c: r, r"one real value a drop, \[2\], not .*\[2, 5\]"),
        (lambda r, p, c: r.sum(), "one real value a drop"),
        (lambda r, p, c: 1.0, "not <class 'float'>"),
        (lambda r, p, c: r.detach().sum(1), "has no gradient"),
        (lambda r, p, c: torch.tensor(r.numpy().sum(1)), "has no gradient"),
        (lambda r, p, c: r.floor().sum(1), "has no gradient"),
        (lambda r, p, c: (r - r.detach()).sqrt().sum(1), "gradient .* is NaN or infinite"),
        (lambda r, p, c: (r * (c.demand > 1)).log().sum(1), "infinite"),
        (lambda r, p: r.sum(1), "three arguments"),
    ],
)
def test_a_bad_function_is_refused_with_its_fault(csi, function, words):
    with pytest.raises(InputError, match=words):
        solve(csi, criteria.Utility(function))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"criterion": "maxmin"}, "did you mean max_min"),
        ({"criterion": criteria.MaxMin}, "such as MaxMin"),
        ({"criterion": "min_power"}, "needs each user's demand"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"polish": 2}, "polish is for a sum rate"),
    ],
)
def test_a_bad_request_is_refused(csi, options, words):
    with pytest.raises(InputError, match=words):
        precode(csi.replace(demand=None), "pricing", **options)


def test_another_scheme_aims_where_it_can_and_says_where_it_cannot(csi):
    fair = precode(csi, "ms_wsr", criterion=criteria.SumRate(1))
    assert fair.equal(precode(csi, "ms_wsr", fairness=1))
    with pytest.warns(SatprecodeWarning, match=r"rzf cannot aim at MaxMin") as said:
        assert precode(csi, "rzf", criterion="max_min").equal(precode(csi, "rzf"))
    assert len(said) == 1
    with pytest.warns(SatprecodeWarning, match="weights do not count in max_min"):
        solve(csi.replace(weight=csi.demand), "max_min")


def test_polish_climbs_the_criterion_of_its_network():
    csi = Scenario(num_users=24, array=(4, 4), power_dbm=40).sample(1)
    network = load_method("beamnet_fair").network
    values = [criteria.SumRate(1).value(csi, precode(csi, network, polish=n)) for n in (0, 30)]
    assert values[1] > values[0]


@pytest.mark.parametrize("method", ["fleet_wsr", "fleetnet", "pricing"])
@pytest.mark.filterwarnings("ignore:the input is far")
def test_users_in_one_place_do_not_share_their_beam_for_ever(method):
    once = Scenario(num_users=3, power_dbm=50).sample(1)
    repeated = once.take(torch.tensor([0, 1, 2, 0, 1, 0, 0, 0, 0]), torch.arange(5))
    rates = [approximate_rates(one, precode(one, method)).sum() for one in (once, repeated)]
    assert rates[1] > 0.97 * rates[0]


@pytest.mark.parametrize("parent", [criteria.Criterion, criteria.SumRate, criteria.MaxMin])
def test_a_subclass_is_solved_for_its_own_value(csi, parent):
    class Thrifty(parent):
        def of_rates(self, rates, power_w, csi):
            return rates.sum(1) - 20 * power_w.sum(1)

    own = criteria.Utility(Thrifty().of_rates)
    assert solve(csi[0], Thrifty()).value == pytest.approx(solve(csi[0], own).value, rel=1e-3)


def test_a_kink_does_not_pass_for_convergence_and_a_met_demand_does(csi):
    hard = criteria.Utility(lambda rates, power_w, csi: (rates / csi.demand).amin(1))
    with pytest.warns(SatprecodeWarning, match="round any kink"):
        assert solve(csi[0], hard, max_iterations=50).status == ["iteration_limit"]
    easy = solve(csi[0].replace(demand=1), "met_demand", max_iterations=100)
    assert easy.status == ["stationary"] and easy.value == 1
    assert power_used(easy.precoder).sum() < 0.5 * csi.power_w[0].sum()


def test_a_dish_turns_away_from_a_satellite_that_is_gone():
    plain = Scenario(num_users=8, num_satellites=3).sample(1)
    csi = plain.replace(terminal="vsat")
    off = {"power_w": torch.tensor([3, 3, 0])}
    assert csi.replace(**off).snr.equal(plain.replace(**off, terminal="vsat").snr)
    fewer = torch.arange(8), torch.arange(2)
    assert csi.take(*fewer).snr.equal(plain.take(*fewer).replace(terminal="vsat").snr)
    assert not csi.take(*fewer).snr.equal(csi.snr[..., :2])
