"""Two DDP ranks over loopback, and the submitit launcher's local executor."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch

from tests.support import Forked, checkpoint, finish, metrics, smoke, start, wait_for
from tests.training.helpers import has_learned
from tests.training.wandb_files import wandb_runs

LOOPBACK = {"GLOO_SOCKET_IFNAME": "lo0" if os.uname().sysname == "Darwin" else "lo"}
SETTINGS = [
    "data.val_drops=37",
    "trainer.max_steps=24",
    "model.network.depth=1",
    "model.optimizer=adam",
    "model.learning_rate=0.001",
]


def test_two_ranks_requeued_and_resumed_equal_one_rank_with_twice_the_batch(cli):
    """That needs ranks to draw different drops, and the odd validation set not to be padded."""
    # Inside a SLURM job of one task, too, the run starts its own ranks.
    environment = (
        os.environ | LOOPBACK | {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "1", "SLURM_PROCID": "0"}
    )
    Path("scontrol").write_text('#!/bin/sh\necho "$@" > asked\n')
    Path("scontrol").chmod(0o755)
    environment["PATH"] = f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}"
    command = ["train", "experiment=smoke", "trainer=ddp", "logger=wandb", *SETTINGS]
    process = start(*command, env=environment)
    wait_for(Path("data"), process)
    (run,) = Path("runs").iterdir()
    wait_for(run / "checkpoints" / "last.ckpt", process)
    process.send_signal(signal.SIGUSR1)
    finish(process, 128 + signal.SIGUSR1)
    assert checkpoint(run)["global_step"] < 24 and Path("asked").read_text() == "requeue 7\n"
    assert [one.preempting for one in wandb_runs(run)] == [True]
    output = finish(start(*command, env=environment | {"SLURM_RESTART_COUNT": "1"}))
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
    assert torch.allclose(*heads, atol=1e-3) and has_learned(run)


def test_submitit_runs_label_shards(cli):
    launcher = ["--multirun", "hydra/launcher=submitit_local"]
    cli("generate", "experiment=smoke", "part=0", "parts=2", *launcher)
    cli("generate", "experiment=smoke", "part=1", "parts=2")
    cli("generate", "experiment=smoke", "data.cache_dir=here")
    shards = sorted(Path("data/labels").glob("*/*.npz"))
    assert len(shards) == 3
    for shard in shards:
        np.testing.assert_equal(dict(np.load(shard)), dict(np.load(Path("here", *shard.parts[2:]))))


def test_a_job_that_submitit_requeues_resumes():
    """SLURM pre-empts with SIGTERM, which submitit sits out, and then with SIGUSR2."""
    launcher = ["--multirun", "hydra/launcher=submitit_local", "hydra.sweep.dir=sweep"]
    process = Forked("train", "experiment=smoke", "trainer.max_steps=50", *launcher)
    run = Path("sweep/0")
    wait_for(run / "checkpoints" / "last.ckpt", process)
    family = psutil.Process(process.pid).children(recursive=True)
    (job,) = (one for one in family if "submitit.core._submit" in one.cmdline())
    job.send_signal(signal.SIGTERM)
    time.sleep(0.3)
    assert job.status() != psutil.STATUS_ZOMBIE
    job.send_signal(signal.SIGUSR2)
    assert "Trials by validation rate" in finish(process)
    logs = "".join(path.read_text() for path in Path("sweep").rglob("*_log.*"))
    assert "Requeued job" in logs and ", from step" in logs
    assert checkpoint(run)["global_step"] == 50 and (run / "summary.json").exists()
