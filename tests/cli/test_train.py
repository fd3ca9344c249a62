import csv
import json
import shlex
from pathlib import Path

import pytest
import scipy.stats
import torch
from hydra.utils import instantiate
from omegaconf import OmegaConf

from satprecode import SatprecodeWarning, Scenario, expected_rates, precode
from satprecode._utils.provenance import provenance
from satprecode.api.trained import load_trained
from satprecode.evaluation.metrics import fair_sum
from satprecode.evaluation.results import read_results
from satprecode.kernels.library import active_path
from satprecode.nn.losses import DISTANCES
from satprecode.training import LabelledData
from tests import orbits
from tests.support import ROOT, checkpoint, metrics, smoke, tiny

RUN = Path("run")


@pytest.mark.renders
def test_a_run_leaves_its_files_and_prints_a_command_that_works(cli):
    out = cli("train", "experiment=smoke", "hydra.run.dir=my run (é=1)").out
    run = Path("my run (é=1)")
    for name in (
        "checkpoints/best.ckpt",
        "checkpoints/last.ckpt",
        "report/users.pdf",
        "config.yaml",
    ):
        assert (run / name).exists()
    assert list(metrics(run)["val/ratio"].dropna().index) == [6, 12]
    ratio = read_results(run / "report/results.csv").query("metric == 'ratio' and scheme == 'dtn'")
    step = checkpoint(run, "best")["global_step"]
    assert metrics(run)["test/ratio/K=4"][step] == pytest.approx(ratio.value.iloc[0], rel=1e-12)
    assert f"{ratio.value.iloc[0]:.3f}" in out
    software = json.loads((run / "run.json").read_text())["software"]
    assert software == provenance(active_path()) == load_trained(run).training["software"]
    pasted = shlex.split(out.splitlines()[-1])[2:]
    with pytest.warns(SatprecodeWarning, match="the input is far"):
        assert "my run" in cli(*pasted, "study=smoke", "schemes=[]", "drops=1").out


def test_the_reports_results_stand_at_the_best_checkpoints_step(cli):
    cli(*tiny(RUN, "model._target_=tests.training.helpers.Worsening", "report.schemes=[]"))
    assert list(metrics(RUN)["test/sum_rate/K=4"].dropna().index) == [6]


def test_the_papers_recipe(cli, no_report):
    config = OmegaConf.create(cli("train", "experiment=paper", "--cfg", "job").out)
    model, data = config.model, config.data
    assert (model.optimizer, model.learning_rate, model.schedule) == ("adam", 5e-4, "constant")
    assert (data.batch_size, config.trainer.max_steps, model.network.depth) == (500, 15_000, 3)
    assert (data.train_drops, data.val_drops, data.test_drops) == (4500, 500, 50)
    cli(*tiny(RUN, "model.optimizer=adam", "model.schedule=constant", "model.learning_rate=5e-4"))
    assert set(metrics(RUN)["train/learning_rate"]) == {5e-4}


