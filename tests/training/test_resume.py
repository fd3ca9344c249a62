"""Runs that are stopped, killed or starved of disk, in real processes where that matters."""

import errno
import os
import resource
import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest
import torch
from filelock import FileLock

from tests.support import (
    FIXTURES,
    Forked,
    checkpoint,
    finish,
    metrics,
    smoke,
    tiny,
    wait_for,
    with_callback,
)
from tests.training.helpers import Trouble, has_learned

LONGER = ["trainer.max_steps=30", "validation.every_n_steps=7", "trainer.log_every_n_steps=4"]
WHOLE, STOPPED = Path("whole"), Path("stopped")


def assert_same_run(one, other):
    assert has_learned(one)
    for name in ("last", "best"):
        first, second = checkpoint(one, name), checkpoint(other, name)
        assert first["global_step"] == second["global_step"]
        assert all(
            torch.equal(v, second["state_dict"][key]) for key, v in first["state_dict"].items()
        )
    assert (one / "summary.json").read_text() == (other / "summary.json").read_text()
    pd.testing.assert_frame_equal(metrics(one), metrics(other), check_exact=True)


@pytest.mark.parametrize(
    ("model", "stop", "status"),
    [
        (["model=beamnet", "model.fading_draws=4"], signal.SIGTERM, -15),
        (["model=beamnet_fair"], signal.SIGINT, -2),
        (["model=dtn"], signal.SIGKILL, -9),
    ],
    ids=["beamnet-term", "fair-ctrl-c", "dtn-kill"],
)
def test_a_stopped_run_resumes_to_the_same_end(cli, no_report, model, stop, status):
    process = Forked(*tiny(STOPPED, *model, *LONGER))
    wait_for(STOPPED / "checkpoints" / "last.ckpt", process)
    process.send_signal(stop)
    output = finish(process, status)
    assert "Traceback" not in output and ("resume=stopped" in output) == (stop != signal.SIGKILL)
    assert 7 <= checkpoint(STOPPED)["global_step"] < 30
    cli("train", f"resume={STOPPED}")
    cli(*tiny(WHOLE, *model, *LONGER))
    assert_same_run(STOPPED, WHOLE)
    assert not list(Path("runs").iterdir())


@pytest.mark.parametrize("accumulated", [1, 2])
def test_a_run_that_is_stopped_at_every_kind_of_moment_ends_the_same(
    cli, failing_cli, no_report, monkeypatch, accumulated
):
    """An epoch ends at step 6, a validation at 4 and 8, and an entry of the log at 3, 6 and 9."""
    settings = [
        *("trainer.max_steps=10", "validation.every_n_steps=4", "checkpoints.every_n_steps=2"),
        *(f"+trainer.accumulate_grad_batches={accumulated}", f"data.batch_size={4 // accumulated}"),
        *("scalability.num_users=[3]", "scalability.drops=1", with_callback("Trouble")),
    ]
    plan = {
        ("start", 2): signal.SIGTERM,
        ("validation", 4): signal.SIGKILL,
        ("end", 6): signal.SIGTERM,
        ("validation", 8): signal.SIGTERM,
    }
    monkeypatch.setattr(Trouble, "plan", plan)
    for number, step in zip(list(plan.values()), (3, 3, 6, 8), strict=True):
        assert failing_cli(*tiny(STOPPED, *settings)).status == 128 + number
        assert checkpoint(STOPPED)["global_step"] == step
    cli(*tiny(STOPPED, *settings))
    cli(*tiny(WHOLE, *settings))
    assert_same_run(STOPPED, WHOLE)
    assert list(metrics(WHOLE)["train/loss"].dropna().index) == [3, 6, 9, 10]
    assert list(metrics(WHOLE)["ratio/K=3"].dropna().index) == [4, 8, 10]
    assert sorted(path.name for path in STOPPED.glob("checkpoints/*")) == ["best.ckpt", "last.ckpt"]


def test_a_moved_run_remembers_its_best_score(cli, failing_cli, no_report, monkeypatch):
    monkeypatch.setattr(Trouble, "plan", {("validation", 6): signal.SIGTERM})
    worsening = "model._target_=tests.training.helpers.Worsening"
    assert failing_cli(*tiny(STOPPED, worsening, with_callback("Trouble"))).status == 143
    cli("train", "experiment=smoke", "model=dtn", f"resume={STOPPED.rename('moved')}")
    assert [checkpoint(Path("moved"), name)["global_step"] for name in ("best", "last")] == [6, 12]


def test_a_folder_takes_only_its_own_run_and_one_process(cli, failing_cli, trained_run):
    shutil.copytree(trained_run, WHOLE)
    assert failing_cli("train", "resume=whole", "trainer.max_steps=99").refused(
        "max_steps", "init="
    )
    assert failing_cli("train", "resume=whole", "model=beamnet").refused("model=beamnet")
    assert failing_cli(*smoke(WHOLE, "seed=1")).refused("another run", "seed")
    with FileLock(WHOLE / ".lock"):
        assert failing_cli("train", "resume=whole").refused("in use")
    shutil.rmtree(WHOLE / "report")
    assert "from step 12" in cli(*smoke(WHOLE)).out
    assert (WHOLE / "report" / "results.csv").exists()
    assert_same_run(WHOLE, trained_run)


def stored_run():
    shutil.copytree(FIXTURES / "v1", "v1")
    files = {path: path.read_bytes() for path in Path("v1/run/checkpoints").iterdir()}
    return ["train", "resume=v1/run", "data.cache_dir=v1/labels"], files


def test_a_disk_that_fills_up_is_loud_and_leaves_the_checkpoints_whole():
    """The system refuses each file's bytes past 8 kB, in the middle of the write."""
    command, files = stored_run()
    process = Forked(
        *command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192))
    )
    output = finish(process, 1)
    assert "Traceback" not in output
    assert output.splitlines()[-1].startswith("error: cannot write") and ".ckpt" in output
    assert files == {path: path.read_bytes() for path in Path("v1/run/checkpoints").iterdir()}


def test_a_refused_permission_is_loud_too(failing_cli, monkeypatch):
    command, files = stored_run()
    replace = Path.replace

    def refusing(self, target):
        if target.suffix == ".ckpt":
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", refusing)
    assert failing_cli(*command).refused("cannot write", ".ckpt", "Permission denied", status=1)
    assert files == {path: path.read_bytes() for path in Path("v1/run/checkpoints").iterdir()}


def test_a_folder_that_cannot_be_made_is_loud(failing_cli):
    Path("file").touch()
    assert failing_cli(*smoke("file/run")).refused("file/run", status=1)
    assert failing_cli(*smoke("run", "data.cache_dir=file/labels")).refused("file/labels", status=1)
