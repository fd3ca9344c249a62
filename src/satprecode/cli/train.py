"""The training job."""

import contextlib
import json
import os
import secrets
import shlex
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from lightning import Trainer
from omegaconf import DictConfig

from satprecode._utils.checks import check_int
from satprecode._utils.errors import InputError, Interrupted, raise_interrupted
from satprecode._utils.parallel import core_count, torch_threads
from satprecode.cli import build_training as parts
from satprecode.cli.build import Config, build_source
from satprecode.cli.build_trainer import build_trainer, complaints_in_one_line
from satprecode.cli.final_report import FinalReport
from satprecode.cli.hydra_app import pasteable
from satprecode.cli.run_folder import RunFolder, command_line, flatten
from satprecode.evaluation.tables import format_results
from satprecode.io.checkpoints import read_archive
from satprecode.io.disk import write_text
from satprecode.kernels.library import active_path
from satprecode.training import slurm as cluster
from satprecode.training.checkpoints import Checkpoints
from satprecode.training.metrics_file import MetricsFile
from satprecode.training.monitor import Monitor
from satprecode.training.wandb_runs import wandb_mode, wandb_run

# Lightning starts the other ranks with the folder that Hydra made, which a requeued run has left.
_FOLDER_VARIABLE = "SATPRECODE_RUN_FOLDER"


def _find_run(composed: DictConfig, folder: Path) -> tuple[RunFolder, Config, dict[str, Any]]:
    """The run to start or to continue, with its config and its record."""
    hydra = HydraConfig.get()
    overrides = list(hydra.overrides.task)
    multirun = hydra.mode == RunMode.MULTIRUN
    if os.environ.get("LOCAL_RANK", "0") != "0":
        folder = Path(os.environ.get(_FOLDER_VARIABLE, folder))
    config = parts.training_config(composed, overrides)
    run = RunFolder(folder)
    if config["resume"] is not None:
        run = RunFolder(Path(str(config["resume"])).expanduser().absolute())
        return run, run.resumed_config(config, overrides), run.record()
    if config["init"] is not None:
        parts.adopt_initial_network(config, overrides)
    if run.started:
        return run, run.same_run_config(config, overrides), run.record()
    alone = config["trainer"]["devices"] == config["trainer"]["num_nodes"] == 1
    task = cluster.slurm_task(alone)
    named = multirun or any(one.startswith("hydra.run.dir=") for one in hydra.overrides.hydra)
    is_requeued = not named and cluster.was_requeued()
    if task and is_requeued and (earlier := run.earlier_run(task, config, overrides)):
        return earlier, earlier.same_run_config(config, overrides), earlier.record()
    record = {
        # A sweep's agent names the run that it expects.
        "id": (not multirun and os.environ.get("WANDB_RUN_ID")) or secrets.token_hex(4),
        "overrides": overrides,
        "choices": {k: v for k, v in hydra.runtime.choices.items() if not k.startswith("hydra/")},
        "kernels": active_path(),
        "slurm_task": task,
    }
    return run, config, record


@contextlib.contextmanager
def _requeuing(first_rank: bool) -> Iterator[None]:
    """In a plain SLURM job, stop when SLURM warns of the time limit, and ask to run again."""
    number = None if cluster.under_submitit() else cluster.requeue_signal()
    if number is None:
        yield
        return
    before = signal.signal(number, raise_interrupted)
    try:
        yield
    except Interrupted as stop:
        if first_rank and stop.signal_number == number:
            cluster.requeue()
        raise
    finally:
        signal.signal(number, before)


