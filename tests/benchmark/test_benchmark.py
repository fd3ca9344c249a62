"""The frozen cases, the scores and their tables."""

import hashlib
import json
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import torch

from benchmarks import freeze_cases
from satprecode import (
    InputError,
    SatprecodeWarning,
    Scenario,
    approximate_rates,
    benchmark,
    precode,
    read_csi,
)
from satprecode.benchmark import frozen
from satprecode.benchmark.best_known import find_best
from satprecode.benchmark.results import read_results, write_results
from tests.support import FIXTURES, ROOT, assert_close

pytestmark = pytest.mark.filterwarnings("ignore::satprecode.SatprecodeWarning")


@pytest.fixture(autouse=True)
def timed_once(monkeypatch):
    monkeypatch.setattr("satprecode.benchmark.costs._REPEATS", 1)


def test_the_cases_are_small_and_never_change():
    first_six = ["anywhere", "fleet", "imperfect", "paper", "real", "sizes"]
    names = sorted(["cases.json", *(f"{track}.npz" for track in first_six)])
    files = [frozen.FOLDER / name for name in names]
    content = b"".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    assert sum(file.stat().st_size for file in frozen.FOLDER.iterdir()) < 5e6
    assert hashlib.sha256(content).hexdigest()[:16] == "4d331508006499c2"
    assert all(benchmark.cases(track) for track in benchmark.TRACKS)


def test_a_new_track_is_frozen_alone_and_scored_by_its_own_criterion(monkeypatch):
    folder = Path(shutil.copytree(frozen.FOLDER, "cases", ignore=shutil.ignore_patterns("max_*")))
    before = {file: file.read_bytes() for file in folder.iterdir()}
    small = freeze_cases.clusters("", Scenario(num_users=3, num_satellites=2, array=(2, 2)), 1, 0)
    monkeypatch.setitem(freeze_cases.DRAWS, "max_min", lambda: [small])
    monkeypatch.setattr(frozen, "FOLDER", folder)
    monkeypatch.setattr(frozen, "_index", frozen._index.__wrapped__)
    freeze_cases.freeze(folder, "max_min")
    assert {file: file.read_bytes() for file in before} == before
    (row,) = benchmark.run("rzf", "max_min").itertuples()
    worst = approximate_rates(small.system, precode(small.system, "rzf")).min().item()
    assert row.rate == pytest.approx(worst, 1e-4) and row.score < 0.99
    assert 0.999 < benchmark.run("pricing", "max_min").score[0] < 1 + 1e-6
    with pytest.raises(SystemExit, match="already has"):
        freeze_cases.freeze(folder, "paper")


def test_a_score_is_the_mean_sum_rate_over_the_best_known():
    table = benchmark.run("rzf", tracks=["paper"]).set_index("case")
    for name, csi in benchmark.cases("paper").items():
        rate = approximate_rates(csi, precode(csi, "rzf")).sum(1).mean().item()
        assert table.rate[name] == pytest.approx(rate)
    assert np.allclose(table.score, table.rate / table.best_known) and (table.score < 1).all()


def test_both_paths_give_the_same_score(plainly):
    compiled, plain = benchmark.run("dtn", "paper"), plainly(benchmark.run, "dtn", "paper")
    assert np.allclose(compiled.score, plain.score, rtol=0, atol=2e-5)


def test_the_search_finds_a_best_known_rate_again():
    case = next(case for case in frozen.cases_of("sizes") if "k12_s2" in case.name)
    assert np.mean(find_best(case)) == pytest.approx(np.mean(case.best_known), rel=2e-3)


def test_exported_cases_are_precoded_elsewhere_and_scored(cli, failing_cli):
    cli("benchmark", "--export", "cases", "--track", "paper")
    Path("mine").mkdir()
    for name, csi in benchmark.cases("paper").items():
        again = read_csi(f"cases/{name}.mat")
        for field in ("link_gain", "theta_x", "noise_w", "power_w", "phase_var"):
            assert_close(getattr(again, field), getattr(csi, field), 1e-9)
        weights = precode(again, "steered").numpy()
        scipy.io.savemat(f"mine/{name}.mat", {"precoder": weights})
    cli("benchmark", "steered", "--precoders", "mine", "--track", "paper", "--output", "out")
    summary = pd.read_csv("out/summary.csv", index_col="method")
    assert summary.score["mine"] == pytest.approx(summary.score["steered"])
    assert summary.seconds.isna().tolist() == [False, True]

    weights[3, 1] *= 1.01
    scipy.io.savemat(f"mine/{name}.mat", {"precoder": weights})
    assert failing_cli("benchmark", "--precoders", "mine").refused(name, "drop 3", "power limit")
    Path(f"mine/{name}.mat").unlink()
    assert failing_cli("benchmark", "--precoders", "mine").refused(name, "all its cases")


def test_a_function_that_breaks_a_limit_is_refused_with_the_case():
    with pytest.raises(InputError, match=r"case paper_35dbm.*power"):
        benchmark.run(lambda csi: 2 * precode(csi, "steered"), "paper")


