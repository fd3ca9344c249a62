"""How a module's weights are updated: the optimiser, its schedule and its precision."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import torch
from lightning import LightningModule, Trainer
from torch.optim import Optimizer, lr_scheduler

from satprecode._utils.checks import check_choice
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.errors import InputError, warn
from satprecode.training.hyperparameters import plain_entries
from satprecode.training.muon import MuonWithAdam

# A name, a function that makes one, or what `_describe` gave for such a function.
Recipe = str | Callable[..., Any] | Mapping[str, Any]

LEARNING_RATE = 5e-3
SCHEDULE = "trapezoid"
SCHEDULES = ("trapezoid", "cosine", "constant")
_WHY_REPLACED = {
    "learning_rate": "the optimizer sets its own, as any function does; give the optimizer's "
    "class, or set its rate there",
    "schedule": "the scheduler takes its place",
}
_WARM_UP_SHARE = 0.05
_DECAY_SHARE = 0.7
# The classes that a checkpoint may name. It can have nothing else imported or called.
_PYTORCH_CLASSES = {
    f"{module.__name__}.{name}": kind
    for module in (torch.optim, lr_scheduler)
    for name, kind in vars(module).items()
    if isinstance(kind, type) and issubclass(kind, Optimizer | lr_scheduler.LRScheduler)
}


def check_precision(precision: object) -> None:
    """Refuse a precision that would convert the drops too."""
    if str(precision).endswith("-true") and precision != "32-true":
        raise InputError(
            f"trainer.precision must be 32-true, bf16-mixed or 16-mixed, not {precision}: the "
            "networks' weights stay in float32 and the precoders in float64"
        )


def _rate_searches(trainer: Any) -> list[Any]:
    """The callback that Lightning's learning rate finder has in place while it searches."""
    return [one for one in trainer.callbacks if hasattr(one, "early_stop_threshold")]


def let_search_go_on(trainer: Trainer, loss: torch.Tensor) -> None:
    """The finder stops at a multiple of the best loss, which every negative loss exceeds."""
    for search in _rate_searches(trainer):
        if loss < 0:
            search.early_stop_threshold = None


def check_gradients(module: LightningModule) -> None:
    """Refuse a step that would make the weights NaN. It only ends a search for the rate."""
    gradients = [p.grad for p in module.parameters() if p.grad is not None]
    if is_known_anywhere(~torch.nn.utils.get_total_norm(gradients).isfinite()):
        if not _rate_searches(module.trainer):
            raise InputError(
                f"training diverged at step {module.global_step}; lower model.learning_rate"
            )
        module.trainer.should_stop = True


def _check(name: str, recipe: Any) -> None:
    """Refuse what cannot make an optimiser or a scheduler."""
    if name == "optimizer" and isinstance(recipe, str):
        check_choice(name, recipe, ["muon", "adam"])
    elif not callable(recipe) and not (isinstance(recipe, Mapping) and "_target_" in recipe):
        raise InputError(
            f"{name} must be a class or a function that makes one, not a {type(recipe).__name__}"
        )
    elif isinstance(recipe, functools.partial):
        # The first argument comes later, and so may an optimiser's learning rate.
        signature = inspect.signature(recipe.func)
        bind = signature.bind_partial if name == "optimizer" else signature.bind
        try:
            bind(*recipe.args, None, **recipe.keywords)
        except TypeError as error:
            raise InputError(f"{name}: {error}") from None


def _describe(recipe: Recipe | None) -> Any:
    """A recipe in plain values. Only a class of PyTorch's can be made again from them."""
    if not callable(recipe):
        return recipe
    function = getattr(recipe, "func", recipe)
    keywords, lost = plain_entries(getattr(recipe, "keywords", {}))
    for name, kind in _PYTORCH_CLASSES.items():
        if kind is function and not lost and not getattr(recipe, "args", ()):
            return {"_target_": name, **keywords}
    return {"_target_": getattr(function, "__qualname__", type(function).__name__), **keywords}


def _made(name: str, recipe: Any, kind: type, first: Any, **options: Any) -> Any:
    if not callable(recipe):
        options = {**recipe, **options}
        target = options.pop("_target_")
        if target not in _PYTORCH_CLASSES:
            raise InputError(
                f"the {name} {target} is code, which a checkpoint does not hold; to train on, pass "
                f"{name}= to load_from_checkpoint"
            )
        recipe = _PYTORCH_CLASSES[target]
    try:
        made = recipe(first, **options)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {error}") from error
    if not isinstance(made, kind):
        raise InputError(f"{name} made a {type(made).__name__}, and not a {kind.__name__}")
    return made


