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

from satprecode.training.evaluation import RateEvaluation
from tests.support import FIXTURES, Forked, checkpoint, finish, metrics, smoke, wait_for

LONGER = ["trainer.max_steps=30", "validation.every_n_steps=7", "trainer.log_every_n_steps=4"]
WHOLE, STOPPED = Path("whole"), Path("stopped")


def assert_same_run(one, other):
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
def test_a_stopped_run_resumes_to_the_same_end(cli, model, stop, status):
    process = Forked(*smoke(STOPPED, *model, *LONGER))
    wait_for(STOPPED / "checkpoints" / "last.ckpt", process)
    process.send_signal(stop)
    output = finish(process, status)
    assert "Traceback" not in output and ("resume=stopped" in output) == (stop != signal.SIGKILL)
    assert 7 <= checkpoint(STOPPED)["global_step"] < 30
    cli("train", f"resume={STOPPED}")
    cli(*smoke(WHOLE, *model, *LONGER))
    assert_same_run(STOPPED, WHOLE)
    assert not list(Path("runs").iterdir())


def test_a_moved_run_remembers_its_best_score(cli, failing_cli, monkeypatch):
    validate = RateEvaluation._validate

    def worsening(self, module):
        if module.global_step == 6:
            signal.raise_signal(signal.SIGTERM)
        return validate(self, module) | {"val/rate": 100.0 - module.global_step}

    monkeypatch.setattr(RateEvaluation, "_validate", worsening)
    assert failing_cli(*smoke(STOPPED)).status == 143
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
