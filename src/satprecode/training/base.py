"""The Lightning module that all ways to train a network share."""

import functools
from collections import defaultdict
from contextlib import AbstractContextManager
from typing import Any, ClassVar, Self

import torch
from lightning import LightningModule
from torch import Tensor

from satprecode._utils.checks import check_choice, check_flag, check_int, check_number
from satprecode._utils.errors import InputError
from satprecode._utils.seeding import seeded, torch_seed
from satprecode.criteria.names import NAMED, as_criterion, settings_of
from satprecode.fused import fused_kernels
from satprecode.io.checkpoints import HEADER_KEY
from satprecode.nn import Network
from satprecode.nn.running import apply_network
from satprecode.rates.amplifiers import transmit
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.system.precoders import Precoder
from satprecode.training import optimizer as recipes
from satprecode.training import record, scores, stored
from satprecode.training.batches import Batch, as_batches, copied, cut, on_a_copy
from satprecode.training.hyperparameters import Setting, plain_entries
from satprecode.training.loaders import batches_begun, global_order_seed, note_trainer
from satprecode.training.optimizer import LEARNING_RATE, SCHEDULE, Optimisation, Recipe
from satprecode.training.parts import Parts, sum_in_parts
from satprecode.training.scores import rate_scores, reference_sum_rate


