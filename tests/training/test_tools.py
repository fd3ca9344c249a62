"""Lightning's tools, and a researcher's own code, at work on our modules."""

import copy
import functools
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback, LearningRateFinder, WeightAveraging
from lightning.pytorch.tuner import Tuner
from torch.optim import lr_scheduler
from torch.utils.data import DataLoader

from satprecode import Fleet, InputError, SatprecodeWarning, load_method, nn
from satprecode.training import (
    DropData,
    FleetModule,
    LabelModule,
    RateModule,
    ScalabilityEvaluation,
)
from tests.support import assert_close
from tests.training.helpers import SCENARIO, Rival, fitted, label_module, labelled, rival, trainer
from tests.training.helpers import weights as weights_of
from tests.training.test_checkpoints import saved
from tests.training.test_own_trainer import PowerShares, learning_rates


def test_numpys_numbers_in_the_optimiser_and_the_schedule_open_and_resume():
    def module():
        steps = {"milestones": np.array([1, 2]), "gamma": np.float64(0.5)}
        return label_module(
            optimizer=lambda parameters: torch.optim.SGD(parameters, np.float64(0.08)),
            scheduler=functools.partial(lr_scheduler.MultiStepLR, **steps),
        )

    path = saved(module())
    assert load_method(path).network.name == "test_rival"
    with pytest.warns(UserWarning, match="callbacks used to create|exists and is not empty"):
        rates = learning_rates(module(), ckpt_path=path, max_steps=3, enable_checkpointing=False)
    assert rates == [0.04, 0.02]


class OwnData(lightning.LightningDataModule):
    def __init__(self, scenario, folder):
        super().__init__()
        self.save_hyperparameters(logger=False)

    def train_dataloader(self):
        return DataLoader(self.hparams.scenario.sample(2))


@pytest.mark.filterwarnings("ignore:.*no `val_dataloader`")
def test_objects_among_a_data_modules_hyperparameters_are_converted_or_named():
    with pytest.warns(SatprecodeWarning, match="lacks scenario"):
        path = saved(label_module(), OwnData(SCENARIO, Path("drops")))
    assert OwnData.load_from_checkpoint(path, scenario=SCENARIO).hparams.folder == "drops"
    assert LabelModule.load_from_checkpoint(path).network.name == "test_rival"


def test_a_checkpoint_cannot_name_a_function_that_builds_the_module():
    content = torch.load(saved(label_module()), weights_only=True)
    content["hyper_parameters"]["_instantiator"] = "builtins.print"
    torch.save(content, "named.ckpt")
    with pytest.raises(ValueError, match="instantiator"):
        LabelModule.load_from_checkpoint("named.ckpt")


def test_another_kind_of_modules_checkpoint_is_refused_in_a_line():
    with pytest.raises(InputError, match=r"another kind of module.*RateModule\(satprecode"):
        RateModule.load_from_checkpoint(saved(label_module()))


@pytest.mark.parametrize("how", ["attribute", "hyperparameter"])
def test_a_setting_has_one_value(how):
    module = label_module()
    for name, value in {"learning_rate": 0.25, "schedule": "constant", "c": 0.125}.items():
        setattr(module if how == "attribute" else module.hparams, name, value)
        assert getattr(module, name) == module.hparams[name] == value
    assert learning_rates(module, max_steps=2) == [0.25, 0.25]
    loaded = LabelModule.load_from_checkpoint(saved(module))
    assert (loaded.learning_rate, loaded.schedule, loaded.c) == (0.25, "constant", 0.125)


class Doubling(LabelModule):
    def __init__(self, network, learning_rate, **kwargs):
        super().__init__(network, **kwargs | {"learning_rate": 2 * learning_rate})


def test_a_subclass_may_change_the_rate_on_its_way():
    assert Doubling.load_from_checkpoint(saved(Doubling(rival(), 0.1))).learning_rate == 0.2


@pytest.mark.filterwarnings("ignore:.*exists and is not empty")
def test_a_rate_that_training_does_not_use_is_not_recorded():
    def meddle(trainer, module, *_):
        module.learning_rate = 0.5

    module = label_module(learning_rate=0.25)
    with pytest.warns(SatprecodeWarning, match="cannot change"):
        one = fitted(module, max_steps=2, callbacks=[LambdaCallback(on_train_batch_end=meddle)])
    resumed = label_module(learning_rate=0.125)
    path = one.checkpoint_callback.best_model_path
    fitted(resumed, ckpt_path=path, max_steps=3, callbacks=[one.checkpoint_callback])
    assert resumed.learning_rate == resumed.trainer.optimizers[0].param_groups[0]["initial_lr"]
    assert resumed.learning_rate == 0.25


