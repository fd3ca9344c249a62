"""Checkpoints that survive: written atomically, at the best step, regularly, and on a signal."""

import math
import signal
import threading
from pathlib import Path
from types import FrameType
from typing import Any

from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins import CheckpointIO

from satprecode._utils.checks import check_choice, check_int
from satprecode._utils.errors import Interrupted
from satprecode.io.checkpoints import read_archive, write_archive
from satprecode.io.disk import replace_file
from satprecode.training.slurm import requeue_signal, under_submitit
from satprecode.training.wandb_runs import log_best


class AtomicCheckpointIO(CheckpointIO):
    """Lightning's own stages files in TMPDIR and swallows permission errors."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        write_archive(Path(path), checkpoint)

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return read_archive(path)

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class Checkpoints(Checkpoint):
    """Keeps ``best.ckpt`` and ``last.ckpt`` so that a stopped run resumes exactly.

    Lightning's ``ModelCheckpoint`` cannot. It forgets the best score when the folder moves, and it
    saves a step before that step is logged and validated, which a resumed run then skips. Here a
    step is saved aside, and becomes ``last.ckpt`` once all its work is done.

    Its state holds the best ``objective`` with each validation drop left out, for the ranking.

    SIGTERM or Ctrl-C on any rank lets the step finish, saves it and raises `Interrupted` on all of
    them. A second Ctrl-C does not wait. So does SLURM's warning of the time limit.

    submitit instead waits for that warning, and requeues the job itself. Under it, SIGTERM only
    saves, and the warning is passed on once the step is saved.

    Args:
        best: the file of the step with the highest ``objective``, or else of the last step.
        last: the file to resume from.
        objective: the name of a validation metric.
        every_n_steps: how often ``last`` is written, besides at each validation.

    Attributes:
        best_metrics: the validation metrics of ``best``, and its ``step``.
    """

    def __init__(self, best: Path, last: Path, objective: str, every_n_steps: int) -> None:
        self._best = best
        self._last = last
        self._aside = last.with_name(f".{last.name}.tmp")
        self._objective = objective
        self._every = check_int("checkpoints.every_n_steps", every_n_steps, 1)
        self._handlers: dict[int, Any] = {}
        self._signal = 0
        self._step_before = 0
        self._is_aside = False
        self._must_stop = False
        self._has_finished = False
        self.best_metrics: dict[str, float] = {}
        self._jackknife: list[float] = []

    def state_dict(self) -> dict[str, Any]:
        best = {"best_metrics": self.best_metrics, "jackknife": self._jackknife}
        return best | {"finished": self._has_finished}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._has_finished = state_dict.get("finished", False)
        # Without its file, the old best must not keep a new one from being written.
        if self._best.exists():
            self.best_metrics = state_dict["best_metrics"]
            self._jackknife = state_dict.get("jackknife", [])

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        if self._has_finished:  # A run that stopped early does not go on.
            trainer.should_stop = True

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in filter(None, (signal.SIGTERM, signal.SIGINT, requeue_signal())):
                self._handlers[number] = signal.signal(number, self._note_signal)

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        if self._signal == number == signal.SIGINT:
            raise Interrupted(number)
        if number != signal.SIGTERM or not self._signal:  # A request to requeue goes before it.
            self._signal = number

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self._save_aside(trainer, is_due=trainer.global_step % self._every == 0)

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._keep_if_best(trainer)
            self._save_aside(trainer, is_due=True)

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        """The step before has now been logged and validated."""
        self._step_before = trainer.global_step
        if self._is_aside and trainer.is_global_zero:
            replace_file(self._aside, self._last)
        self._is_aside = False
        if self._must_stop:
            self._obey(self._signal or signal.SIGTERM)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._has_finished = True
        if not self.best_metrics:  # Nothing was validated.
            self.best_metrics = {"step": trainer.global_step}
            self._save(trainer, self._best)
        self._save(trainer, self._last)
        trainer.strategy.remove_checkpoint(self._aside)
        if self._signal:
            self._obey(self._signal)
        self._restore_handlers()

    def on_exception(self, trainer: Trainer, module: LightningModule, error: BaseException) -> None:
        self._restore_handlers()

    def _save(self, trainer: Any, path: Path) -> None:
        if not trainer.fast_dev_run:
            trainer.save_checkpoint(path, weights_only=False)

    def _save_aside(self, trainer: Any, is_due: bool) -> None:
        if trainer.global_step == self._step_before:  # No checkpoint holds half-summed gradients.
            return
        self._must_stop = trainer.strategy.reduce_boolean_decision(bool(self._signal), all=False)
        if (is_due or self._must_stop) and not trainer.fast_dev_run:
            self._save(trainer, self._aside)
            self._is_aside = True

    def _keep_if_best(self, trainer: Any) -> None:
        metrics = {
            name: float(value)
            for name, value in trainer.callback_metrics.items()
            if name != "step" and not name.startswith("train/")
        }
        score = metrics[check_choice("objective", self._objective, metrics)]
        if trainer.strategy.broadcast(score > self.best_metrics.get(self._objective, -math.inf)):
            self.best_metrics = {**metrics, "step": trainer.global_step}
            self._jackknife = trainer.lightning_module._jackknife.get(self._objective, [])
            # Before last.ckpt: a kill between the two only repeats steps that rewrite this file.
            self._save(trainer, self._best)
        log_best(trainer.loggers, self.best_metrics)

    def _obey(self, number: int) -> None:
        """Act on a signal, now that the step is saved."""
        if not under_submitit() or number == signal.SIGINT:
            raise Interrupted(number)
        self._must_stop = False
        if self._signal == number:
            self._signal = 0
        if number != signal.SIGTERM and callable(handler := self._handlers.get(number)):
            handler(number, None)

    def _restore_handlers(self) -> None:
        while self._handlers:
            signal.signal(*self._handlers.popitem())
