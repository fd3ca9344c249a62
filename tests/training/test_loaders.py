"""A data module's loaders, handed to a Trainer without the data module."""

import lightning
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback, ModelCheckpoint

from satprecode import SatprecodeWarning, Scenario
from satprecode.scenario import Variation
from satprecode.training import DropData, FleetData, FleetModule
from tests.support import FIXTURES, assert_close
from tests.training.helpers import (
    SCENARIO,
    SMALL_AREAS,
    fitted,
    label_module,
    labelled,
    trainer,
    weights,
)
from tests.training.test_distributed import LOOPBACK
from tests.training.test_own_trainer import PowerShares


def batches_seen(data, **options):
    seen = []
    note = LambdaCallback(
        on_train_batch_start=lambda _, __, batch, ___: seen.append(batch.csi.theta_x.sum().item())
    )
    fitted(label_module(), data, callbacks=[note], max_epochs=2, limit_val_batches=0, **options)
    return seen


@pytest.mark.filterwarnings("ignore:.*no `val_dataloader`")
@pytest.mark.parametrize("options", [{}, {"accumulate_grad_batches": 2}, {"overfit_batches": 1}])
def test_a_loader_gives_its_data_modules_batches_also_after_an_earlier_fit(options):
    data = DropData(SCENARIO, batch_size=1, train_drops=3, val_drops=1)
    early = data.train_dataloader()
    expected = batches_seen(data, **options)
    assert len(set(expected)) == (1 if "overfit_batches" in options else len(expected))
    for loader in (data.train_dataloader(), early):
        assert batches_seen(loader, **options) == expected


@pytest.mark.filterwarnings("ignore:.*exists and is not empty")
@pytest.mark.parametrize("workers", [0, 1])
def test_a_run_on_a_loader_resumes_exactly(workers):
    lightning.seed_everything(3, verbose=False)
    whole, resumed = label_module(), label_module()
    every_step = ModelCheckpoint("steps", "{step}", every_n_train_steps=4, save_top_k=-1)
    fitted(whole, labelled().train_dataloader(), max_epochs=3, callbacks=[every_step])
    lightning.seed_everything(4, verbose=False)
    loader = labelled(num_workers=workers).train_dataloader()
    fitted(resumed, loader, "steps/step=4.ckpt", max_epochs=3, callbacks=[every_step])
    assert torch.equal(weights(whole), weights(resumed))
    assert not torch.equal(weights(whole), weights(label_module()))


def test_two_ranks_share_out_loaders_that_were_made_beforehand(monkeypatch):
    for name, value in LOOPBACK.items():
        monkeypatch.setenv(name, value)
    results = []
    for ranks in ({"devices": 2, "strategy": "ddp_fork"}, {"devices": 1}):
        module = label_module(optimizer=torch.optim.SGD, learning_rate=0.5)
        data = labelled(batch_size=4 // ranks["devices"], val_drops=33)
        one = trainer(max_epochs=1, **ranks)
        one.fit(module, data.train_dataloader(), data.val_dataloader())
        results.append(
            (weights(module) - weights(label_module()), one.callback_metrics["val/rate"])
        )
    assert results[1][0].any()
    for two_ranks, one_rank in zip(*results, strict=True):
        assert_close(two_ranks, one_rank, 1e-4)


def test_a_data_module_comes_back_with_its_seeds_and_sizes():
    lightning.seed_everything(5, verbose=False)
    data = labelled(seed=7, variation=Variation(phase_var=(0.1, 0.2)))
    path = fitted(label_module(), data, max_steps=1).checkpoint_callback.best_model_path
    expected = data.batch(1).csi.phase_var
    lightning.seed_everything(6, verbose=False)
    loaded = type(data).load_from_checkpoint(path, source=SCENARIO)
    loaded.setup("fit")
    assert loaded.counts == data.counts and torch.equal(loaded.batch(1).csi.phase_var, expected)

    data = FleetData(Scenario(), SMALL_AREAS, systems=1, val_drops=1, seed=2)
    one = fitted(FleetModule(PowerShares()), data, max_steps=1, limit_val_batches=0)
    loaded = FleetData.load_from_checkpoint(
        one.checkpoint_callback.best_model_path, source=SCENARIO
    )
    assert (loaded.areas, loaded.systems, loaded.seed) == (SMALL_AREAS, 1, 2)
    with pytest.warns(SatprecodeWarning, match="no data module's settings"):
        DropData.load_from_checkpoint(FIXTURES / "v1/run/checkpoints/last.ckpt", source=SCENARIO)
