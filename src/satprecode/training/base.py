"""The Lightning module that all ways to train a network share."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from typing import Any, ClassVar, Self

import torch
from lightning import LightningModule
from torch import Tensor

from satprecode._utils.checks import check_choice, check_flag, check_int, check_number
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.errors import InputError
from satprecode._utils.parallel import thread_pool
from satprecode._utils.seeding import seeded, torch_seed
from satprecode.fused import fused_kernels
from satprecode.fused.released import is_unchanged
from satprecode.fused.structure import has_hooks
from satprecode.io.checkpoints import HEADER_KEY, checkpoint_file
from satprecode.nn import Network
from satprecode.nn.running import apply_network
from satprecode.rates.amplifiers import transmit
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.system.precoders import Precoder
from satprecode.training import optimizer as recipes
from satprecode.training import record, scores, stored
from satprecode.training.batches import Batch, as_batches
from satprecode.training.hyperparameters import plain_entries
from satprecode.training.loaders import batches_begun
from satprecode.training.optimizer import LEARNING_RATE, SCHEDULE, Optimisation, Recipe
from satprecode.training.parts import sum_in_parts
from satprecode.training.scores import rate_scores, reference_sum_rate

_SEED_KEY = "step_seed"


class PrecodingModule(LightningModule):
    """A ``LightningModule`` that trains a network. A subclass gives `loss`.

    It logs ``train/loss``, and after each validation or test these, under ``val/`` or ``test/``:

    - ``loss``: the mean loss.
    - ``sum_rate``: the expected sum rate R_E, in bit/s/Hz.
    - ``ratio``: that over MS-JoCDWM's, on the same drops and the same fading.
    - ``rate``: K times the users' weighted α-fair mean rate, with the network's α.

    A batch is a `Batch`, a `CSI`, or a list of them for systems of several sizes. ``predict`` gives
    antenna weights.

    Args:
        network: from CSI to a precoder. It may come from ``torch.compile``.
        optimizer: ``muon`` for Muon on the hidden matrices and Adam on the rest, ``adam``, or a
            class or function that makes any optimiser from the parameters.
        learning_rate: at its peak. It goes to every optimiser that has not been given its own.
        schedule: ``trapezoid`` or ``cosine``, which warm up and then fall to 0 at the trainer's
            last step, or ``constant``.
        scheduler: in place of ``schedule``, a function that makes any scheduler from the optimiser.
            ``ReduceLROnPlateau`` steps after each validation, on ``val/rate`` if its mode is
            ``max`` and else on ``val/loss``.
        scheduler_interval: ``step`` or ``epoch``: how often any other ``scheduler`` steps.
        validation_draws: how often each validation or test drop's fading is drawn.
        compile: whether the loss goes through ``torch.compile``.

    Attributes:
        fairness: the α of ``val/rate``.
        provenance: plain values on the training, which go into every checkpoint.
        seed: the seed of any randomness within a step. None is PyTorch's seed when training starts,
            as set by ``lightning.seed_everything``.
    """

    needs_labels: ClassVar[bool] = False
    needs_areas: ClassVar[bool] = False
    _makes_its_network: bool
    _splits_batches: ClassVar[bool] = False
    _logs_more: ClassVar[bool] = False

    def __init_subclass__(cls, splits_batches: bool = False, logs_more: bool = True) -> None:
        """Each class declares these for itself, as a subclass may change any method.

        Args:
            splits_batches: whether its loss takes each drop alone, so that a batch may be cut up.
            logs_more: whether it may log validation metrics of its own.
        """
        super().__init_subclass__()
        cls._splits_batches = splits_batches
        cls._logs_more = logs_more

    def __init__(
        self,
        network: Network,
        optimizer: Recipe = "muon",
        learning_rate: float = LEARNING_RATE,
        schedule: str = SCHEDULE,
        *,
        scheduler: Recipe | None = None,
        scheduler_interval: str = "step",
        validation_draws: int = 128,
        compile: bool = False,
    ) -> None:
        super().__init__()
        check_flag("compile", compile)
        # A compiled network is unwrapped, so that the checkpoint has the plain one's keys.
        self._compiler = getattr(network, "dynamo_ctx", torch.compile if compile else None)
        self.network: Network = getattr(network, "_orig_mod", network)
        if not isinstance(self.network, Network):
            raise InputError(f"network must be a satprecode.nn.Network, not a {type(network)}")
        self._optimisation = Optimisation(optimizer, scheduler, scheduler_interval)
        unused = self._optimisation.replaced()
        self.save_hyperparameters(ignore=["network", "optimizer", "scheduler", *unused])
        shape = {"name": network.name, **network.arguments}
        self.save_hyperparameters({"network": shape, **self._optimisation.described()})
        # Noted now, because Lightning later removes those that it cannot pickle.
        self._lost = plain_entries(self.hparams)[1]

        self.learning_rate = check_number("learning_rate", learning_rate, 0, 10)
        self.schedule = check_choice("schedule", schedule, recipes.SCHEDULES)
        self._optimisation.refuse_replaced(self)
        self.validation_draws = check_int("validation_draws", validation_draws, 1)
        self.fairness = float(getattr(network, "fairness", 0.0))
        self.provenance: dict[str, Any] = {}
        self.seed: int | None = None
        self._step_seed = torch.initial_seed()
        self._parts = 1
        self._pool: Executor | None = None
        self._scored: dict[int, list[list[float]]] = defaultdict(list)
        self._remembered = scores.Remembered()

    @functools.wraps(__init__, assigned=())  # The class keeps the signature of its constructor.
    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        module = super().__new__(cls)
        given = (*args, *kwargs.values())
        module._makes_its_network = not any(isinstance(one, torch.nn.Module) for one in given)
        return module

    def forward(self, csi: CSI) -> Precoder:
        precoder: Precoder = self.network(Fleet.of(csi) if self.network.takes_fleets else csi)
        return precoder

    def precode(self, csi: CSI) -> Precoder:
        """The network's precoder as `satprecode.precode` runs it, without unserved users."""
        return self(csi) if self.network.takes_fleets else apply_network(self.network, csi)

    def loss(self, batch: Batch) -> Tensor:
        """One value for each drop."""
        raise NotImplementedError

    def _systems(self, batch: Any) -> list[Any]:
        """What a loader gave, as a list of what `loss` takes."""
        return as_batches(batch)

    @contextmanager
    def batch_in_parts(self, parts: int, workers: int) -> Iterator[None]:
        """Cut each batch into ``parts``, which up to ``workers`` threads differentiate at once.

        This applies only to the built-in losses, and in each step only to a network that is as
        released. Others may draw random numbers, couple the drops of a batch, or watch gradients.
        """
        self._parts = parts if self._splits_batches and not getattr(self, "fading_draws", 0) else 1
        helpers = min(self._parts, workers) - 1
        try:
            with thread_pool(helpers) if helpers else nullcontext() as self._pool:
                yield
        finally:
            self._parts = 1
            self._pool = None

    def _may_use_threads(self) -> bool:
        return (
            self._parts > 1
            and self._compiler is None
            and self.device.type == "cpu"
            and not torch.is_autocast_enabled("cpu")
            and not has_hooks(self)
            and is_unchanged(self.network)
        )

    @fused_kernels()
    def mean_loss(self, batch: Any) -> Tensor:
        """The number that a training step minimises, for any batch. It needs no Trainer."""
        parts = self._systems(batch)
        shares = [1 / len(parts)] * len(parts)  # Every system counts alike, whatever its drops.
        threaded = self._may_use_threads()
        if threaded and isinstance(batch, Batch):
            size = len(batch.csi)
            each = math.ceil(size / self._parts)
            parts = [batch.drops(slice(first, first + each)) for first in range(0, size, each)]
            shares = [len(part.csi) / size for part in parts]
        loss_of: Callable[[Any], Tensor] = (
            self._compiler(self.loss) if self._compiler else self.loss
        )

        def loss(index: int) -> Tensor:
            return loss_of(parts[index]).mean() * shares[index]

        if not threaded or len(parts) == 1:
            return torch.stack([loss(index) for index in range(len(parts))]).sum()
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        return sum_in_parts(loss, range(len(parts)), trained, self._pool)

    def setup(self, stage: str) -> None:
        recipes.check_precision(self.trainer.precision)
        self._step_seed = torch.initial_seed()
        self._scored.clear()

    def configure_optimizers(self) -> Any:
        return self._optimisation.configure(self)

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        # Lightning would step on a plateau by the clock, and not once for each validation.
        if not self._optimisation.waits_for_plateau(scheduler):
            super().lr_scheduler_step(scheduler, metric)

    def on_fit_start(self) -> None:
        record.begin_run(self.network, self.trainer)
        if self.trainer.checkpoint_callbacks:
            stored.warn_if_not_rebuilt(self.network)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        if batches_begun(self.trainer) <= record.BATCHES:
            record.add(self.network, self._record_of(batch))

    def _record_of(self, batch: Any) -> record.Record:
        return record.record_of_drops([system.csi for system in self._systems(batch)])

    def on_train_end(self) -> None:
        record.add(self.network, plain_entries(self.provenance)[0])

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        if self._trainer is None:
            return self.mean_loss(batch)
        with seeded(self._seed_of_this_step(), self.device):
            loss = self.mean_loss(batch)
        self._log_loss(loss)
        return loss

    @torch.compiler.disable
    def _seed_of_this_step(self) -> int:
        """A step's draws follow from its number, so that a resumed run repeats them."""
        seed = self._step_seed if self.seed is None else self.seed
        return torch_seed(seed, f"step/{self.global_rank}", batches_begun(self.trainer) - 1)

    @torch.compiler.disable  # It cannot trace `log`.
    def _log_loss(self, loss: Tensor) -> None:
        self.log("train/loss", loss, prog_bar=True)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.trainer.precision == "16-mixed":  # Its scaler skips a step that overflows.
            return
        gradients = [p.grad for p in self.parameters() if p.grad is not None]
        if is_known_anywhere(~torch.nn.utils.get_total_norm(gradients).isfinite()):
            raise InputError(
                f"training diverged at step {self.global_step}; lower model.learning_rate"
            )

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._add_scores(batch, dataloader_idx)

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._add_scores(batch, dataloader_idx)

    @fused_kernels()
    def predict_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Any:
        precoders = [self._predict(system) for system in self._systems(batch)]
        return precoders if type(batch) is list else precoders[0]

    @torch.compiler.disable
    def _predict(self, batch: Batch) -> Any:
        return transmit(batch.csi, self.precode(batch.csi), self.network.name)

    @torch.compiler.disable
    @fused_kernels()
    def _add_scores(self, batch: Any, loader: int) -> None:
        scored = self._scored[loader]
        for system in self._systems(batch):
            first = getattr(system, "first_drop", None)
            first = len(scored) if first is None else first
            with seeded(first, self.device):  # A loss that draws gets the same draws every time.
                scored.extend(scores.by_drop(self._scores(system, first)))

    def _scores(self, batch: Batch, first_drop: int) -> dict[str, Tensor]:
        """Each drop's ``loss``, ``rate``, ``sum_rate`` and ``reference``."""
        rates = self._rates(batch.csi, self.validation_draws, first_drop)
        return rates | {"loss": self.loss(batch)}

    def _rates(self, csi: CSI, draws: int, first_drop: int) -> dict[str, Tensor]:
        """The network's rates and MS-JoCDWM's, on the same fading."""
        rates = rate_scores(csi, self.precode(csi), self.fairness, draws, first_drop)
        return rates | {"reference": self._remembered(reference_sum_rate, csi, draws, first_drop)}

    def _metrics(self, means: dict[str, Tensor]) -> dict[str, Tensor]:
        """What is logged, from the means of `_scores`."""
        reference = means.pop("reference")
        return means | {"ratio": torch.where(reference > 0, means["sum_rate"] / reference, 0)}

    def on_validation_epoch_end(self) -> None:
        metrics = self._log_means("val")
        if metrics and self.trainer.state.fn == "fit" and not self.trainer.sanity_checking:
            for config in self.trainer.lr_scheduler_configs:
                scheduler: Any = config.scheduler
                if self._optimisation.waits_for_plateau(scheduler):
                    scheduler.step(metrics[0]["rate" if scheduler.mode == "max" else "loss"])

    def on_test_epoch_end(self) -> None:
        self._log_means("test")

    def _log_means(self, split: str) -> list[dict[str, Tensor]]:
        by_loader = [self._metrics(scores.means(one)) for one in self._scored.values()]
        for index, metrics in zip(self._scored, by_loader, strict=True):
            suffix = f"/dataloader_idx_{index}" if len(by_loader) > 1 else ""
            for name in ("rate", "sum_rate", "ratio", "loss"):
                options: Any = {"prog_bar": name == "ratio", "add_dataloader_idx": False}
                self.log(f"{split}/{name}{suffix}", metrics[name], sync_dist=True, **options)
        self._scored.clear()
        return by_loader

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if not self.trainer.checkpoint_callbacks:
            stored.warn_if_not_rebuilt(self.network)
        record.add(self.network, plain_entries(self.provenance)[0])
        settings = {**self.hparams, **self._optimisation.described()}
        stored.add_arguments(
            checkpoint, self.network, settings, self._lost, self._makes_its_network
        )
        checkpoint[_SEED_KEY] = self._step_seed

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.network.training_record = checkpoint.get(HEADER_KEY, {}).get("training", {})
        self._step_seed = checkpoint.get(_SEED_KEY, self._step_seed)

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *args: Any, **kwargs: Any) -> Self:
        """Rebuild the module, with its network and its hyperparameters. This runs no stored code.

        Args:
            checkpoint_path: a checkpoint, or a run folder for its best one.
            *args: as for Lightning's own method.
            **kwargs: the same, and arguments of the constructor in place of the stored ones. An
                ``optimizer`` or ``scheduler`` that was a function of your own must be given again
                if you train on.
        """
        if not hasattr(checkpoint_path, "read"):
            checkpoint_path = checkpoint_file(checkpoint_path)
        kwargs = stored.with_stored_network(cls, checkpoint_path, kwargs)
        unused = Optimisation(kwargs.get("optimizer", "muon"), kwargs.get("scheduler")).replaced()
        return super().load_from_checkpoint(checkpoint_path, *args, **unused | kwargs)
