"""PriceNet as a scheme, held against the solver and against the true rates."""

import functools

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
    nn,
    precode,
    read_fleet,
    read_zones,
    solve,
)
from satprecode.criteria.names import NAMED, as_criterion
from satprecode.nn.losses import criterion_loss
from tests.api.test_schemes import EXTREMES
from tests.support import FIXTURES, ROOT, assert_close, power_used, random_csi

pytestmark = pytest.mark.filterwarnings("ignore:the input is far|.*MCS table|.*inside a protected")
shipped = functools.cache(lambda: load_method("pricenet"))
SIC = Terminal((2, 2), "sic")


@functools.cache
def promised(**settings):
    """Drops whose demands are 0.8 of what all users can get at once."""
    csi = Scenario(24, 4, (8, 8), **settings).sample(2, seed=7)
    return csi.replace(demand=0.8 * solve(csi, "max_min", tolerance=1e-2).value[:, None])


@pytest.mark.parametrize(
    ("name", "terminal", "floor"),
    [
        ("max_min", None, 0.96),
        ("min_power", None, 0.88),
        ("met_demand", None, 0.98),
        ("energy_efficiency", None, 0.98),
        ("sum_rate", SIC, 0.98),
    ],
)
def test_the_shipped_weights_come_close_to_the_solver(name, terminal, floor):
    csi = promised().replace(terminal=terminal)
    if name == "met_demand":
        csi = csi.replace(demand=csi.demand * torch.linspace(0.5, 3, csi.num_users))
    criterion = as_criterion(name)
    best = solve(csi, name, tolerance=1e-3).value
    precoders = (precode(csi, one, criterion=name) for one in (shipped(), nn.PriceNet()))
    sign = -1 if criterion.is_cost else 1
    trained, untrained = ((criterion.value(csi, one) / best) ** sign for one in precoders)
    assert floor < trained.mean() < 1.02
    if name not in ("max_min", "min_power"):  # There the solver's own step is nearly as good.
        assert trained.mean() > untrained.mean() + 0.003


@pytest.mark.parametrize("settings", [{}, {"hardware": "practical"}, {"terminal": SIC}], ids=str)
def test_the_least_power_meets_every_demand_at_the_true_rates(settings):
    csi = promised(**settings)
    weights = precode(csi, shipped(), criterion="min_power")
    share = approximate_rates(csi, weights) / csi.demand
    assert share.min() >= 1 - 1e-6 and share.mean() < 1.05
    assert power_used(weights).sum() < 0.8 * csi.power_w.sum()


def test_where_its_own_beams_fail_the_least_power_takes_those_of_max_min(monkeypatch):
    network, csi = shipped().network, promised()
    unfolded = network._unfolded

    def without_nulls_at_first(rounds, targets):
        at = unfolded(rounds, targets)
        monkeypatch.undo()
        return rounds.at(at.variables, beams=rounds.problem.form_beams(None))

    monkeypatch.setattr(network, "_unfolded", without_nulls_at_first)
    assert criteria.MinPower().value(csi, network(csi, criterion="min_power")).isfinite().all()


def test_beside_a_zone_the_least_power_meets_every_demand():
    fleet = read_fleet(ROOT / "data/example_fleet.npz").replace(array=(4, 4))
    fleet = fleet.of_users(torch.arange(0, fleet.num_users, fleet.num_users // 8))
    zones = read_zones(ROOT / "data/example_zones.geojson")
    free, fair = (precode(fleet, shipped(), criterion="max_min", protect=z) for z in (None, zones))
    rate = criteria.MaxMin().value(fleet, fair)
    assert rate < criteria.MaxMin().value(fleet, free)
    fleet = fleet.replace(demand=0.8 * rate)
    least = precode(fleet, shipped(), criterion="min_power", protect=zones)
    assert criteria.MinPower().value(fleet, least) < fair.satellite_power().sum()


def test_a_utility_that_leads_nowhere_is_refused():
    flat = criteria.Utility(lambda rates, power_w, csi: 0 * rates.sum(-1))
    with pytest.raises(InputError, match="no gradient"):
        nn.PriceNet()(random_csi(), criterion=flat)


def test_a_missed_demand_is_refused(failing_cli):
    csi = promised()
    csi = csi.replace(demand=csi.demand * torch.tensor([[1], [2]]))
    with pytest.raises(InputError, match=r"1 of 2 drops, first in drop 1.*met_demand"):
        precode(csi, shipped(), criterion="min_power")
    flags = ["--array", "3x3", "--method", "pricenet", "--criterion", "min_power", "--demand", 30]
    assert failing_cli("precode", FIXTURES / "v1" / "drops.csv", *flags).refused("met_demand")


@pytest.mark.parametrize("kind", [CSI, Fleet])
def test_a_utility_gets_the_callers_own_system_and_a_warning(kind):
    seen = set()

    def function(rates, power_w, csi):
        seen.add(type(csi))
        return rates.sqrt().sum(-1)

    csi = random_csi(drops=1, satellites=7)
    with pytest.warns(SatprecodeWarning, match="not for utility"), torch.inference_mode():
        system = csi if kind is CSI else Fleet.of(csi)
        sent = precode(system, shipped(), criterion=criteria.Utility(function), sparse=True)
    assert seen == {kind}
    assert sent.user.bincount().max() == (7 if kind is CSI else 5)


@pytest.mark.parametrize("name", NAMED)
def test_a_drop_does_not_depend_on_its_batch(name):
    csi = random_csi(4).at_power(torch.tensor([25.0, 45])).replace(demand=0.3, weight=1)
    together = precode(csi, shipped(), criterion=name)
    assert_close(precode(csi[1], shipped(), criterion=name)[0], together[1], 1e-3)


@pytest.mark.parametrize("name", NAMED)
def test_the_gradient_is_finite_on_awkward_drops(name):
    csi = random_csi(drops=3, users=6).at_power(torch.tensor([35.0, -20, 80]))
    for extreme in ("dead drop", "idle satellite", "unreached user"):
        csi = EXTREMES[extreme](csi)
    demand = torch.tensor([[0, 1, 2, 1, 0.1, unreached] for unreached in (1, 1, 0)])
    csi, criterion = csi.replace(demand=demand), as_criterion(name)
    network = load_method("pricenet").network.train()
    sent = network(csi, criterion=name)
    loss = criterion_loss(criterion, approximate_rates(csi, sent), sent.satellite_power(), csi)
    loss.sum().backward()
    gradient = torch.cat([p.grad.flatten() for p in network.parameters()])
    assert gradient.isfinite().all() and gradient.any()