def test_seeds_share_a_row_and_differences_are_paired():
    def weaker(share):
        return lambda csi: share * precode(csi, "steered")

    name = "=50% of A_b & <c>"
    result = benchmark.compare(
        {"MRT": "steered", name: [weaker(0.5), weaker(0.51)]}, "paper", output="out"
    )
    own = result.summary.set_index("method").loc[name]
    by_seed = result.cases[result.cases.method == name].score.to_numpy().reshape(2, -1).mean(1)
    assert own.seeds == 2 and own.score == pytest.approx(by_seed.mean())
    # Student's t for two seeds is 12.7, and their standard error is half their distance.
    assert own.high - own.score > 12.7 * abs(by_seed[0] - by_seed[1]) / 2
    difference = result.differences.set_index("method").loc[name]
    assert difference.low < difference.difference < difference.high < 0
    assert r"=50\% of A\_b \& \textless{}c" in Path("out/summary.tex").read_text()
    assert r"\& \<c\>" in Path("out/summary.md").read_text()
    assert "'=50%" in Path("out/summary.csv").read_text()
    (_, stored, _) = json.loads(Path("out/results.json").read_text())["results"]
    assert (
        stored["record"]["torch"] == torch.__version__ and stored["record"]["time_path"] == "torch"
    )


def test_a_fleet_schemes_row_has_its_rounds(monkeypatch):
    one_case = frozen._index() | {"fleet": dict(list(frozen._index()["fleet"].items())[8:9])}
    monkeypatch.setattr(frozen, "_index", lambda: one_case)
    summary = benchmark.compare(["fleetnet_0", "fleetnet_1"], "fleet").summary
    assert summary.rounds.tolist() == [0, 1] and 0.9 < summary.score[0] < summary.score[1] <= 1


def test_an_unknown_operation_makes_the_flops_a_lower_bound_everywhere(one_case):
    def mine(csi):
        torch.linalg.matrix_exp(torch.eye(2))
        return precode(csi, "steered")

    with pytest.warns(SatprecodeWarning, match="mine.*lower bound.*matrix_exp"):
        benchmark.compare({"mine": mine, "ours": "steered"}, "sizes", output="first")
    benchmark.compare(["first"], output="out")
    summary = pd.read_csv("out/summary.csv")
    assert summary.flops_is_lower_bound.tolist() == [True, False]
    assert summary.uncounted[0] == "linalg_matrix_exp"
    for file, sign in (("summary.md", "≥ "), ("summary.tex", r"$\geq$ ")):
        own, ours, *_, note = Path("out", file).read_text("utf-8").partition("mine")[2].splitlines()
        assert sign in own and sign not in ours and "linalg_matrix_exp" in note


def test_names_in_any_locale(cli, failing_cli, one_case):
    # So Python hands over the arguments under LC_ALL=C without its UTF-8 mode.
    name, folder = (t.encode().decode("ascii", "surrogateescape") for t in ("Müller αΩ ά", "方法"))
    Path(f"{folder}.py").write_text(
        "from satprecode import precode\nf = lambda c: precode(c, 'rzf')"
    )
    methods = [f"{name}=steered", f"{folder}.py:f"]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        cli("benchmark", *methods, "--against", name, "--track", "sizes", "--output", "out")
    assert pd.read_csv("out/summary.csv").method.tolist() == ["Müller αΩ ά", "方法.py:f"]
    assert read_results(Path("out/results.json"))[0].method == "Müller αΩ ά"
    table = Path("out/summary.tex").read_text("utf-8").partition("%")[0]
    assert table.isascii() and r"M\"{u}ller $\alpha$$\Omega$ $\acute{\alpha}$" in table
    assert failing_cli("benchmark", "方法=steered", "--output", "new").refused("Latin or Greek")
    assert not Path("new").exists()


def test_stored_results_open_whole_and_join_a_new_table(cli):
    shutil.copytree(FIXTURES / "benchmark_v1", "earlier")
    write_results(Path(), read_results(Path("earlier/results.json")))
    assert Path("results.json").read_bytes() == Path("earlier/results.json").read_bytes()
    out = cli("benchmark", "earlier", "again=steered", "--track", "paper").out
    assert "+0.000 ± 0.000" in out.replace("-0.000", "+0.000")


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["dtn", "--track", "papers"], "paper"),
        (["dtn", "dtn"], "twice"),
        (["dtn", "--rounds", 2], "rounds"),
        (["dtn", "logger.project=mine"], "logger=wandb"),
        (["nowhere.py:scheme"], "nowhere.py"),
        (["A=dtn", "A=rzf"], "--seeds"),
        (["--seeds", FIXTURES / "v1" / "beamnet.pt", "dtn"], "a name first"),
        ([], "name a method"),
    ],
)
def test_bad_arguments(failing_cli, arguments, word):
    assert failing_cli("benchmark", *arguments).refused(word)


def test_the_manuals_program_for_exported_cases():
    page = (ROOT / "docs" / "benchmark.md").read_text(encoding="utf-8")
    benchmark.export("cases", "paper")
    exec(re.findall(r"```python\n(.*?)```", page, re.S)[1], {})
    assert np.allclose(benchmark.run("mine").score, benchmark.run("steered", "paper").score)
