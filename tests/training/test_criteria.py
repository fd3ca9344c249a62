"""Training for other criteria and terminals, and what a checkpoint says of them."""

import copy
import warnings
from pathlib import Path

import pytest
import torch
from torch.utils.data import DataLoader

from satprecode import (
    InputError,
    SatprecodeWarning,
    Scenario,
    Terminal,
    criteria,
    load_method,
    nn,
    precode,
    solve,
    training,
)
from satprecode.criteria.names import NAMED
from satprecode.fleet import RandomAreas
from tests.support import FIXTURES, checkpoint, metrics, tiny
from tests.training.helpers import fitted, trainer

pytestmark = pytest.mark.filterwarnings("ignore:the input is far")
SCENARIO = Scenario(6, 2, (3, 3), demand=2)
SIC = Terminal((1, 2), "sic")


@pytest.mark.parametrize("kind", ["beamnet", "fleetnet"])
def test_any_unsupervised_network_learns_a_criterion(kind):
    torch.manual_seed(0)
    network = nn.BeamNet(1, 16) if kind == "beamnet" else nn.FleetNet(1, 8)
    untrained = copy.deepcopy(network)
    module = training.RateModule if kind == "beamnet" else training.FleetModule
    module = module(network, criterion="max_min", learning_rate=0.02)
    fitted(module, DataLoader(SCENARIO.drops(range(120), "train", 0), 8), max_epochs=1)
    csi = SCENARIO.sample(16)
    before, after = (
        criteria.MaxMin().value(csi, precode(csi, one)) for one in (untrained, network)
    )
    assert after.mean() > 1.05 * before.mean()


@pytest.mark.parametrize("criterion", [criteria.EnergyEfficiency(0.5), criteria.MinPower()])
def test_validation_and_other_sizes_are_rated_against_pricing(criterion):
    source = SCENARIO.variant(demand=0.5)
    csi = source.drops(range(2), "val", 0)
    module = training.FleetModule(nn.PriceNet(2, 8), criterion=criterion)
    sizes = training.ScalabilityEvaluation([6], drops=2, draws=2, source=source)
    (logged,) = trainer(callbacks=[sizes]).validate(module, DataLoader(csi, 2), verbose=False)
    value = criterion.value(csi, precode(csi, module.network, criterion=criterion))
    ratio = (value / solve(csi, criterion).value) ** (-1) ** criterion.is_cost
    for names in (("val/value", "val/ratio"), ("value/K=6", "ratio/K=6")):
        expected = [value.mean().item(), ratio.mean().item()]
        assert [logged[name] for name in names] == pytest.approx(expected, rel=1e-3)


def test_the_smooth_least_power_is_best_where_the_demands_are_just_met():
    csi = SCENARIO.sample(1)
    rates = torch.linspace(1, 3, 201)[:, None].expand(-1, 6)
    smoothed = criteria.MinPower().smoothed(rates, 2 ** rates[:, :2] - 1, csi, 0.005)
    assert 2 <= rates[smoothed.argmax(), 0] < 2.06


def test_a_stored_checkpoint_warns_of_another_criterion_and_terminal():
    scheme = load_method(FIXTURES / "problem_v1" / "fleetnet.pt")
    csi = SCENARIO.sample(1).replace(terminal=SIC)
    assert scheme.criterion == criteria.EnergyEfficiency(0.5) and scheme.takes_terminals
    precode(csi, scheme, criterion=scheme.criterion)
    with pytest.warns(SatprecodeWarning, match="cannot aim at SumRate"):
        precode(csi, scheme, criterion="sum_rate")
    with pytest.warns(SatprecodeWarning, match="trained for 1x2 sic, and not for 2x2 mmse"):
        precode(csi.replace(terminal=Terminal((2, 2), "mmse")), scheme)


@pytest.mark.parametrize("module", [training.LabelModule, training.RateModule])
def test_the_dtn_refuses_other_problems(module):
    with pytest.raises(InputError, match="cannot be trained for MaxMin"):
        module(nn.DTN(1, 16), criterion="max_min")
    with pytest.raises(InputError, match="the terminal 1x2 sic"):
        module(nn.DTN(1, 16), criterion="sum_rate").mean_loss(
            SCENARIO.sample(1).replace(terminal=SIC)
        )


def test_random_problems_cover_all_criteria_and_keep_what_the_scenario_gives():
    problems = training.RandomProblems(terminal_share=1)
    areas = RandomAreas((3, 4), (2, 3), array_side=(3, 3), zone_share=0, hardware_share=0)
    given = training.FleetData(SCENARIO.variant(terminal=SIC), areas, problems=problems)
    tasks = [given.task(number, "train") for number in range(20)]
    assert {task.criterion.name for task in tasks} == set(NAMED)
    assert all(task.fleet.terminal == SIC and (task.fleet.demand == 2).all() for task in tasks)
    drawn = training.FleetData(
        Scenario(), areas, problems=training.RandomProblems(["min_power"], 0)
    )
    fleet = drawn.task(0, "train").fleet.replace(weight=1)
    assert 1 <= solve(fleet, "max_min").value.min() < 1.6


@pytest.mark.parametrize("model", ["pricenet", "beamnet"])
def test_a_run_records_its_criterion_and_terminal(cli, model):
    run = Path("run")
    demand = ["scenario.demand=2"] if model == "beamnet" else []
    problem = ["criterion=met_demand", "scenario.terminal.array=1x2", *demand]
    with warnings.catch_warnings(action="ignore", category=SatprecodeWarning):
        cli(*tiny(run, f"model={model}", *problem, "report.schemes=[]", "trainer.max_steps=2"))
    record = checkpoint(run, "best")["satprecode"]["training"]
    assert (record["criteria"], record["terminals"]) == ([{"name": "met_demand"}], ["1x2 beam"])
    last = metrics(run).iloc[-1]
    assert 0 < last["val/value"] <= 1 and 0.5 < last["val/ratio"] < 1.05
    kind = training.FleetModule if model == "pricenet" else training.RateModule
    assert kind.load_from_checkpoint(run).criterion == criteria.MetDemand()
