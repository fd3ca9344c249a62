"""What ``train.py`` adds to a module's own logging, and its progress bar."""

import contextlib
import sys
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import TQDMProgressBar
from tqdm import tqdm

from satprecode._utils.progress import progress_bar


def _log(module: LightningModule, name: str, value: float, **options: Any) -> None:
    """Lightning would round a plain number to float32."""
    module.log(name, torch.tensor(value, dtype=torch.float64), **options)


class Monitor(Callback):
    """Smooths ``train/loss``, logs ``train/learning_rate``, and has the last step validated.

    ``train/loss`` becomes rank 0's mean since the last entry. Every entry goes by the number of
    steps done, which is the checkpoint's ``global_step``, where Lightning would count from 0.
    """

    def __init__(self) -> None:
        self._losses: list[float] = []
        self._step_before = 0

    def state_dict(self) -> dict[str, Any]:
        return {"losses": list(self._losses)}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._losses = list(state_dict["losses"])

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        self._step_before = trainer.global_step

    def on_train_batch_end(
        self, trainer: Any, module: LightningModule, outputs: Any, *_: Any
    ) -> None:
        step = trainer.global_step
        if outputs and "loss" in outputs:  # Lightning has divided it by the batches of a step.
            self._losses.append(float(outputs["loss"]) * trainer.accumulate_grad_batches)
        if step >= trainer.estimated_stepping_batches:
            # Lightning logs and validates before an early stop, which `min_epochs` would forbid.
            trainer.fit_loop.min_epochs = 0
            trainer.should_stop = True
        is_due = step > self._step_before and step % trainer.log_every_n_steps == 0
        if is_due or trainer.should_stop:
            _log(module, "step", step)
            _log(module, "train/learning_rate", trainer.optimizers[0].param_groups[0]["lr"])
            if self._losses:
                _log(module, "train/loss", sum(self._losses) / len(self._losses), prog_bar=True)
            self._losses = []

    def on_validation_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        _log(module, "step", trainer.global_step, reduce_fx="max", sync_dist=True)


class QuietProgressBar(TQDMProgressBar):
    """Lightning's bar as one line on standard error, which a log file gets only now and then."""

    def __init__(self) -> None:
        super().__init__(refresh_rate=1 if sys.stderr.isatty() else 100)

    def init_train_tqdm(self) -> Any:
        if self.is_disabled:
            return tqdm(disable=True)
        label = f"Epoch {self.trainer.current_epoch}"
        return progress_bar(int(self.total_train_batches), label, "batch")

    def init_validation_tqdm(self) -> Any:
        return tqdm(disable=True)

    def on_exception(self, *_: Any) -> None:
        with contextlib.suppress(TypeError):  # There is no bar before training starts.
            self.train_progress_bar.close()

    def get_metrics(self, trainer: Trainer, pl_module: LightningModule) -> dict[str, Any]:
        return dict(trainer.progress_bar_metrics)  # Without the logger's version.
