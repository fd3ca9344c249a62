"""Tiny parts for training from plain Python."""

import itertools
import signal
from contextlib import nullcontext

import lightning
import pytest
import torch
from lightning.pytorch.loggers import Logger
from torch.utils.data import DataLoader

from satprecode import Scenario, load_method, nn, training
from satprecode.fleet import RandomAreas

SCENARIO = Scenario(4, 2, (3, 3))
SMALL_AREAS = RandomAreas((3, 4), (2, 3), array_side=(3, 3), cluster_share=0, zone_share=0.5)


class Rival(nn.ReceiverNetwork, name="test_rival"):
    def __init__(self, width=8, dropout=0.0):
        super().__init__(width=width, dropout=dropout)
        self.links = torch.nn.Sequential(
            torch.nn.Linear(8, width), torch.nn.Tanh(), torch.nn.Dropout(dropout)
        )
        self.link_head = torch.nn.Linear(width, 1)
        self.user_head = torch.nn.Linear(width, 2)

    def receiver(self, csi):
        links = self.links(nn.dtn_inputs(csi))
        mean, weight = self.user_head(links.mean(2)).sigmoid().unbind(-1)
        return nn.Receiver(torch.cat([mean[..., None], self.link_head(links)[..., 0]], -1), weight)


class Rows(Logger):
    """Keeps what any logger would get."""

    name = "rows"
    _versions = itertools.count()  # So that each trainer has its own folder of checkpoints.

    @property
    def version(self):
        return self._version

    def __init__(self):
        super().__init__()
        self._version = next(self._versions)
        self.rows, self.hyperparameters = [], {}

    def log_hyperparams(self, params):
        self.hyperparameters |= params

    def log_metrics(self, metrics, step=None):
        self.rows.append(dict(metrics))

    def column(self, name):
        return [row[name] for row in self.rows if name in row]


def rival(**arguments):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return Rival(**arguments)


def label_module(dropout=0.0, **options):
    return training.LabelModule(rival(dropout=dropout), **{"validation_draws": 8} | options)


def labelled(**options):
    """Three batches an epoch."""
    sizes = {"train_drops": 6, "val_drops": 3, "test_drops": 2, "batch_size": 4}
    return training.LabelledData(SCENARIO, power_levels_dbm=[20, 40], **sizes | options)


def trainer(**options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": Rows()}
    quick = {"num_sanity_val_steps": 0, "log_every_n_steps": 1, "accelerator": "cpu"}
    return lightning.Trainer(**quiet | quick | options)


def fitted(module, data=None, ckpt_path=None, **options):
    """The trainer, after it has trained the module."""
    one = trainer(**options)
    only_trains = isinstance(data, DataLoader)
    with pytest.warns(UserWarning, match="no `val_dataloader`") if only_trains else nullcontext():
        one.fit(module, labelled() if data is None else data, ckpt_path=ckpt_path)
    return one


def weights(module):
    return torch.cat([parameter.detach().flatten() for parameter in module.parameters()])


def has_learned(run):
    """Whether a run's last weights differ from those with which its seed, 0, starts."""
    trained = load_method(run / "checkpoints" / "last.ckpt").network
    torch.manual_seed(0)
    return not torch.equal(weights(trained), weights(type(trained)(**trained.arguments)))


class Trouble(lightning.Callback):
    """Strikes in the hooks and at the steps of `plan`, once each: by a signal, or like a kill."""

    plan = {}  # noqa: RUF012

    def _strike(self, hook, trainer):
        number = self.plan.pop((hook, trainer.global_step), None)
        if number == signal.SIGKILL:
            raise SystemExit(128 + number)
        if number:
            signal.raise_signal(number)

    def on_train_batch_start(self, trainer, *_):
        self._strike("start", trainer)

    def on_train_batch_end(self, trainer, *_):
        self._strike("end", trainer)

    def on_validation_batch_start(self, trainer, *_):
        self._strike("validation", trainer)


class Worsening(training.LabelModule):
    def _metrics(self, means):
        return super()._metrics(means) | {"rate": torch.tensor(100.0 - self.global_step)}


class Notes(lightning.Callback):
    """Logs what a run really does."""

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        self.log("train/threads", float(torch.get_num_threads()))
        self.log("train/angle", batch.csi.theta_x[0, 0, 0])

    def on_validation_batch_end(self, *_):
        self.log("val/batches", 1.0, reduce_fx="sum")
