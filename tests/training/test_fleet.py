import os
import signal
from pathlib import Path

import pytest
import torch

from satprecode import Scenario, precode
from tests.support import Forked, checkpoint, finish, metrics, smoke, start, wait_for
from tests.training.test_distributed import LOOPBACK

pytestmark = pytest.mark.filterwarnings("ignore:the input is far")


def test_it_resumes_exactly_and_exports_fine_tunes_and_evaluates(cli):
    settings = ["model=fleetnet", "trainer.max_steps=16"]
    process = Forked(*smoke("cut", *settings))
    wait_for(Path("cut/checkpoints/last.ckpt"), process)
    process.send_signal(signal.SIGTERM)
    finish(process, -signal.SIGTERM)
    assert checkpoint(Path("cut"))["global_step"] < 16
    cli("train", "resume=cut")
    cli(*smoke("whole", *settings))
    torch.testing.assert_close(*(checkpoint(Path(run))["state_dict"] for run in ("cut", "whole")))

    cli("export", "whole", "small.pt")
    csi = Scenario(5, 2, (3, 3)).sample(1)
    assert torch.equal(precode(csi, "small.pt"), precode(csi, "whole"))
    cli(*smoke("tuned", "model=fleetnet", "init=fleetnet"))
    assert metrics(Path("tuned"))["val/ratio"].max() > metrics(Path("whole"))["val/ratio"].max()


def test_two_ranks_train_it():
    command = smoke("run", "model=fleetnet", "trainer=ddp")
    assert finish(start(*command, env=os.environ | LOOPBACK)).count("Best checkpoint") == 1
