import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch

from satprecode import SatprecodeWarning, method_names
from satprecode.cli.build import build_schemes
from satprecode.evaluation.figures.style import SCHEMES, looks_of
from satprecode.evaluation.results import read_results, write_results
from tests.support import Forked, finish

TINY = [
    "scenario.num_users=6",
    "scenario.num_satellites=3",
    "scenario.array=4x4",
    "drops=2",
    "draws=8",
]


def results(folder):
    return read_results(Path(folder) / "report" / "results.csv")


FEWER = [
    f"study.figures.{name}.values={values}"
    for name, values in {
        "power_small_phase_error": [20, 35],
        "power_large_phase_error": [35],
        "k_factor": [0, 30],
        "phase_var": [0],
        "satellites": [1],
        "users": [12],
        "convergence": [0, 10],
    }.items()
]


@pytest.mark.renders
def test_the_papers_study_is_whole_and_redrawn_from_its_results_alone(cli):
    cli("evaluate", "study=paper", "hydra.run.dir=out", "schemes=[ms_jowm]", *TINY, *FEWER)
    table = results("out")
    assert table.figure.nunique() == 10 and table.value.notna().all()
    for figure in ("k_factor", "running_time"):
        assert set(table.scheme[table.figure == figure]) == {"ms_jocdwm", "ms_jowm"}
    steps = table[(table.figure == "convergence") & (table.scheme == "ms_jocdwm") & (table.x == 10)]
    rate = steps.set_index("metric").value
    assert rate.mean_channel_sum_rate < rate.sum_rate < 1.1 * rate.approx_sum_rate
    table = table[table.figure.isin(["k_factor", "running_time", "map"])]
    write_results(Path("alone.csv"), table)
    cli("plot", "alone.csv", "--output", "again")
    for name in (f"{figure}.{kind}" for figure in table.figure.unique() for kind in ("png", "pdf")):
        assert Path("again", name).read_bytes() == Path("out/report", name).read_bytes(), name


def test_newer_schemes_join_a_study_only_by_name():
    left_out = set(method_names()) - set(build_schemes({"scheme": {}}, "all"))
    priced = {"pricing", "pricenet"}
    assert left_out == {"tapered", "gnn", "tenn", "fleetnet_0", "fleetnet_1", *priced}


def test_a_lone_checkpoint_is_evaluated(trained_run):
    shutil.copy(trained_run / "checkpoints" / "best.ckpt", "=mine, $v2$.ckpt")
    finish(
        Forked("evaluate", "checkpoint==mine, $v2$.ckpt", "schemes=[]", "hydra.run.dir=out", *TINY)
    )
    own = results("out").query("scheme == '=mine, $v2$.ckpt' and metric == 'ratio'")
    assert set(own.num_satellites) == set(range(1, 11)) and {"4x4", "32x32"} < set(own["array"])
    assert own[own.trained_size == 1].label.tolist() == ["S=3", "4x4"]
    assert "\"'=mine" in Path("out/report/results.csv").read_text(encoding="utf-8")


def test_several_checkpoints_a_further_scheme_and_seeds(cli, trained_run):
    models = f"checkpoint=[{trained_run},{trained_run}/checkpoints/last.ckpt,beamnet]"
    for folder, seed in (("a", 0), ("b", 0), ("c", 1)):
        more = [models, "schemes=ss_m", "+scheme=ms_jocdwm_sepwm_start", f"seed={seed}"]
        cli("evaluate", "study=smoke", f"hydra.run.dir={folder}", *TINY, *more)
    names = {"ms_jocdwm", "ss_m", "ms_jocdwm_sepwm_start", "run", "run/last.ckpt", "beamnet"}
    assert set(results("a").scheme) == names
    pd.testing.assert_frame_equal(results("a"), results("b"))
    assert not results("a").value.equals(results("c").value)


def test_checkpoints_take_the_users_names(cli, failing_cli, trained_run):
    command = ["evaluate", "study=smoke", "schemes=[]", "hydra.run.dir=out", *TINY]
    with pytest.warns(SatprecodeWarning, match="the input is far"):
        cli(*command, f"checkpoint={{small: {trained_run}, my large: dtn}}")
    assert list(results("out").scheme.unique()) == ["ms_jocdwm", "small", "my large"]
    assert json.loads(Path("out/software.json").read_text())["torch"] == torch.__version__
    assert failing_cli(*command, f"checkpoint={{dtn: {trained_run}}}").refused("dtn", "another")
    assert failing_cli(*command, "checkpoint={mine: [dtn, dtn]}").refused("different seeds")


def test_seeds_and_a_criterion_on_the_command_line(cli):
    command = ["evaluate", "study=smoke", "+study.schemes=[rzf]", "hydra.run.dir=out", *TINY]
    with pytest.warns(SatprecodeWarning):
        shown = cli(*command, "checkpoint={mine: [dtn, beamnet]}", "criterion=max_min").out
    rated = results("out").query("metric == 'criterion' and x == 4").set_index("scheme")
    assert rated.value.idxmax() == "pricing" and rated.seeds["mine"] == 2
    assert "mine (2 seeds)" in shown and "Weakest" in Path("out/report/results.tex").read_text()


def test_any_number_of_checkpoints_look_distinct():
    names = [*SCHEMES, "dtn (small)", "dtn (large)", *(f"run {number}" for number in range(40))]
    looks = looks_of(pd.DataFrame({"scheme": [*names, "dtn (blind)"]}))
    assert len({looks[name][1].lower() for name in names}) == len(names)
    assert looks["dtn (blind)"][:2] == ("DTN (blind)", looks["dtn"][1])


def test_the_channel_study(cli):
    cli("evaluate", "study=channels", "schemes=[]", "hydra.run.dir=out", *TINY)
    assert results("out").query("metric == 'sum_rate'").value.nunique() == 10


class Trap:
    def __reduce__(self):
        return open, ("sprung", "w")


def test_bad_checkpoints_get_one_line_and_run_no_code(failing_cli, trained_run):
    best = trained_run / "checkpoints" / "best.ckpt"
    whole, content = best.read_bytes(), torch.load(best, weights_only=True)
    Path("cut.ckpt").write_bytes(whole[: len(whole) // 2])
    Path("flipped.ckpt").write_bytes(whole[:200_000] + bytes(999) + whole[200_999:])
    torch.save({"state_dict": {"w": torch.ones(1)}}, "foreign.ckpt")
    torch.save(content | {"extra": Trap()}, "code.ckpt")
    torch.save(content | {"state_dict": {}}, "hollow.ckpt")
    torch.save(
        content | {"satprecode": content["satprecode"] | {"network": "os.system"}}, "other.ckpt"
    )
    causes = {
        "absent": "no such file",
        "cut": "cut short",
        "flipped": "damaged",
        "hollow": "not fit",
    }
    causes |= {
        "foreign": "not a satprecode",
        "code": "nothing in it was run",
        "other": "not built in",
    }
    for name, cause in causes.items():
        assert failing_cli("evaluate", f"checkpoint={name}.ckpt").refused(f"{name}.ckpt", cause)
    assert not Path("sprung").exists() and not list(Path().glob("runs/*"))


@pytest.mark.parametrize(
    ("override", "word"),
    [
        ("drops=0", "drops"),
        ("schemes=[ms_wrs]", "ms_wsr"),
        ("study=papers", "paper"),
        ("study.figures.scale_users.values=[12,0]", "num_users"),
        ("study.figures.scale_users.vary=users", "num_users"),
    ],
)
def test_bad_settings(failing_cli, override, word):
    assert failing_cli("evaluate", override).refused(word)