def test_the_learning_rate_finder_goes_through_a_negative_loss_and_its_rate_lasts():
    data = DropData(SCENARIO.variant(power_dbm=55), None, batch_size=1, val_drops=1)
    module = RateModule(rival(), schedule="constant")
    assert module.mean_loss(data.batch(0)) < 0
    found = Tuner(trainer(max_epochs=1, limit_val_batches=0)).lr_find(
        module, datamodule=data, num_training=14
    )
    assert len(found.results["loss"]) == 14 and module.learning_rate == found.suggestion()

    rates = []
    note = LambdaCallback(
        on_before_optimizer_step=lambda _, __, one: rates.append(one.param_groups[0]["lr"])
    )
    finder = LearningRateFinder(num_training_steps=14)
    module = RateModule(rival(), schedule="constant", validation_draws=2)
    fitted(module, data, max_steps=3, callbacks=[finder, note])
    assert rates == [finder.optimal_lr.suggestion()] * 3 == [module.hparams.learning_rate] * 3


@pytest.mark.parametrize("name", ["beamnet", "fleetnet"])
def test_weight_averaging_saves_the_mean_of_the_steps(name):
    torch.manual_seed(0)
    module = RateModule(nn.BeamNet(1, 16)) if name == "beamnet" else FleetModule(nn.FleetNet(1, 8))
    steps = []
    note = LambdaCallback(on_train_batch_end=lambda *_: steps.append(weights_of(module)))
    with module.batch_in_parts(2, 2):
        one = fitted(
            module, labelled(val_drops=1), max_epochs=1, callbacks=[WeightAveraging(), note]
        )
    stored = load_method(one.checkpoint_callback.best_model_path).network
    assert one.callback_metrics["val/rate"].isfinite() and not torch.equal(steps[0], steps[-1])
    assert_close(weights_of(stored), torch.stack(steps).mean(0), 1e-5)


class Editing(Rival):
    """It computes what `Rival` does, and then spoils its drops."""

    def forward(self, csi):
        precoder = super().forward(csi.replace(**{k: v.clone() for k, v in csi.tensors().items()}))
        csi.link_gain.numpy()[:] *= 50
        return precoder


class EditingLoss(LabelModule):
    def loss(self, batch):
        loss = super().loss(batch._replace(label=nn.Receiver(*(f.clone() for f in batch.label))))
        batch.csi.noise_w.numpy()[:] /= 9
        batch.label.weight.numpy()[:] = 0
        return loss


class EditingShares(PowerShares):
    def forward(self, fleet):
        precoder = super().forward(fleet.replace(noise_w=fleet.noise_w.clone()))
        fleet.noise_w.numpy()[:] /= 9
        return precoder


@pytest.mark.parametrize("culprit", ["network", "loss", "network for fleets"])
def test_edits_in_place_change_no_drop_label_or_score(culprit):
    stored = labelled().held_out("val")

    def run(edits):
        torch.manual_seed(0)
        batch = copy.deepcopy(stored.drops(slice(1)))
        if culprit == "network":
            module = RateModule(Editing() if edits else Rival())
        elif culprit == "loss":
            module = (EditingLoss if edits else LabelModule)(Rival())
        else:
            module = FleetModule(EditingShares() if edits else PowerShares())
        module.validation_draws = 4
        given = Fleet.of(batch.csi) if module.needs_areas else batch
        loader = DataLoader([given], batch_size=None, collate_fn=lambda one: one)
        sizes = ScalabilityEvaluation([3], source=SCENARIO, drops=2, draws=4)
        one = trainer(max_epochs=2, callbacks=[sizes])
        one.fit(module, loader, loader)
        logged = torch.tensor([float(value) for value in one.callback_metrics.values()])
        return logged, batch.csi.link_gain, batch.csi.noise_w, batch.label.weight

    for edited, clean in zip(run(True), run(False), strict=True):
        assert_close(edited, clean, 1e-5)