@contextlib.contextmanager
def _as_first_rank(
    run: RunFolder, config: Config, record: dict[str, Any], trainer: Trainer
) -> Iterator[None]:
    """Hold the run's folder and its W&B run, and say how to go on after a signal."""
    with run.claim(config, record), contextlib.ExitStack() as stack:
        os.environ[_FOLDER_VARIABLE] = str(run.path.absolute())
        stack.callback(os.environ.pop, _FOLDER_VARIABLE)
        for logger in trainer.loggers:
            logger.log_hyperparams(flatten(config))
        if config["logger"]["wandb"] and not config["trainer"].get("fast_dev_run"):
            session = wandb_run(config["logger"], flatten(config), run.path, str(record["id"]))
            trainer.loggers = [*trainer.loggers, stack.enter_context(session)]
        try:
            yield
        except Interrupted:
            command = f"satprecode train {pasteable('resume', run.path)}"
            print(f"Stopped. Continue with: {command}", file=sys.stderr)
            raise


def _summary(run: RunFolder, best: dict[str, float], objective: str) -> str:
    name = "val/ratio" if objective == "val/rate" else objective
    score = f"{name} {best[name]:.4f}" if name in best else "not validated"
    return (
        f"Best checkpoint  {shlex.quote(str(run.best))} (step {best['step']}, {score})\n"
        f"Metrics          {shlex.quote(str(run.metrics))}\n"
        f"Report           {shlex.quote(str(run.report))}\n"
        f"Next             satprecode evaluate {pasteable('checkpoint', run.best)}"
    )


def job(composed: DictConfig, folder: Path) -> float | None:
    """Train, or continue to. Returns the best ``objective``, which Hydra's sweepers maximise."""
    run, config, record = _find_run(composed, folder)
    resumed_step = read_archive(run.last)["global_step"] if run.last.exists() else 0
    objective = parts.objective_of(config)

    # Everything is built, and so checked, before any work.
    source = build_source(config)
    module = parts.build_module(config)
    data = parts.build_data(config, source, module)
    report = FinalReport(config, data, module.needs_areas)
    sizes = parts.build_scalability(config, data)
    parts.check_objective(config, module, sizes)
    checkpoints = Checkpoints(run.best, run.last, objective, **config["checkpoints"])
    callbacks = [Monitor(), *filter(None, [sizes]), checkpoints]
    trainer = build_trainer(config, callbacks, MetricsFile(run.metrics, resumed_step), run.path)
    if HydraConfig.get().mode == RunMode.MULTIRUN and trainer.num_devices * trainer.num_nodes > 1:
        raise InputError(
            "multirun with DDP would repeat the sweep on every rank: use one device a trial"
        )
    if config["logger"].get("mode") is not None:
        wandb_mode(config["logger"]["mode"])
    if config["init"] is not None and not resumed_step:
        parts.load_initial_weights(module, config["init"])
    batch_parts = check_int("batch_parts", config.get("batch_parts", 1), 1, 1024)
    module.provenance = {"command": command_line(record["overrides"])}
    record.setdefault("objective", objective)
    record.setdefault("validation", parts.validation_digest(config, module, data))

    with contextlib.ExitStack() as stack:
        stack.enter_context(torch_threads(config["threads"]))
        stack.enter_context(_requeuing(trainer.is_global_zero))
        stack.enter_context(module.batch_in_parts(batch_parts, config["workers"] or core_count()))
        if trainer.is_global_zero:
            stack.enter_context(_as_first_rank(run, config, record, trainer))
            since = f", from step {resumed_step}" if resumed_step else ""
            print(f"Run folder: {run.path}{since}", flush=True)
        else:  # Lightning kills rank 0 when another rank exits with a failure.
            stack.enter_context(contextlib.suppress(Interrupted))
        data.setup("fit")  # The labels are made before DDP starts, whose ranks would time out.
        with complaints_in_one_line():
            trainer.fit(module, datamodule=data, ckpt_path=run.last if resumed_step else None)
        if not trainer.is_global_zero or config["trainer"].get("fast_dev_run"):
            return None
        best = checkpoints.best_metrics
        if not trainer.global_step:
            raise InputError(
                "training stopped before its first step; see trainer.max_time and "
                "trainer.limit_train_batches"
            )
        results = report.write(run, trainer, int(best["step"]))
        write_text(run.summary, json.dumps(best, indent=1) + "\n")
        print(f"\n{format_results(results)}\n\n{_summary(run, best, objective)}")
        return best.get(objective)
    return None
