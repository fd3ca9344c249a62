import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

from satprecode import (
    InputError,
    SatprecodeWarning,
    Scenario,
    Terminal,
    criteria,
    expected_rates,
    load_method,
    precode,
    solve,
)
from satprecode.cli.build import build_study
from satprecode.evaluation import Study, read_results
from satprecode.evaluation.report import write_report
from satprecode.evaluation.tables import format_results
from satprecode.nn.training_range import input_ranges
from satprecode.scenario import Region
from tests.support import ROOT

SMALL = Scenario(4, 2, (3, 3), power_dbm=40)
ONE_POINT = {"rates": {}}


def run(schemes, figures=ONE_POINT, source=SMALL, **settings):
    """The results, and all warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = Study("s", figures, source, **{"drops": 3, "draws": 8} | settings).run(schemes)
    return table, [str(one.message) for one in caught]


def values(table):
    return table.set_index(["scheme", "metric"]).value


def test_far_from_training_is_told_of_the_points_and_not_of_the_base_scenario():
    model = load_method("dtn")
    model.training["ranges"] = {"users": input_ranges([SMALL.sample(1)])["users"]}
    at_home = {"users": {"vary": "num_users", "values": [4, 5]}}
    assert run({"mine": model}, at_home, SMALL.variant(num_users=200))[1] == []
    (note,) = run({"mine": model}, {"users": {"vary": "num_users", "values": [17, 4, 20]}})[1]
    assert note.startswith("the input is far") and "at the points K=17; K=20: users is 17" in note


def test_seeds_share_a_row_whose_interval_adds_the_drops_and_the_seeds():
    seeds, csi = ["ss_m", "steered", "rzf"], SMALL.sample(3)
    table, _ = run({"mine": seeds}, {"rates": {"blind": ["mine"]}})
    rates = np.array([expected_rates(csi, precode(csi, s), draws=8).sum(1) for s in seeds])
    halves = [stats.t.ppf(0.975, 2) * stats.sem(rates.mean(axis)) for axis in (0, 1)]
    assert list(table.scheme.unique()) == ["ms_jocdwm", "mine", "mine (blind)"]
    (row,) = table.query("scheme == 'mine' and metric == 'sum_rate'").itertuples()
    assert (row.value, row.seeds) == (pytest.approx(rates.mean(), rel=1e-5), 3)
    assert row.high - row.value == pytest.approx(np.hypot(*halves), rel=1e-4)


@pytest.mark.parametrize("others", [[], ["ss_m", "rzf", "steered"]])
def test_tables_keep_their_intervals_also_in_latex(others):
    table, _ = run({"β_1 & ü": ["ss_wm", "ms_sepwm"]} | {name: name for name in others})
    write_report(table, Path())
    text, latex = format_results(table), Path("results.tex").read_text("ascii")
    for row in table[table.metric == "sum_rate"].itertuples():
        assert f"{row.value:.1f} ±{row.high - row.value:.1f}" in text
        assert rf"{row.value:.1f} $\pm${row.high - row.value:.1f}" in latex
    assert r"$\beta$\_1 \& \"{u} (2 seeds)" in latex
    assert format_results(read_results("results.csv")) == text


@pytest.mark.renders
@pytest.mark.filterwarnings("error:Glyph")
def test_names_work_as_an_ascii_locale_hands_them_over():
    names = ["Müller", "Δίκτυο", "网络"]
    given = [name.encode().decode("ascii", "surrogateescape") for name in names]
    table, notes = run(dict.fromkeys(given, "ss_m"), {"größe": {"kind": "time"}}, drops=1)
    write_report(table, Path())
    assert len(notes) == 1 and "网络 would be <U+7F51>" in notes[0]
    assert list(read_results("results.csv").scheme)[1:] == names
    assert "U+7F51" in Path("results.tex").read_text("utf-8") and Path("größe.pdf").exists()


def test_every_scheme_is_rated_under_the_criterion_and_pricing_gives_the_bound():
    figures = {"a": {}, "b": {"fixed": {"power_dbm": 30}}}
    table, notes = run({"ss_m": "ss_m", "pricing": "pricing"}, figures, criterion="max_min")
    found, csi = values(table[table.figure == "a"]), SMALL.sample(3)
    best = solve(csi, "max_min")
    assert found["pricing", "criterion"] == pytest.approx(best.value.mean().item())
    assert found["pricing", "criterion_bound"] == pytest.approx(best.bound.mean().item())
    other = criteria.MaxMin().value(csi, precode(csi, "ss_m")).mean().item()
    assert found["ss_m", "criterion"] == pytest.approx(other) and other < best.value.mean()
    assert ("ss_m", "criterion_bound") not in found
    assert len(notes) == 1 and notes[0].startswith("ms_jocdwm, ss_m cannot aim at MaxMin()")


class Demanding:
    """Drop 0 asks for ``first``, and the others for little."""

    def __init__(self, first):
        self.first = first

    def drops(self, indices, split, seed):
        demand = torch.tensor([[self.first if index == 0 else 0.01] for index in indices])
        return SMALL.drops(indices, split, seed).replace(demand=demand.expand(-1, 4))

    def count(self, split):
        return None

    def variant(self, first):
        return Demanding(first)


def test_no_mean_hides_a_missed_demand():
    figures = {"power": {"vary": "first", "values": [0.01, 30], "blind": ["pricing"]}}
    table, _ = run({"pricing": "pricing"}, figures, Demanding(1), criterion="min_power")
    easy, hard = (values(rows) for _, rows in table.groupby("x"))
    for name in ("pricing", "pricing (blind)"):
        assert easy[name, "all_demands_met"] == 1 and 0 < easy[name, "criterion"] < 1
        assert hard[name, "all_demands_met"] == pytest.approx(2 / 3)
        assert hard[name, "criterion"] == np.inf
    write_report(table, Path())
    text = format_results(read_results("results.csv"))
    assert "missed" in text and "nan" not in text.lower() and table.value.notna().all()


def test_a_fleets_study_takes_a_criterion():
    source, area = SMALL.variant(region=Region(500)), {"users_per_satellite": 1}
    schemes = {"pricing": "pricing", "mine": ["rzf", "ss_m"]}
    table, notes = run(schemes, source=source, area=area, drops=1, criterion="max_min")
    found = values(table)
    ranking = [found[name, "criterion"] for name in ("mine", "pricing")]
    assert ranking[0] < ranking[1] <= found["pricing", "criterion_bound"] < 1.01 * ranking[1]
    assert sum("cannot aim" in note for note in notes) == 1


@pytest.mark.parametrize(
    ("figure", "criterion", "word"),
    [({}, "min_power", "demand"), ({"kind": "against_best"}, "max_min", "no criterion")],
)
def test_a_criterion_that_cannot_be_measured_is_refused_before_the_work(figure, criterion, word):
    with pytest.raises(InputError, match=word):
        Study("s", {"figure": figure}, SMALL, criterion=criterion)


def test_the_terminals_antennas_are_varied_only_where_there_is_a_terminal():
    more = {"terminal": {"vary": "terminal.array", "values": ["1x1", [2, 2]]}}
    config = {"study": {"name": "s", "figures": ONE_POINT, "terminal_figures": more}}
    config |= {"workers": 1, "data": {"cache_dir": None}}
    assert set(build_study(config, SMALL, drops=1, draws=8).run({}).figure) == {"rates"}
    source = SMALL.variant(terminal=Terminal("2x2", "sic"))
    with pytest.warns(SatprecodeWarning, match="blind to the terminal") as caught:
        table = build_study(config, source, drops=2, draws=8).run({})
    rates = table[table.metric == "sum_rate"].set_index("label").value
    csi = source.sample(2)
    direct = expected_rates(csi, precode(SMALL.sample(2), "ms_jocdwm"), draws=8).sum(1).mean()
    assert rates["terminal=1x1"] < rates["terminal=2x2"] == pytest.approx(direct.item(), rel=1e-5)
    assert len(caught) == 1


def test_results_without_the_newer_columns_still_make_tables():
    assert "±" in format_results(read_results(ROOT / "tests/fixtures/v1/results.csv"))