def test_each_shipped_network_knows_which_sizes_it_saw():
    beamnet = load_trained("beamnet")
    assert beamnet.was_trained_at(Scenario(96, 2, (6, 16)).sample(1))
    assert not beamnet.was_trained_at(Scenario(num_satellites=16).sample(1))
    users, satellites, rows, _ = map(set, zip(*load_trained("dtn").training["sizes"], strict=True))
    assert not (users & {12, 96} or satellites & {2, 8} or rows & {6, 16})


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("scenario.num_users=0", ["scenario", "num_users"]),
        ("scenario.phase_var=-1", ["phase_var"]),
        ("scenario.num_satellites=2000", ["num_satellites"]),
        ("scenario.region.latitude_deg=10", ["longitude_deg"]),
        ("scenario.num_user=4", ["scenario.num_user ", "scenario.num_users"]),
        ("num_users=4", ["scenario.num_users"]),
        ("+scenario.num_user=4", ["num_user"]),
        ("+data.batchsize=4", ["data.batchsize", "batch_size"]),
        ("+sed=4", ["sed", "seed"]),
        ("+trainer.max_step=4", ["max_step"]),
        ("model=dnt", ["dnt", "beamnet"]),
        ("model.loss=l1", ["loss", "si_nmse"]),
        ("model.c=2", ["c must"]),
        ("model.network.heads=5", ["heads"]),
        ("model.learning_rate=fast", ["learning_rate"]),
        ("data.batch_size=0", ["data.batch_size"]),
        ("data.batch_size=100000000", ["GB", "data.batch_size"]),
        ("data.variation.phase_var=[1,0]", ["variation.phase_var"]),
        ("trainer.max_steps=0", ["trainer.max_steps"]),
        ("trainer.accelerator=abacus", ["abacus"]),
        ("validation.every_n_steps=0", ["validation.every_n_steps"]),
        ("data=file", ["data.path"]),
        ("scenario=real", ["scenario.constellation.path"]),
        ("resume=nowhere", ["nowhere"]),
        ("init=beamnet", ["init", "dtn"]),
        ("seed", ["seed"]),
        ("objective=val/loss", ["objective", "maximised"]),
        ("objective=ratio/K=96", ["scalability.num_users"]),
        ("scalability.num_users=[0]", ["scalability", "num_users"]),
    ],
)
def test_bad_settings_are_refused_by_name_before_any_work(failing_cli, override, words):
    assert failing_cli("train", "experiment=smoke", override).refused(*words)
    assert not [path for path in Path().rglob("*") if path != Path("runs")]


def test_divergence_is_an_error_and_not_a_checkpoint_of_nan(failing_cli, monkeypatch):
    monkeypatch.setitem(DISTANCES, "mse", lambda guess, label: guess.real.sum(-1) * torch.nan)
    result = failing_cli(*smoke(RUN, "model.loss=mse"))
    assert result.status == 2 and "diverged" in result.err.splitlines()[-1]
    assert not list(RUN.glob("checkpoints/*"))


@pytest.mark.filterwarnings("ignore:.*leaves out", "ignore:the input is far")
@pytest.mark.parametrize("model", ["dtn", "beamnet"])
def test_fine_tuning_and_evaluating_on_a_table_of_unequal_drops(cli, model):
    cli(
        "generate",
        "output=all.csv",
        "drops=12",
        "scenario.num_users=6",
        "scenario.num_satellites=3",
    )
    with open("all.csv") as file, open("mine.csv", "w", newline="") as ragged:
        csv.writer(ragged).writerows(
            r for r in csv.reader(file) if r[:2] != ["3", "5"] and r[:3:2] != ["4", "0"]
        )
    source = ["data=file", "data.path=mine.csv"]
    cli(*smoke(RUN, f"model={model}", f"init={model}", "model.learning_rate=1e-5", *source))
    before, after = (load_trained(name).network.embed.weight for name in (model, RUN))
    assert 0 < (before - after).abs().max() < 1e-3
    old, new = (load_trained(name) for name in (model, RUN))
    assert new.was_trained_at(Scenario().sample(1)) and new.training["ranges"]["users"][0] <= 6
    assert new.training["ranges"]["users"][1] == old.training["ranges"]["users"][1]
    assert new.training["earlier"][-1]["command"] == old.training["command"]
    evaluate = ["evaluate", f"checkpoint={RUN}", "schemes=[]", "study=smoke", "draws=4", *source]
    with pytest.warns(SatprecodeWarning, match="trained on this file"):
        cli(*evaluate, "hydra.run.dir=all")
    cli(*evaluate, "data.eval_split=test", "hydra.run.dir=test")
    assert [set(read_results(f"{n}/report/results.csv").drops) for n in ("all", "test")] == [
        {12},
        {1},
    ]


@pytest.mark.filterwarnings("ignore:the input is far")
def test_training_on_real_orbits_and_another_channel(cli):
    Path("demo.tle").write_text(orbits.as_tle())
    real = [
        "scenario=real",
        "scenario.constellation.path=demo.tle",
        "scenario.channel=3gpp_urban_s",
    ]
    cli(*smoke(RUN, *real, f"scenario.constellation.time={orbits.TIME}"))
    cli("export", RUN, "mine.pt")
    csi = Scenario().sample(1)
    assert torch.equal(precode(csi, "mine.pt"), precode(csi, RUN))


