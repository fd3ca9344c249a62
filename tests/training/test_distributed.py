"""Two DDP ranks over loopback, and the submitit launcher's local executor."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
import torch

from satprecode.evaluation.results import read_results
from tests.support import checkpoint, finish, metrics, smoke, start, wait_for
from tests.training.wandb_files import wandb_runs

LOOPBACK = {"GLOO_SOCKET_IFNAME": "lo0" if os.uname().sysname == "Darwin" else "lo"}
SETTINGS = [
    "data.val_drops=37",
    "trainer.max_steps=40",
    "model.optimizer=adam",
    "model.learning_rate=0.001",
]


def test_two_ranks_stopped_and_resumed_equal_one_rank_with_twice_the_batch(cli):
    """That needs ranks to draw different drops, and the odd validation set not to be padded."""
    environment = os.environ | LOOPBACK
    process = start(
        "train", "experiment=smoke", "trainer=ddp", "logger=wandb", *SETTINGS, env=environment
    )
    wait_for(Path("data"), process)
    (run,) = Path("runs").iterdir()
    wait_for(run / "checkpoints" / "last.ckpt", process)
    process.send_signal(signal.SIGTERM)
    finish(process, 143)
    assert checkpoint(run)["global_step"] < 40 and len(wandb_runs(run)) == 1
    output = finish(start("train", f"resume={run}", env=environment))
    assert output.count("Best checkpoint") == 1 and list(Path("runs").iterdir()) == [run]
    first, second = wandb_runs(run)
    assert first.id == second.id

    cli(*smoke("one", "data.batch_size=8", *SETTINGS))
    for name in ("val/rate", "val/ratio", "val/loss"):
        ours, theirs = (metrics(folder)[name].dropna().tolist() for folder in (run, Path("one")))
        assert ours == pytest.approx(theirs, rel=2e-3) and ours[0] == pytest.approx(
            theirs[0], rel=1e-5
        )
    heads = (
        checkpoint(folder)["state_dict"]["network.link_head.weight"]
        for folder in (run, Path("one"))
    )
    assert torch.allclose(*heads, atol=1e-3)


def test_submitit_runs_label_shards_trials_and_evaluations(cli):
    launcher = ["--multirun", "hydra/launcher=submitit_local"]
    cli("generate", "experiment=smoke", "part=0,1", "parts=2", *launcher)
    cli("generate", "experiment=smoke", "data.cache_dir=here")
    shards = sorted(Path("data/labels").glob("*/*.npz"))
    assert len(shards) == 3
    for shard in shards:
        np.testing.assert_equal(dict(np.load(shard)), dict(np.load(Path("here", *shard.parts[2:]))))

    # These trials start together on an empty cache.
    trials = ["experiment=smoke", "seed=0,1", "data.cache_dir=empty", "hydra.sweep.dir=sweep"]
    assert "Trials by validation rate" in cli("train", *trials, *launcher).out
    assert len(list(Path("empty").iterdir())) == 1
    assert len(Path("sweep/ranking.csv").read_text().splitlines()) == 3

    study = ["study=smoke", "schemes=[]", "drops=2", "hydra.sweep.dir=studies"]
    cli("evaluate", "checkpoint=sweep/1", *study, *launcher)
    assert set(read_results("studies/0/report/results.csv").scheme) == {"ms_jocdwm", "sweep/1"}
