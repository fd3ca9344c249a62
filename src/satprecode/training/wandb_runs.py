"""Runs in Weights & Biases. wandb itself is imported only when one is wanted."""

import netrc
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import pandas as pd
from lightning.pytorch.loggers import Logger, WandbLogger

from satprecode._utils.checks import check_choice
from satprecode._utils.errors import InputError, Interrupted
from satprecode.training.slurm import is_requeue

_DATA_FOLDER_VARIABLE = "WANDB_DATA_DIR"
# W&B shows a run that ends with this status as killed, and not as failed.
_KILLED = 255
# The default server's earlier name, under which older logins have stored their key.
_EARLIER_HOST = "api.wandb.ai"


def _has_key(settings: Any) -> bool:
    """Looks where W&B does. Its own ``login`` asks the server, even when told not to verify."""
    if settings.api_key or settings.identity_token_file:
        return True
    hosts = [urlsplit(settings.base_url).netloc]
    hosts += [_EARLIER_HOST] * (settings.base_url == type(settings)().base_url)
    for name in [os.environ["NETRC"]] if os.environ.get("NETRC") else ["~/.netrc", "~/_netrc"]:
        with suppress(OSError, netrc.NetrcParseError):
            entries = netrc.netrc(os.path.expanduser(name))
            return any(found and found[2] for found in map(entries.authenticators, hosts))
    return False


def _choose_mode(requested: str | None) -> tuple[str, str]:
    """The mode, and why it is offline if nobody asked for that."""
    import wandb

    if requested is not None:
        return check_choice("logger.mode", requested, ["online", "offline", "disabled"]), ""
    if wandb.run is None:
        wandb.teardown()  # It keeps the settings that it has read, as for an earlier job.
    try:
        folder = Path(os.environ.get("WANDB_CONFIG_DIR") or "~/.config/wandb").expanduser()
        settings = wandb.Settings(settings_system=str(folder / "settings"))
        settings.update_from_system_settings()
        settings.update_from_env_vars(dict(os.environ))
        if "mode" in settings.model_fields_set or _has_key(settings):
            return settings.mode, ""
    except (wandb.Error, ValueError) as error:
        raise InputError(f"W&B's settings: {error}") from None
    return "offline", ", as there is no API key"


def wandb_mode(requested: str | None) -> str:
    """The config's mode, else the one in wandb's own settings, else online if wandb finds a key."""
    return _choose_mode(requested)[0]


@contextmanager
def _staging_in(folder: Path) -> Iterator[None]:
    """An offline run's artifacts wait in wandb's data folder, which must travel with the run."""
    chosen = _DATA_FOLDER_VARIABLE in os.environ
    os.environ.setdefault(_DATA_FOLDER_VARIABLE, str(folder.absolute() / "wandb"))
    try:
        yield
    finally:
        if not chosen:
            del os.environ[_DATA_FOLDER_VARIABLE]


@contextmanager
def wandb_run(
    settings: Mapping[str, Any], config: Mapping[str, Any], folder: Path, run_id: str
) -> Iterator[WandbLogger]:
    """Open the W&B run of this id, and finish it whatever happens, so that no later job joins it.

    ``config`` must be flat: a sweep locks the keys it sets, and would drop a section under one.
    """
    import wandb

    mode, reason = _choose_mode(settings["mode"])
    if offline := mode in ("offline", "dryrun"):
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        print(f"W&B runs offline{reason}; `wandb sync` uploads the run later.", file=sys.stderr)
    try:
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
    except wandb.Error as error:
        raise InputError(
            f"W&B cannot start: {error}; logger.mode=offline needs no account"
        ) from None
    run.define_metric("*", step_metric="trainer/global_step")
    status = 1
    try:
        with _staging_in(folder) if offline else nullcontext():
            yield WandbLogger(experiment=run, save_dir=folder)
        status = 0
    except SystemExit as stop:
        if is_requeue(stop):
            run.mark_preempting()
        elif isinstance(stop, Interrupted):
            status = _KILLED
        raise
    finally:
        run.finish(exit_code=status)


def _runs(loggers: Iterable[Logger]) -> list[Any]:
    return [logger.experiment for logger in loggers if isinstance(logger, WandbLogger)]


def log_best(loggers: Iterable[Logger], metrics: Mapping[str, float]) -> None:
    """Make the summary, by which a sweep ranks its trials, that of the best step."""
    for run in _runs(loggers):
        run.summary.update({name: value for name, value in metrics.items() if name != "step"})


def log_report(
    loggers: Iterable[Logger], results: pd.DataFrame, pictures: list[Path], best: Path | None = None
) -> None:
    """Give W&B the table, the figures and the best checkpoint."""
    for run in _runs(loggers):
        import wandb

        cells = results.astype(object).where(results.notna(), None)
        table = wandb.Table(columns=list(results.columns), data=cells.to_numpy().tolist())
        images = {f"report/{path.stem}": wandb.Image(str(path)) for path in pictures}
        run.log({"report/results": table, **images})
        if best is not None:
            artifact = wandb.Artifact(f"model-{run.id}", type="model")
            artifact.add_file(str(best))
            run.log_artifact(artifact, aliases=["best"])
            # An artifact is found by its absolute path, but a run's own file anywhere.
            if run.offline:
                shutil.copy(best, run.dir)
