from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch

from satprecode import InputError, SatprecodeWarning, Scenario, read_csi, read_fleet
from satprecode.fleet import Area
from satprecode.io.channels.drop_source import FileDrops
from satprecode.scenario import RandomSystems, Region
from tests.support import ROOT

SMALL = Scenario(6, 2, (2, 2))
LINKS = ["0,a,1", "0,a,2", "0,b,1", "1,a,1"]


def table(names, *cells, units=None):
    rows = [f"{link},-155,20,1.2,1.5,{cell}" for link, cell in zip(LINKS, cells, strict=True)]
    header = f"drop,user,satellite,gain_db,k_factor_db,theta_x,theta_y,{names}"
    top = [header, f",,,dB,dB,rad,rad,{units}"] if units else [header]
    Path("links.csv").write_text("\n".join(top + rows), encoding="utf-8")
    return "links.csv"


@pytest.mark.parametrize(
    ("name", "units", "factor"),
    [
        ("demand", None, 1),
        ("Demand (bit/s/Hz)", None, 1),
        ("Demand [Mbps]", None, 1 / 20),
        ("demand_kbit_s", None, 1e-3 / 20),
        ("demand", "Mbit/s", 1 / 20),
        ("demand_mbps", "Mbit/s", 1 / 20),
    ],
)
def test_a_column_is_read_in_its_unit_and_padding_asks_for_nothing(name, units, factor):
    path = table(name, 2, "", 0.5, 3, units=units)
    pd.read_csv(path).to_excel("links.xlsx", index=False)
    for file in (path, "links.xlsx"):
        demand = read_csi(file, bandwidth_mhz=20).demand
        np.testing.assert_allclose(demand, factor * np.array([[2, 0.5], [3, 0]]))


@pytest.mark.parametrize(
    ("names", "cells", "units", "message"),
    [
        ("demand", (1, 1, "", 1), None, "drop 0, user b: the demand is empty"),
        ("demand", (1, 1, -1, 1), None, "row 4: demand = -1 must lie from 0"),
        ("demand", (1, 1, "high", 1), None, "row 4: demand = 'high' is not a number"),
        ("demand", (1, 2, 1, 1), None, "row 2: demand differs from row 3"),
        ("demand_mbit_s", (1,) * 4, None, "needs the width of the whole band"),
        ("demand_mbit_s", (1,) * 4, "kbit/s", "cannot be in kbit/s"),
        ("demand,demand_mbps", ("1,1",) * 4, None, "keep one"),
        ("demand_kbps,demand_mbps", ("1,1",) * 4, None, "twice"),
    ],
)
def test_a_bad_demand_is_refused_with_its_cause(names, cells, units, message):
    with pytest.raises(InputError, match=message):
        read_csi(table(names, *cells, units=units))


@pytest.mark.parametrize(
    ("name", "message"), [("demand", "more than any link"), ("Demand MB/s", "may hold a demand")]
)
def test_a_doubtful_unit_gets_a_warning(name, message):
    with pytest.warns(SatprecodeWarning, match=message):
        read_csi(table(name, 50, 50, 50, 50))


def test_arrays_hold_a_number_or_a_demand_for_each_user():
    fields = dict(np.load(ROOT / "data" / "example_fleet.npz"))
    users = fields["user_position"].shape[-2]
    np.savez("each.npz", **fields, demand_mbit_s=np.arange(users))
    scipy.io.savemat("one.mat", {**fields, "demand": 2.5})
    with h5py.File("each.h5", "w") as file:
        file.update({**fields, "demand_mbps": np.arange(users)})
    for name in ("each.npz", "each.h5"):
        fleet = read_fleet(name, bandwidth_mhz=100)
        np.testing.assert_allclose(fleet.demand[0], np.arange(users) / 100)
    assert (read_fleet("one.mat").demand == 2.5).all()


@pytest.mark.parametrize("name", ["drops.csv", "drops.mat"])
def test_generated_drops_keep_their_demand(cli, name):
    sizes = ["scenario.num_users=3", "scenario.num_satellites=3", "drops=3"]
    cli("generate", f"output={name}", "scenario.demand={levels:[1,2,4]}", *sizes)
    drawn = Scenario(3, 3, demand={"levels": [1, 2, 4]}).sample(3).demand
    assert read_csi(name).demand.equal(drawn) and len(drawn.unique()) > 1


def test_a_demand_changes_no_other_draw_and_belongs_to_its_drop():
    plain = SMALL.sample(200)
    scenario = SMALL.variant(demand=[1, 3])
    csi = scenario.sample(200)
    assert all(value.equal(getattr(csi, name)) for name, value in plain.tensors().items())
    assert scenario.drops([7], "eval", 0).demand.equal(csi.demand[7:8])
    quartiles = csi.demand.quantile(torch.linspace(0, 1, 5).double())
    np.testing.assert_allclose(quartiles, [1, 1.5, 2, 2.5, 3], atol=0.08)


def test_every_source_of_drops_gives_the_demand():
    area = Area(Scenario(region=Region(500)), num_users=20)
    fleet = area.variant(demand={"levels": [0, 2]}).sample()
    assert fleet.link_gain.equal(area.sample().link_gain)
    assert fleet.demand.unique().tolist() == [0, 2]
    assert (RandomSystems(demand=2).drops([0], "train", 0).demand == 2).all()
    file = FileDrops(ROOT / "data" / "example_drops.csv", Scenario(demand=2))
    assert (file.drops([0], "eval", 0).demand == 2).all()
    assert (file.variant(demand=3, num_users=4).drops([0], "eval", 0).demand == 3).all()


@pytest.mark.parametrize("demand", [-1, "2", True, [1, 2, 3], [3, 1], {"levels": []}, {"a": 1}])
def test_a_bad_distribution_is_refused(demand):
    with pytest.raises(InputError, match="demand"):
        Scenario(demand=demand)
