import numpy as np
import pytest
import torch

from satprecode import InputError, expected_rates, load_method, precode
from satprecode._utils.seeding import generator
from satprecode.evaluation import ExpectedSumRate, statistics
from satprecode.evaluation.statistics import fifth_percentile
from tests.support import outcomes, random_csi


def test_intervals_cover_the_truth_95_times_in_100_and_pairing_narrows_them():
    rng, means, ratios = np.random.default_rng(0), [], []
    for _ in range(1000):
        reference = rng.normal(200, 20, 30)
        own = 1.05 * reference + rng.normal(0, 2, 30)
        means.append(statistics.mean(reference))
        ratios.append(statistics.paired_ratio(own, reference))
    assert np.mean([m.low < 200 < m.high for m in means]) == pytest.approx(0.95, abs=0.02)
    assert np.mean([r.low < 1.05 < r.high for r in ratios]) == pytest.approx(0.95, abs=0.02)
    assert max(r.high - r.low for r in ratios) < 0.015


def test_the_percentile_leaves_out_padding():
    rates = np.random.default_rng(1).uniform(1, 2, (50, 40))
    present = np.broadcast_to(np.arange(40) < 30, rates.shape)
    value, low, high, _ = statistics.fifth_percentile(rates * present, present)
    assert 1.02 < low < value < high < 1.08


def test_the_metric_does_not_depend_on_batching():
    csi = random_csi(drops=5)
    w, metric = precode(csi, "ms_jocdwm"), ExpectedSumRate(draws=50, seed=3)
    metric.update(csi[:2], w[:2])
    metric.update(csi[2:], w[2:])
    assert metric.compute() == pytest.approx(expected_rates(csi, w, draws=50, seed=3).sum(1).mean())


def test_schemes_see_the_same_draws_whatever_their_company_and_the_workers():
    csi, solve = random_csi(drops=15), load_method("ms_jowm")
    together = outcomes(csi, {"other": load_method("ss_m"), "one": solve, "twin": solve}, 20, 0, 2)
    alone = outcomes(csi, {"one": solve}, 20, 0, 1)["one"].expected
    assert np.array_equal(together["one"].expected, alone)
    assert np.array_equal(together["twin"].expected, alone)
    assert np.allclose(alone, expected_rates(csi, precode(csi, solve), draws=20), rtol=1e-5)
    assert not np.allclose(outcomes(csi, {"one": solve}, 20, 1)["one"].expected, alone)


@pytest.mark.parametrize(("factor", "message"), [(2, "exceeds"), (torch.nan, "NaN")])
def test_a_scheme_that_breaks_the_rules_is_refused(factor, message):
    with pytest.raises(InputError, match=message):
        outcomes(random_csi(), {"cheat": lambda csi: factor * precode(csi, "ss_m")}, 5, 0)


def test_the_bootstrap_is_that_of_whole_drops():
    rng = np.random.default_rng(0)
    rates, present = rng.random((7, 9)), rng.random((7, 9)) < 0.8
    picks = generator(0, "bootstrap").integers(7, size=(400, 7))
    resampled = [np.quantile(rates[pick][present[pick]], 0.05) for pick in picks]
    assert fifth_percentile(rates, present)[1:3] == pytest.approx(
        np.quantile(resampled, [0.025, 0.975])
    )


@pytest.mark.filterwarnings("ignore:the input is far")
@pytest.mark.parametrize("name", ["ms_jowm", "dtn", "coordinated", "fleet_wsr"])
def test_the_quick_forms_of_a_precoder_are_rated_like_its_antenna_weights(name):
    csi = random_csi()
    found = outcomes(csi, {"quick": name, "dense": lambda csi: precode(csi, name)}, 8, 0)
    for quick, dense in zip(found["quick"], found["dense"], strict=True):
        assert np.allclose(quick, dense, rtol=1e-5, atol=1e-7)
