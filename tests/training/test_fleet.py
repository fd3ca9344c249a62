import signal
from pathlib import Path

import pytest
import torch

from satprecode import Scenario, precode
from satprecode.nn import FleetNet
from satprecode.training import FleetData, FleetModule, ScalabilityEvaluation
from tests.support import Forked, checkpoint, finish, metrics, smoke, wait_for
from tests.training.helpers import SCENARIO, SMALL_AREAS, fitted, has_learned, weights
from tests.training.test_distributed import LOOPBACK

pytestmark = pytest.mark.filterwarnings("ignore:the input is far")


def test_it_resumes_exactly_and_exports_fine_tunes_and_evaluates(cli, request):
    settings = ["model=fleetnet", "trainer.max_steps=8", "validation.every_n_steps=2"]
    settings += ["model.network.depth=1", "data.val_drops=1", "study.figures.users.values=[4]"]
    process = Forked(*smoke("cut", *settings))
    wait_for(Path("cut/checkpoints/last.ckpt"), process)
    process.send_signal(signal.SIGTERM)
    finish(process, -signal.SIGTERM)
    assert checkpoint(Path("cut"))["global_step"] < 8
    cli("train", "resume=cut")
    assert Path("cut/report/results.csv").exists() and has_learned(Path("cut"))
    request.getfixturevalue("no_report")
    cli(*smoke("whole", *settings))
    torch.testing.assert_close(*(checkpoint(Path(run))["state_dict"] for run in ("cut", "whole")))

    cli("export", "whole", "small.pt")
    csi = Scenario(5, 2, (3, 3)).sample(1)
    assert torch.equal(precode(csi, "small.pt"), precode(csi, "whole"))
    cli(*smoke("tuned", "model=fleetnet", "init=fleetnet", "trainer.max_steps=1", *settings[-2:]))
    assert metrics(Path("tuned"))["val/ratio"].max() > metrics(Path("whole"))["val/ratio"].max()


def test_two_ranks_validate_like_one_though_one_has_no_area(monkeypatch):
    for name, value in LOOPBACK.items():
        monkeypatch.setenv(name, value)
    results = []
    for ranks in ({"devices": 2, "strategy": "ddp_fork"}, {"devices": 1}):
        torch.manual_seed(0)
        module = FleetModule(FleetNet(1, 8), optimizer=torch.optim.SGD)
        untrained = weights(module)
        data = FleetData(Scenario(), SMALL_AREAS, systems=2 // ranks["devices"], val_drops=1)
        sizes = ScalabilityEvaluation([3], source=SCENARIO, drops=1, draws=4)
        every_step = {"val_check_interval": 1, "check_val_every_n_epoch": None}
        one = fitted(module, data, max_steps=2, callbacks=[sizes], **every_step, **ranks)
        assert not torch.equal(weights(module), untrained)
        results.append([one.callback_metrics[name].item() for name in ("val/ratio", "ratio/K=3")])
    assert results[0] == pytest.approx(results[1], rel=1e-5)
