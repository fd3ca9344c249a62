import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from satprecode import Hardware, InputError, SatprecodeWarning, Scenario, WalkerDelta, simulate
from satprecode.service import ServiceResult
from satprecode.service.terminals import read_terminals
from satprecode.service.traffic import Traffic
from tests.support import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore:a terminal gets only")
SMALL = Scenario(4, 2, (4, 4), min_elevation_deg=10)
QUICK = {"scenario": SMALL, "users_per_slot": 4, "harm_share": 0.3, "duration_s": 2}
LONE = Scenario(1, 1, phase_var=0, k_factor_db=90, constellation=WalkerDelta(1, 1, 0))


def places(columns, *cells):
    rows = [f"t{n},46,{8 + n},{cell}" for n, cell in enumerate(cells)]
    Path("places.csv").write_text("\n".join([f"id,lat,lon,{columns}", *rows]), encoding="utf-8")
    return "places.csv"


def lone(scheme, **settings):
    Path("one.csv").write_text("lat,lon\n0,0", encoding="utf-8")
    return simulate("one.csv", scheme, scenario=LONE, duration_s=0.002, **settings)


def test_a_lone_terminal_gets_its_demand_for_the_energy_of_shannons_formula():
    full = lone("steered").summary.iloc[0]
    least = lone("pricing", demand_mbit_s=40, criterion="min_power").summary.iloc[0]
    share_of_power = (2 ** (40 / 20) - 1) / (2 ** (full.total_mbit_s / 20) - 1)
    assert least.energy_kj == pytest.approx(share_of_power * full.radiated_w * 2e-6, rel=0.02)
    assert least.total_mbit_s == pytest.approx(40) and least.met_share == pytest.approx(1)
    assert (least.short_share, least.infeasible_slots) == (0, 0)
    assert full.format_version == 2 and "met_share" not in full


def test_infeasible_slots_are_counted_and_said_and_still_served(monkeypatch):
    monkeypatch.setattr("satprecode.service.server._DRAINING_ROUNDS", 1)
    capacity = lone("steered").summary.total_mbit_s[0]
    result = lone("pricing", demand_mbit_s=2 * capacity, criterion="min_power", slots_per_step=2)
    row = result.summary.iloc[0]
    assert row.met_share == pytest.approx(0.5, rel=0.01)
    assert (row.short_share, row.infeasible_slots) == (1, 2)
    assert "met_demand in 2 infeasible slots" in str(result)


def test_a_demand_under_the_lowest_mcs_is_met_and_is_no_outage():
    settings = {"hardware": Hardware(mcs="64qam"), "criterion": "min_power", "slots_per_step": 12}
    row = lone("pricing", demand_mbit_s=0.1, **settings).summary.iloc[0]
    assert row.met_share == pytest.approx(1) and row.outage_share == 0


def test_a_terminal_never_gets_more_than_was_sent_or_asked_for():
    demand = np.array([0, 0.1, 1, 5])
    traffic = Traffic(demand, 2)
    rates = np.random.default_rng(0).choice([0, 4], (500, 4))
    met = np.array([traffic.advance(slot) for slot in rates])
    assert (met <= demand).all() and (met.cumsum(0) <= rates.cumsum(0) + 1e-9).all()
    np.testing.assert_allclose(met.mean(0), np.minimum(demand, rates.mean(0)), rtol=0.02)


def test_other_schemes_serve_the_demands_and_say_once_that_they_cannot_aim():
    file = places("demand_mbit_s", 2, "", 0, 900)
    with pytest.warns(SatprecodeWarning) as notes:
        result = simulate(file, "rzf", demand_mbit_s=1, criterion="met_demand", repeats=2, **QUICK)
    assert sum("rzf cannot aim at met_demand" in str(note.message) for note in notes) == 1
    users = result.users
    assert users.demand_mbit_s.tolist() == [2, 1, 0, 900] * 2
    np.testing.assert_allclose(users.throughput_mbit_s[:3], [2, 1, 0])
    row = result.summary.iloc[0]
    assert row.met_share == pytest.approx(users.throughput_mbit_s.sum() / 1806)
    assert row.short_share == pytest.approx(1 / 3) and row.met_share_low < row.met_share


def test_the_command_writes_what_the_stored_report_has(cli):
    sizes = ["terminals=6", "scenario.num_users=4", "scenario.array=4x4", "duration_s=1"]
    given = ["scenario.demand=[0.1,0.2]", "criterion=min_power", "schemes=[pricing]"]
    out = cli("simulate", *sizes, *given, "users_per_slot=6", "hydra.run.dir=run").out
    new, stored = ServiceResult.read("run/report"), ServiceResult.read(FIXTURES / "service_v3")
    assert new.users.demand_mbit_s.between(2, 4).all() and "demand met" in out
    for name, table in vars(stored).items():
        assert set(table) <= set(getattr(new, name))


def test_places_give_their_demand_in_any_unit_and_format():
    def read(path, **options):
        return read_terminals(path, bandwidth_mhz=10, **options).demand_mbit_s

    assert read(places("Demand (kbps)", 500, 2000)).tolist() == [0.5, 2]
    assert read(places("demand_bit_s_hz", 1, 0.3)).tolist() == [10, 3]
    with pytest.warns(SatprecodeWarning, match="has no unit"):
        assert read(places("demand", 1, 2)).tolist() == [10, 20]
    assert read(places("demand", 1, 5000), weight_column="demand") is None
    rows = [["lat", "lon", "demand"], ["deg", "deg", "Mbit/s"], [46, 8, 3]]
    pd.DataFrame(rows).to_excel("places.xlsx", index=False, header=False)
    point = {"type": "Point", "coordinates": [8, 46]}
    feature = {"type": "Feature", "geometry": point, "properties": {"demand_mbi": 3}}
    Path("places.geojson").write_text(json.dumps(feature), encoding="utf-8")
    assert read("places.xlsx").tolist() == read("places.geojson").tolist() == [3]


@pytest.mark.parametrize(
    ("columns", "cells", "settings", "message"),
    [
        ("demand_mbps", (1, ""), {}, "terminal 't1' is empty"),
        ("demand_mbps", (1, -1), {}, "row 3: demand_mbps = -1"),
        ("demand_mbps", (1, "lots"), {}, "not a number"),
        ("demand_mbps", (0, 0), {}, "demand or a weight of 0"),
        ("demand_mbps,demand_kbps", ("1,1",), {}, "keep one"),
        ("weight", (1,), {"criterion": "min_power"}, "needs demands"),
        ("weight", (1,), {"demand_mbit_s": 1, "scenario": SMALL.variant(demand=1)}, "either"),
    ],
)
def test_bad_demands_are_refused(columns, cells, settings, message):
    with pytest.raises(InputError, match=message):
        simulate(places(columns, *cells), "steered", **(QUICK | settings))


def test_a_terminal_of_weight_0_is_not_left_short():
    file = places("demand_mbit_s,weight", "0.1,0", "0.1,1")
    summary = simulate(file, "steered", **QUICK).summary
    assert (
        summary.met_share.item() == pytest.approx(1, abs=0.02) and summary.short_share.item() == 0
    )
