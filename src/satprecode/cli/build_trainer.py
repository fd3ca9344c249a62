"""The Trainer of a training config. Each of its arguments is honoured, or refused by name."""

import contextlib
import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.callbacks import LambdaCallback, ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins import CheckpointIO
from lightning.pytorch.plugins.environments import ClusterEnvironment
from lightning.pytorch.utilities import rank_zero_only
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from satprecode._utils.checks import check_int, check_number
from satprecode._utils.errors import InputError
from satprecode.cli.build import Config, as_list, build
from satprecode.training.checkpoints import AtomicCheckpointIO
from satprecode.training.monitor import QuietProgressBar
from satprecode.training.optimizer import check_precision
from satprecode.training.slurm import cluster_environment

_NO_MPS = "trainer.accelerator: MPS has no float64, which the precoders need; use cpu"
_NO_TEST_LOOP = "a run ends with a study, and not with that loop; set data.test_drops"
# Arguments that must keep Lightning's default, and why.
_FIXED = {
    "enable_checkpointing": (True, "a run needs its checkpoints to resume and for its report"),
    "barebones": (False, "a run needs its checkpoints and its metrics"),
    "model_registry": (None, "a run's checkpoints go to its folder, and with logger=wandb to W&B"),
    "use_distributed_sampler": (True, "each rank always draws its own drops"),
    "limit_test_batches": (None, _NO_TEST_LOOP),
    "limit_predict_batches": (None, _NO_TEST_LOOP),
    "inference_mode": (True, "it applies only to loops that a run does not use"),
}
# Lightning's complaints about settings that come as a plain ValueError or RuntimeError.
_COMPLAINTS = ("`val_check_interval`", "Early stopping conditioned on")
# Advice that does not apply to a run of ours.
_NOISE = (
    ".*LeafSpec.*",
    ".*does not have many workers.*",
    ".*is smaller than the logging interval.*",
)


def _check(settings: Mapping[str, Any]) -> None:
    for name, (default, reason) in _FIXED.items():
        if settings.get(name) not in (None, default):
            raise InputError(f"trainer.{name} cannot be changed: {reason}")
    if settings.get("max_epochs") in (None, -1):
        check_int("trainer.max_steps", settings["max_steps"], 1)
    else:
        check_int("trainer.max_epochs", settings["max_epochs"], 1)
    for name in ("log_every_n_steps", "num_nodes"):
        check_int(f"trainer.{name}", settings[name], 1)
    check_int("trainer.accumulate_grad_batches", settings.get("accumulate_grad_batches", 1), 1)
    if settings["gradient_clip_val"] is not None:
        check_number("trainer.gradient_clip_val", settings["gradient_clip_val"], 0)
    if settings["accelerator"] == "mps":
        raise InputError(_NO_MPS)
    if any(word in str(settings["strategy"]) for word in ("spawn", "fork", "notebook")):
        raise InputError("trainer.strategy: of the DDP strategies, only ddp is supported")


def _objects(name: str, node: Any, kind: type) -> list[Any]:
    """One section with a ``_target_``, a list of them, or a section of them by name."""
    if isinstance(node, Mapping) and "_target_" not in node:
        node = [one for one in node.values() if one is not None]
    objects = [build(f"trainer.{name}", one) for one in as_list(f"trainer.{name}", node)]
    for one in objects:
        if not isinstance(one, kind):
            raise InputError(f"trainer.{name}: a {type(one).__name__} is no {kind.__name__}")
    return objects


def _when_to_validate(config: Config) -> dict[str, Any]:
    """Lightning counts batches, and does so across epochs only if told to."""
    settings = config["trainer"]
    if "check_val_every_n_epoch" in settings:
        return {}
    if "val_check_interval" in settings:
        is_share_of_epoch = isinstance(settings["val_check_interval"], float | None)
        return {} if is_share_of_epoch else {"check_val_every_n_epoch": None}
    steps = check_int("validation.every_n_steps", config["validation"]["every_n_steps"], 1)
    batches = steps * settings.get("accumulate_grad_batches", 1)
    return {"val_check_interval": batches, "check_val_every_n_epoch": None}