def _sets_its_own_rate(optimizer: Recipe) -> bool:
    """Whether an optimiser's recipe holds a learning rate, or at least takes none."""
    if isinstance(optimizer, str):
        return False
    if not callable(optimizer):
        return "lr" in optimizer or optimizer["_target_"] not in _PYTORCH_CLASSES
    parameters = inspect.signature(optimizer).parameters
    return "lr" in getattr(optimizer, "keywords", {}) or "lr" not in parameters


@dataclasses.dataclass
class Optimisation:
    """A module's ``optimizer``, ``scheduler`` and ``scheduler_interval``."""

    optimizer: Recipe
    scheduler: Recipe | None
    interval: str = "step"
    rate_in_use: float | None = None

    def __post_init__(self) -> None:
        _check("optimizer", self.optimizer)
        check_choice("scheduler_interval", self.interval, ["step", "epoch"])
        if self.scheduler is not None:
            _check("scheduler", self.scheduler)
        elif self.interval != "step":
            raise InputError("scheduler_interval would have no effect without a scheduler")

    def replaced(self) -> dict[str, Any]:
        """The module's arguments whose place these take, with their defaults."""
        rate = {"learning_rate": LEARNING_RATE} if _sets_its_own_rate(self.optimizer) else {}
        return rate if self.scheduler is None else rate | {"schedule": SCHEDULE}

    def refuse_replaced(self, module: LightningModule) -> None:
        for name, default in self.replaced().items():
            if getattr(module, name) != default:
                raise InputError(f"{name} would have no effect: {_WHY_REPLACED[name]}")

    def described(self) -> dict[str, Any]:
        return {"optimizer": _describe(self.optimizer), "scheduler": _describe(self.scheduler)}

    def configure(self, module: Any) -> dict[str, Any]:
        """What Lightning wants of ``configure_optimizers``."""
        self.refuse_replaced(module)  # Lightning's tuner may have set the learning rate since.
        self.rate_in_use = module.learning_rate
        trainer = module.trainer
        recipe = torch.optim.Adam if self.optimizer == "adam" else self.optimizer
        if recipe == "muon":  # In mixed precision, a fused step would unscale the gradients again.
            recipe = functools.partial(MuonWithAdam, fused=not trainer.precision.endswith("mixed"))
        rate = {} if _sets_its_own_rate(recipe) else {"lr": module.learning_rate}
        optimizer = _made("optimizer", recipe, Optimizer, module.parameters(), **rate)
        if self.scheduler is None:
            scheduler = _schedule(module.schedule, optimizer, trainer)
        else:
            scheduler = _made("scheduler", self.scheduler, lr_scheduler.LRScheduler, optimizer)
        if self.waits_for_plateau(scheduler) and not trainer.enable_validation:
            raise InputError("the scheduler ReduceLROnPlateau needs validation drops")
        # Lightning insists on a monitor for a plateau, though the module steps that scheduler.
        config = {"scheduler": scheduler, "interval": self.interval, "monitor": "train/loss"}
        return {"optimizer": optimizer, "lr_scheduler": config}

    def follow_rate(self, module: Any) -> None:
        """Make the optimiser again for a learning rate that was set since, as by the finder."""
        if self.rate_in_use in (None, module.learning_rate):
            return
        if module.global_step == 0:
            module.trainer.strategy.setup_optimizers(module.trainer)
        else:
            module.learning_rate = self.rate_in_use
            warn("learning_rate cannot change once a run has begun; a scheduler does that")

    def step_on_plateau(self, trainer: Trainer, metrics: Mapping[str, Any]) -> None:
        for config in trainer.lr_scheduler_configs:
            scheduler: Any = config.scheduler
            if self.waits_for_plateau(scheduler):
                scheduler.step(metrics["rate" if scheduler.mode == "max" else "loss"])

    def waits_for_plateau(self, scheduler: Any) -> bool:
        """Whether this is our recipe's scheduler, and steps once for each validation."""
        return self.scheduler is not None and isinstance(scheduler, lr_scheduler.ReduceLROnPlateau)


def _schedule(name: str, optimizer: Optimizer, trainer: Trainer) -> lr_scheduler.LRScheduler:
    """One of `SCHEDULES`, over all the steps that the trainer will take."""
    if name == "constant":
        return lr_scheduler.LambdaLR(optimizer, lambda step: 1.0)
    steps = trainer.estimated_stepping_batches
    if not 0 <= steps < math.inf:
        raise InputError(
            f"the schedule {name} needs the length of the run: give the trainer max_steps, or "
            "choose the schedule constant"
        )
    steps = max(steps, 1)

    def factor(step: int) -> float:
        left = max(1 - step / steps, 0)
        decay = left / _DECAY_SHARE if name == "trapezoid" else math.sin(math.pi * left / 2) ** 2
        return min((step + 1) / (_WARM_UP_SHARE * steps), 1, decay)

    return lr_scheduler.LambdaLR(optimizer, factor)
