from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from satprecode import SatprecodeWarning, criteria, read_csi, solve
from tests.support import FIXTURES, assert_close

DROPS = FIXTURES / "v1" / "drops.csv"
COMMAND = ("precode", DROPS, "--array", "3x3", "--draws", 2)
PRICING = (*COMMAND, "--method", "pricing")


def drops(demand):
    return read_csi(DROPS, array="3x3").replace(demand=demand)


def test_the_report_and_the_output_have_the_solution(cli):
    flags = ["--criterion", "max_min", "--demand-mbit-s", 5, "--bandwidth-mhz", 10]
    out = cli(*PRICING, *flags, "--tolerance", 1e-5, "--output", "out.npz").out
    cli(*PRICING, *flags, "--tolerance", 1e-5, "--output", "out.csv")
    found = solve(drops(0.5), "max_min", tolerance=1e-5)
    stored = np.load("out.npz")
    assert_close(stored["criterion_value"], found.value, 1e-9)
    assert_close(stored["bound"], found.bound, 1e-9)
    assert stored["gap"].max() <= 1e-5 and set(stored["status"]) == {"optimal"}
    assert f"max_min: {found.value.mean():.6g} times" in out and f"{found.bound.mean():.6g}" in out
    rows = pd.read_csv("out.csv")
    assert_close(rows.groupby("drop").approx_rate.min().to_numpy() / 0.5, found.value, 1e-6)
    assert_close(rows.groupby("drop").bound.first().to_numpy(), found.bound, 1e-9)
    assert set(rows.format_version) == {4} and set(rows.demand) == {0.5}


def test_a_stored_solution_is_that_of_its_precoder_and_has_todays_arrays(cli):
    stored = np.load(FIXTURES / "criterion_v4" / "precoder.npz")
    value = criteria.MinPower().value(drops(stored["demand"]), torch.from_numpy(stored["precoder"]))
    assert_close(value, stored["criterion_value"], 1e-9)
    cli(*PRICING, "--criterion", "min_power", "--demand", 0.5, "--output", "new.npz")
    new = np.load("new.npz")
    assert {name: new[name].shape for name in stored} == {n: stored[n].shape for n in stored}
    assert new["format_version"] == stored["format_version"] == 4


def test_any_method_is_rated_with_the_criterions_own_settings(cli):
    flags = ["--amplifier-efficiency", 0.5, "--circuit-power-w", 2, "--output", "out.npz"]
    with pytest.warns(SatprecodeWarning, match="cannot aim") as notes:
        cli(*COMMAND, "--method", "steered", "--criterion", "energy_efficiency", *flags)
    stored = np.load("out.npz")
    drawn = stored["power_w"].sum(1) / 0.5 + 2 * stored["satellite_id"].shape[1]
    assert_close(stored["criterion_value"], stored["approx_rate"].sum(1) / drawn, 1e-9)
    assert len(notes) == 1 and "bound" not in stored


def test_fairness_reaches_pricing(cli):
    value = solve(drops(None), criteria.SumRate(1)).value.mean()
    assert f"sum_rate fairness=1.0: {value:.6g}" in cli(*PRICING, "--fairness", 1).out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--criterion min_power --demand 40", "met_demand"),
        ("--criterion met_demand", "--demand"),
        ("--criterion maxmin", "did you mean max_min"),
        ("--criterion max_min --fairness 1", "--criterion sum_rate"),
        ("--circuit-power-w 1", "--criterion energy_efficiency"),
        ("--demand-mbit-s 5", "--bandwidth-mhz"),
        ("--demand -1", "demand must be a number from 0"),
        ("--method rzf --tolerance 0.1", "--method pricing"),
    ],
)
def test_what_cannot_be_done_is_refused_and_writes_nothing(failing_cli, flags, message):
    done = failing_cli(*PRICING, *flags.split(), "--output", "out.npz")
    assert done.status == 2 and message in done.err
    assert not Path("out.npz").exists()