def _further_callbacks(config: Config) -> list[Callback]:
    """The user's callbacks, the progress bar, and what holds the run to its ``threads``."""
    settings = config["trainer"]
    callbacks = _objects("callbacks", settings.get("callbacks"), Callback)
    has_bar = any(isinstance(one, ProgressBar) for one in callbacks)
    if not has_bar and settings.get("enable_progress_bar") is not False:
        callbacks.append(QuietProgressBar())
    if config["threads"] is not None:
        threads = check_int("threads", config["threads"], 1, 1024)
        # Lightning sets its own number when it starts the ranks, which is before this hook.
        callbacks.append(LambdaCallback(setup=lambda *_, **__: torch.set_num_threads(threads)))
    return callbacks


def build_trainer(
    config: Config, callbacks: Sequence[Callback], logger: Logger, folder: Path
) -> Trainer:
    """The config's own callbacks, loggers and plugins join those of the run."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for message in _NOISE:
        warnings.filterwarnings("ignore", message)
    settings = dict(config["trainer"])
    _check(settings)
    further = _further_callbacks(config)
    loggers = [logger, *_objects("logger", settings.get("logger"), Logger)]
    plugins = _objects("plugins", settings.get("plugins"), object)
    if any(isinstance(one, CheckpointIO) for one in plugins):
        raise InputError("trainer.plugins cannot hold a CheckpointIO: a run writes its own files")
    defaults = {
        "max_epochs": -1,
        "max_steps": -1,
        "num_sanity_val_steps": 0,
        "enable_model_summary": False,
        "enable_autolog_hparams": False,  # The loggers get the whole config.
        "default_root_dir": str(folder),
    }
    for name in ("callbacks", "logger", "plugins"):
        settings.pop(name, None)
    given = {name: v for name, v in settings.items() if v is not None or name not in defaults}
    node = {"_target_": "lightning.Trainer", **_when_to_validate(config), **given}
    factory = build("trainer", node, _partial_=True)
    defaults = {name: value for name, value in defaults.items() if name not in given}
    defaults["logger"] = loggers

    def make(ranks: int) -> Trainer:
        has_environment = any(isinstance(one, ClusterEnvironment) for one in plugins)
        environment = None if has_environment else cluster_environment(ranks)
        ours = [AtomicCheckpointIO(), *filter(None, [environment])]
        try:
            return factory(plugins=[*ours, *plugins], callbacks=[*further, *callbacks], **defaults)
        except Exception as error:  # Lightning has four kinds for a wrong argument.
            raise InputError(f"trainer: {error}") from None

    # Only a trainer can tell how many devices "auto" or -1 are.
    trainer = make(1)
    if (ranks := trainer.num_devices * trainer.num_nodes) > 1:
        trainer = make(ranks)
    else:
        rank_zero_only.rank = 0  # type: ignore[attr-defined]  # Lightning took it from SLURM_PROCID.
    # The run's own come last, so that they see whether another has asked for a stop.
    trainer.callbacks.sort(key=lambda one: one in callbacks)  # type: ignore[attr-defined]
    check_precision(trainer.precision)
    if isinstance(trainer.accelerator, MPSAccelerator):
        raise InputError(_NO_MPS)
    return trainer


@contextlib.contextmanager
def complaints_in_one_line() -> Iterator[None]:
    """Lightning checks some arguments only when it has the loaders, or the first metrics."""
    try:
        yield
    except (MisconfigurationException, ValueError, RuntimeError) as error:
        text = str(error).strip()
        if isinstance(error, MisconfigurationException) or text.startswith(_COMPLAINTS):
            raise InputError(f"trainer: {text}") from None
        raise
