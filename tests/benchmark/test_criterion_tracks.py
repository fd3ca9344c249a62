"""The tracks of other criteria and terminals, their certificates, and the floors."""

import dataclasses
import hashlib
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch

from satprecode import InputError, SparsePrecoder, benchmark, criteria, method_names, nn, precode
from satprecode.benchmark import frozen
from satprecode.benchmark.certificates import _bound_and_precoder, check_certificate
from satprecode.benchmark.entrants import FLOORS, entrant_of
from satprecode.benchmark.results import read_results, write_results
from tests.support import FIXTURES, ROOT


def keep_only(monkeypatch, track, *names):
    kept = {f"{track}_{name}": frozen._index()[track][f"{track}_{name}"] for name in names}
    index = frozen._index() | {track: kept}
    monkeypatch.setattr(frozen, "_index", lambda: index)
    monkeypatch.setattr("satprecode.benchmark.costs._REPEATS", 1)
    return frozen.cases_of(track)


def hand_in(case, weights):
    np.savez(f"{case.name}.npz", precoder=weights)


def test_the_cases_never_change_and_are_taken_only_by_name():
    names = [f"{track}.{end}" for track in frozen.CRITERION_TRACKS for end in ("json", "npz")]
    content = b"".join((frozen.FOLDER / n).read_bytes().replace(b"\r\n", b"\n") for n in names)
    assert hashlib.sha256(content).hexdigest()[:16] == "2d73ce35c1616bb8"
    assert entrant_of("pricing").usual_tracks() == list(benchmark.TRACKS)
    assert len(benchmark.TRACKS) == 6


def test_every_stored_certificate_holds(cli, failing_cli):
    assert len(cli("benchmark", "--check-certificates").out.splitlines()) == 1 + 12 + 1
    assert failing_cli("benchmark", "--check-certificates", "--track", "paper").refused("max_min")


@pytest.mark.parametrize("track", ["max_min", "min_power"])
@pytest.mark.parametrize(
    ("field", "factor"),
    [
        *((name, one) for name in ("best_known", "user_price") for one in (0.999, 1.001)),
        *(("power_price", one) for one in (0.99, 1.01, -1, np.nan)),
    ],
)
def test_a_wrong_certificate_fails(track, field, factor):
    case = frozen.cases_of(track)[1]
    values = np.array(getattr(case, field))
    values.flat[-1] *= factor
    with pytest.raises(InputError, match=case.name):
        check_certificate(dataclasses.replace(case, **{field: values.tolist()}))


def test_least_power_is_scored_inversely_and_a_missed_demand_costs_the_case(monkeypatch):
    cluster, fleet = keep_only(monkeypatch, "min_power", "cluster_50dbm", "fleet_50dbm")
    weights = _bound_and_precoder(cluster)[1]
    hand_in(cluster, weights.astype(np.complex64))
    hand_in(fleet, 1.25**0.5 * _bound_and_precoder(fleet)[1])
    assert benchmark.run(Path.cwd()).score.tolist() == pytest.approx([1, 0.8], 1e-5)
    weights[3, :, :, 7] *= 0.999
    hand_in(cluster, weights)
    (row,) = benchmark.compare([Path.cwd()], output="out").summary.itertuples()
    assert (row.low, row.score, row.worst_score) == pytest.approx((0.4, 0.4, 0), 1e-5)
    assert benchmark.run("out").rate[0] == np.inf
    assert "Infinity" not in Path("out/results.json").read_text()
    assert "Power (W)" in Path("out/summary.md").read_text("utf-8")


@pytest.mark.parametrize("name", ["pricing", "pricenet"])
def test_a_scheme_that_refuses_the_demands_scores_nothing(monkeypatch, name):
    def greedy(csi, criterion):
        return precode(csi[0].replace(demand=20), name, criterion=criterion)

    keep_only(monkeypatch, "min_power", "cluster_20dbm")
    assert benchmark.run(greedy, "min_power").score.tolist() == [0]


def test_the_published_leaderboard_has_every_scheme_and_floor():
    results = read_results(ROOT / "docs" / "leaderboard.json")
    assert {result.method for result in results} == {*method_names(), *FLOORS}
    floors = [result for result in results if result.method in FLOORS]
    assert {track for floor in floors for track in floor.rates} == frozen.TRACK_NAMED.keys()


def test_a_link_that_may_not_serve_is_refused(monkeypatch):
    (case,) = keep_only(monkeypatch, "max_min", "fleet_20dbm")
    fleet = case.load()
    link = (~fleet.may_serve).nonzero()[0]
    size = 1, fleet.num_satellites, fleet.num_users
    beam = SparsePrecoder(fleet.satellite[link], fleet.user[link], torch.ones(1, 100) / 100, size)
    hand_in(case, beam.dense())
    with pytest.raises(InputError, match="may_serve"):
        benchmark.run(Path.cwd())


def test_a_method_gets_the_criterion_or_says_once_that_it_cannot_aim(monkeypatch):
    def mine(csi, criterion):
        asked.add(criterion)
        return precode(csi, "steered")

    asked = set()
    cluster, _ = keep_only(monkeypatch, "met_demand", "cluster_20dbm", "fleet_20dbm")
    with warnings.catch_warnings(record=True, action="always") as said:
        tables = [benchmark.run(method, "met_demand") for method in (mine, "steered")]
    assert [str(one.message).split(",")[0] for one in said] == [
        "steered cannot aim at the criterion of met_demand"
    ]
    csi = cluster.load()
    met = criteria.MetDemand().value(csi, precode(csi, "steered")).mean().item()
    assert asked == {"met_demand"} and tables[0].equals(tables[1])
    assert tables[0].score[0] == pytest.approx(met / np.mean(cluster.best_known))


def test_the_floor_is_the_seeded_network_before_training(one_case):
    scores = [benchmark.run(name, "sizes").score[0] for name in ("untrained:dtn", "dtn")]
    torch.manual_seed(0)
    fresh = nn.DTN(**entrant_of("dtn").network.arguments)
    assert benchmark.run(fresh, "sizes").score[0] == scores[0] != scores[1]


def test_stored_results_of_version_2_open_whole():
    file = FIXTURES / "benchmark_v2" / "results.json"
    write_results(Path(), read_results(file))
    assert Path("results.json").read_bytes() == file.read_bytes()
    assert json.loads(file.read_bytes())["format_version"] == 2
    scores = benchmark.run(file).groupby("track").score.mean()
    assert scores["min_power"] == 0 and 0 < scores["max_min"] < scores["terminals"] < 1
