"""Where metrics go: always a CSV file, and Weights & Biases on request."""

import csv
import netrc
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

import pandas as pd
from lightning import Trainer
from lightning.pytorch.loggers import Logger, WandbLogger
from lightning.pytorch.utilities import rank_zero_only

from satprecode.checks import check_choice
from satprecode.io.tables import from_text, write_table
from satprecode.io.text import read_text


class MetricsFile(Logger):
    """``metrics.csv``, a row per step. It is replaced whole, so a kill cannot tear it.

    Lightning's CSV logger would delete the rows of the run that is being resumed. Here they stay,
    up to ``resumed_step``.
    """

    def __init__(self, path: Path, resumed_step: int) -> None:
        super().__init__()
        self._path = path
        self._rows: dict[int, dict[str, float]] = {}
        if resumed_step and path.exists():
            for row in csv.DictReader(read_text(path).content.splitlines()):
                if (step := int(row.pop("step"))) <= resumed_step:
                    self._rows[step] = {from_text(k): float(v) for k, v in row.items() if v}

    @property
    def name(self) -> str:
        return "metrics"

    @property
    def version(self) -> int:
        return 1

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run folder's ``config.yaml`` has them."""

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self._rows.setdefault(step or 0, {}).update({k: float(v) for k, v in metrics.items()})
        names = list(dict.fromkeys(name for row in self._rows.values() for name in row))
        rows = ([at, *(row.get(n, "") for n in names)] for at, row in sorted(self._rows.items()))
        write_table(self._path, ["step", *names], rows)


def log_metrics(trainer: Trainer, metrics: Mapping[str, float]) -> None:
    """Log at the number of steps done, which unlike Lightning's own count is exact on resuming."""
    for logger in trainer.loggers:
        logger.log_metrics(dict(metrics), step=trainer.global_step)


def _has_wandb_key() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    for file in filter(
        None, (os.environ.get("NETRC"), Path.home() / ".netrc", Path.home() / "_netrc")
    ):
        try:
            return host in netrc.netrc(str(file)).hosts
        except (OSError, netrc.NetrcParseError):
            continue
    return False


def wandb_mode(requested: str | None) -> str:
    """The config's mode, else WANDB_MODE, else online; but offline wherever there is no key."""
    if requested is not None:
        check_choice("logger.mode", requested, ["online", "offline", "disabled"])
    mode = requested or os.environ.get("WANDB_MODE") or "online"
    return "offline" if mode == "online" and not _has_wandb_key() else mode


@contextmanager
def wandb_run(
    settings: Mapping[str, Any], config: Mapping[str, Any], folder: Path, run_id: str
) -> Iterator[WandbLogger]:
    """Open the W&B run of this id, and finish it whatever happens, so that no later job joins it.

    ``config`` must be flat: a sweep locks the keys it sets, and would drop a section under one.
    """
    mode = wandb_mode(settings["mode"])
    if mode == "offline":
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        reason = "" if _has_wandb_key() else ", as there is no API key"
        print(f"W&B runs offline{reason}; `wandb sync` uploads the run later.", file=sys.stderr)
    import wandb

    run = wandb.init(
        project=settings["project"],
        entity=settings["entity"],
        group=settings["group"],
        name=settings["name"] or folder.name,
        tags=settings["tags"] or None,
        id=run_id,
        resume="allow" if mode == "online" else None,
        mode=mode,  # type: ignore[arg-type]
        dir=folder,
        config=dict(config),
    )
    run.define_metric("val/rate", step_metric="trainer/global_step", summary="max")
    run.define_metric("*", step_metric="trainer/global_step")
    status = 1
    try:
        yield WandbLogger(experiment=run, save_dir=folder)
        status = 0
    finally:
        run.finish(exit_code=status)


def log_report(
    loggers: Iterable[Logger], results: pd.DataFrame, pictures: list[Path], best: Path | None = None
) -> None:
    """Give W&B the table, the figures and the best checkpoint."""
    for logger in loggers:
        if isinstance(logger, WandbLogger):
            import wandb

            run = logger.experiment
            cells = results.astype(object).where(results.notna(), None)
            table = wandb.Table(columns=list(results.columns), data=cells.to_numpy().tolist())
            images = {f"report/{path.stem}": wandb.Image(str(path)) for path in pictures}
            run.log({"report/results": table, **images})
            if best is not None:
                artifact = wandb.Artifact(f"model-{run.id}", type="model")
                artifact.add_file(str(best))
                run.log_artifact(artifact, aliases=["best"])