@pytest.mark.filterwarnings("ignore:the input is far")
def test_a_multirun_ends_in_a_ranking_even_if_a_trial_is_refused(failing_cli, no_report, recwarn):
    rates = "model.learning_rate=0,0.005,-1"
    result = failing_cli("train", "-m", "experiment=smoke", rates, "hydra.sweep.dir=sweep")
    assert result.status == 2 and "learning_rate" in result.err.splitlines()[-1]
    ranking = list(csv.DictReader(Path("sweep/ranking.csv").read_text().splitlines()))
    assert [row["settings"] for row in ranking] == [
        "model.learning_rate=0.005",
        "model.learning_rate=0",
    ]
    assert float(ranking[0]["val/rate"]) == metrics(Path("sweep/1"))["val/rate"].max()
    assert result.out.splitlines()[-2].split()[0] == "1"
    drops = LabelledData(Scenario(6, 3, (4, 4)), train_drops=12, val_drops=7, test_drops=3)
    csi = drops.held_out("val").csi
    first, second = (
        fair_sum(csi, expected_rates(csi, precode(csi, f"sweep/{trial}"), draws=16), 0)
        for trial in (1, 0)
    )
    low, high = scipy.stats.ttest_rel(first, second).confidence_interval()
    found = [float(ranking[1][name]) for name in ("gap_low", "gap_high")]
    assert found == pytest.approx([low, high], rel=1e-3)
    assert ("No clear winner" in result.out) == (low <= 0)
    assert not [one for one in recwarn if "different validation" in str(one.message)]


def test_a_sweep_aims_at_scalability_and_tells_of_unlike_validation(cli, no_report):
    sizes = ["scalability.num_users=[3,9]", "scalability.drops=2", "objective=ratio/K=9"]
    with pytest.warns(SatprecodeWarning, match="different validation drops.*groups 0 | 1"):
        cli(*tiny("unused", *sizes), "-m", "data.seed=0,1", "hydra.sweep.dir=sweep")
    ranking = list(csv.DictReader(Path("sweep/ranking.csv").read_text().splitlines()))
    logged = [metrics(Path("sweep", row["folder"]))["ratio/K=9"].dropna() for row in ranking]
    assert [float(row["ratio/K=9"]) for row in ranking] == pytest.approx([c.max() for c in logged])
    assert ranking[1]["gap"] == "" and float(ranking[0]["gap_high"]) == 0
    assert logged[0].max() > logged[1].max() and list(logged[0].index) == [6, 12]
    best = checkpoint(Path("sweep", ranking[0]["folder"]), "best")
    assert best["global_step"] == logged[0].idxmax()


@pytest.mark.parametrize(
    ("sweeper", "overrides", "expected"),
    [
        ({"direction": "minimize"}, [], {"direction": "maximize"}),
        (
            {"direction": "minimize"},
            ["hydra.sweeper.direction=minimize"],
            {"direction": "minimize"},
        ),
        ({"optim": {"maximize": False}}, [], {"optim": {"maximize": True}}),
        ({"params": None}, [], {"params": None}),
    ],
    ids=["optuna", "told", "nevergrad", "grid"],
)
def test_searching_sweepers_maximise(sweeper, overrides, expected):
    callbacks = OmegaConf.load(ROOT / "conf/train.yaml").hydra.callbacks
    config = OmegaConf.create({"hydra": {"sweeper": sweeper, "overrides": {"hydra": overrides}}})
    OmegaConf.set_readonly(config, True)
    instantiate(callbacks.direction).on_multirun_start(config)
    assert config.hydra.sweeper == expected


def test_the_loss_ablation_tries_every_loss(cli):
    hydra = OmegaConf.create(cli("train", "experiment=loss_ablation", "--cfg", "hydra").out).hydra
    assert hydra.mode == "MULTIRUN"
    assert hydra.sweeper.params["model.loss"].split(",") == list(DISTANCES)


def test_multirun_with_ddp_is_refused_at_the_start(failing_cli):
    result = failing_cli("train", "-m", "experiment=smoke", "trainer=ddp", "seed=0,1")
    assert result.status == 2 and "multirun with DDP" in result.err and not Path("data").exists()