class PrecodingModule(LightningModule):
    """A ``LightningModule`` that trains a network. A subclass gives `loss`.

    It logs ``train/loss``, and after each validation or test these, under ``val/`` or ``test/``:

    - ``loss``: the mean loss.
    - ``sum_rate``: the expected sum rate R_E, in bit/s/Hz.
    - ``ratio``: that over MS-JoCDWM's, on the same drops and the same fading.
    - ``rate``: K times the users' weighted α-fair mean rate, with the network's α.

    With a ``criterion``, ``value`` is its mean value, ``ratio`` its mean share of what ``pricing``
    reaches, and ``smoothed`` the negative of the loss.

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
        criterion: one of `satprecode.criteria` to train for, or its name.

    Attributes:
        fairness: the α of ``val/rate``.
        provenance: plain values on the training, which go into every checkpoint.
        seed: the seed of any randomness within a step. None is PyTorch's seed when training starts,
            as set by ``lightning.seed_everything``.
    """

    needs_labels: ClassVar[bool] = False
    needs_areas: ClassVar[bool] = False
    learning_rate = Setting(check_number, 0, 10)
    schedule = Setting(check_choice, recipes.SCHEDULES)
    validation_draws = Setting(check_int, 1)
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
        criterion: Any = None,
    ) -> None:
        super().__init__()
        check_flag("compile", compile)
        # A compiled network is unwrapped, so that the checkpoint has the plain one's keys.
        self._compiler = getattr(network, "dynamo_ctx", torch.compile if compile else None)
        self.network: Network = getattr(network, "_orig_mod", network)
        if not isinstance(self.network, Network):
            raise InputError(f"network must be a satprecode.nn.Network, not a {type(network)}")
        self._optimisation = Optimisation(optimizer, scheduler, scheduler_interval)
        unused = ["network", "optimizer", "scheduler", "criterion", *self._optimisation.replaced()]
        self.save_hyperparameters(ignore=unused)
        shape = {"name": network.name, **network.arguments}
        self.save_hyperparameters({"network": shape, **self._optimisation.described()})
        # Noted now, because Lightning later removes those that it cannot pickle.
        self._lost = plain_entries(self.hparams)[1]
        self.criterion = None if criterion is None else as_criterion(criterion)
        if self.criterion and type(self.criterion) in NAMED.values():
            self.save_hyperparameters({"criterion": settings_of(self.criterion)})
        elif self.criterion:
            self._lost.append("criterion")

        self.learning_rate = learning_rate
        self.schedule = schedule
        self._optimisation.refuse_replaced(self)
        self.validation_draws = validation_draws
        self.fairness = float(getattr(network, "fairness", 0.0))
        self.provenance: dict[str, Any] = {}
        self.seed: int | None = None
        self._step_seed = torch.initial_seed()
        self._order_seed = 0
        self._parts = Parts()
        self._jackknife: dict[str, list[float]] = {}
        self._scored: dict[int, list[list[float]]] = defaultdict(list)
        self._remembered = scores.Remembered()

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        module = super().__new__(cls)
        given = (*args, *kwargs.values())
        module._makes_its_network = not any(isinstance(one, torch.nn.Module) for one in given)
        return module

    functools.update_wrapper(__new__, __init__, assigned=())  # For the class's signature

    def forward(self, csi: CSI) -> Precoder:
        if self.criterion and self.network.takes_criteria:
            return self.network(csi, criterion=self.criterion)
        return self.network(Fleet.of(csi) if self.network.takes_fleets else csi)

    def precode(self, csi: CSI) -> Precoder:
        """The network's precoder as `satprecode.precode` runs it, without unserved users."""
        return self(csi) if self.network.takes_fleets else apply_network(self.network, csi)

    def loss(self, batch: Batch) -> Tensor:
        """One value for each drop."""
        raise NotImplementedError

    def _systems(self, batch: Any) -> list[Any]:
        """What a loader gave, as a list of what `loss` takes."""
        return as_batches(batch)

    def batch_in_parts(self, parts: int, workers: int) -> AbstractContextManager[None]:
        """Cut each batch into ``parts``, which up to ``workers`` threads differentiate at once.

        This applies only to the built-in losses, and in each step only to a network that is as
        released. Others may draw random numbers, couple the drops of a batch, or watch gradients.
        """
        may_split = self._splits_batches and not getattr(self, "fading_draws", 0)
        return self._parts.running(parts if may_split else 1, workers)

    @fused_kernels()
    def mean_loss(self, batch: Any) -> Tensor:
        """The number that a training step minimises, for any batch. It needs no Trainer."""
        parts = self._systems(batch)
        shares = [1 / len(parts)] * len(parts)  # Every system counts alike, whatever its drops.
        threaded = self._compiler is None and self._parts.apply_to(self)
        if threaded and isinstance(batch, Batch) and not self.needs_areas:
            parts = cut(batch, self._parts.count)
            shares = [len(part.csi) / len(batch.csi) for part in parts]
        loss_of = self._compiler(self.loss) if self._compiler else self.loss

        def loss(index: int) -> Tensor:
            return loss_of(copied(parts[index])).mean() * shares[index]

        if not threaded or len(parts) == 1:
            return torch.stack([loss(index) for index in range(len(parts))]).sum()
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        return sum_in_parts(loss, range(len(parts)), trained, self._parts.pool)

    def setup(self, stage: str) -> None:
        recipes.check_precision(self.trainer.precision)
        self._step_seed = torch.initial_seed()
        self._order_seed = global_order_seed()
        self._scored.clear()
        note_trainer(self.trainer)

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
        self._optimisation.follow_rate(self)
        if batches_begun(self.trainer) <= record.BATCHES:
            record.add(self.network, self._record_of(batch))

    def _record_of(self, batch: Any) -> record.Record:
        drops = [system.csi for system in self._systems(batch)]
        problems = record.record_of_problems([self.criterion], drops, self.network)
        return record.record_of_drops(drops) | problems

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
        recipes.let_search_go_on(self.trainer, loss)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.trainer.precision != "16-mixed":  # Its scaler skips a step that overflows.
            recipes.check_gradients(self)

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
        return transmit(*on_a_copy(self.precode, batch.csi), self.network.name)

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
        return rates | {"loss": self.loss(copied(batch))}

    def _rates(self, csi: CSI, draws: int, first_drop: int) -> dict[str, Tensor]:
        """The network's rates and MS-JoCDWM's, on the same fading."""
        csi, precoder = on_a_copy(self.precode, csi)
        rates = rate_scores(csi, precoder, self.fairness, draws, first_drop)
        if self.criterion:
            value = self.criterion.value(csi, transmit(csi, precoder))
            rates |= scores.against_pricing(value, self._remembered, csi, self.criterion)
        return rates | {"reference": self._remembered(reference_sum_rate, csi, draws, first_drop)}

    def _metrics(self, means: dict[str, Tensor]) -> dict[str, Tensor]:
        """What is logged, from the means of `_scores`."""
        reference = means.pop("reference")
        return means | {"ratio": torch.where(reference > 0, means["sum_rate"] / reference, 0)}

    def on_validation_epoch_end(self) -> None:
        metrics = self._log_means("val")
        if metrics and self.trainer.state.fn == "fit" and not self.trainer.sanity_checking:
            self._optimisation.step_on_plateau(self.trainer, metrics[0])

    def on_test_epoch_end(self) -> None:
        self._log_means("test")

    def _log_means(self, split: str) -> list[dict[str, Tensor]]:
        """Log each loader's metrics, and return them."""
        by_loader = []
        for index, drops in self._scored.items():
            suffix = f"/dataloader_idx_{index}" if len(self._scored) > 1 else ""
            metrics = scores.under_criterion(self._metrics(scores.means(drops)))
            by_loader.append(self._keep_jackknife(metrics, f"{split}/"))
            for name in metrics:
                options: Any = {"prog_bar": name == "ratio", "add_dataloader_idx": False}
                self.log(f"{split}/{name}{suffix}", by_loader[-1][name], sync_dist=True, **options)
        self._scored.clear()
        return by_loader

    def _keep_jackknife(self, metrics: dict[str, Tensor], prefix: str = "") -> dict[str, Tensor]:
        """Keep the metrics with each drop left out, and return those over all the drops."""
        self._jackknife |= {prefix + name: v.flatten()[1:].tolist() for name, v in metrics.items()}
        return {name: values.flatten()[0] for name, values in metrics.items()}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self.global_step and self.trainer.state.status == "running":
            self._optimisation.follow_rate(self)
        if not self.trainer.checkpoint_callbacks:
            stored.warn_if_not_rebuilt(self.network)
        record.add(self.network, plain_entries(self.provenance)[0])
        checkpoint.update(step_seed=self._step_seed, order_seed=self._order_seed)
        stored.complete(checkpoint, self)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored.warn_if_another(self.network, checkpoint)
        self.network.training_record = checkpoint.get(HEADER_KEY, {}).get("training", {})
        self._step_seed = checkpoint.get("step_seed", self._step_seed)
        self._order_seed = checkpoint.get("order_seed", self._order_seed)
        rate = checkpoint.get(self.CHECKPOINT_HYPER_PARAMS_KEY, {}).get("learning_rate")
        is_resuming = self._trainer is not None and self._trainer.state.fn == "fit"
        if is_resuming and None not in (rate, self.hparams.get("learning_rate")):
            self.hparams["learning_rate"] = rate  # The optimiser goes on at the stored one.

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
        return stored.load_module(
            cls, super().load_from_checkpoint, checkpoint_path, *args, **kwargs
        )
