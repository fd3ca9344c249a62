"""The files of one run, and the rules for starting or continuing it."""

import json
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from satprecode import __version__
from satprecode._utils.errors import InputError
from satprecode._utils.provenance import provenance
from satprecode.io.disk import check_version, remove_staged, writable_folder, write_text
from satprecode.kernels.library import active_path

FORMAT_VERSION = 1
# Settings that say where a run happens rather than what it computes. They may change on resuming.
_MOVABLE = (
    "resume",
    "workers",
    "threads",
    "data.cache_dir",
    "data.num_workers",
    "logger.mode",
    "checkpoints.every_n_steps",
    "trainer.accelerator",
)
# Releases whose record has no ``software`` ignored these arguments of the Trainer. Their runs go on
# without them.
_ONCE_IGNORED = (
    *("callbacks", "logger", "plugins", "max_epochs", "default_root_dir", "model_registry"),
    *("enable_checkpointing", "enable_progress_bar", "enable_model_summary", "inference_mode"),
    *("limit_val_batches", "limit_test_batches", "limit_predict_batches", "overfit_batches"),
    *("val_check_interval", "check_val_every_n_epoch", "use_distributed_sampler"),
)


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A config by dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        nested = isinstance(value, Mapping) and value
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def key_of(override: str) -> str:
    """The dotted key that an override sets."""
    return override.partition("=")[0].lstrip("+~")


def command_line(overrides: Sequence[str]) -> str:
    """The command that repeats a run anywhere."""
    return shlex.join(["python", "train.py", *(o for o in overrides if key_of(o) not in _MOVABLE)])


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.best = path / "checkpoints" / "best.ckpt"
        self.last = path / "checkpoints" / "last.ckpt"
        self.metrics = path / "metrics.csv"
        self.report = path / "report"
        self.summary = path / "summary.json"
        self.config = path / "config.yaml"
        self._record = path / "run.json"

    @property
    def started(self) -> bool:
        return self._record.exists()

    def record(self) -> dict[str, Any]:
        """The run's ``id``, ``overrides``, config group ``choices`` and ``software``."""
        try:
            record = dict(json.loads(self._record.read_text(encoding="utf-8")))
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{self.path} is not the folder of a training run") from None
        except (TypeError, ValueError):
            raise InputError(f"{self._record} is damaged") from None
        check_version(self._record, record.get("format_version"), FORMAT_VERSION)
        return record

    def _saved_config(self) -> dict[str, Any]:
        try:
            saved: Any = OmegaConf.to_container(OmegaConf.load(self.config))
            return dict(saved)
        except (OSError, ValueError, yaml.YAMLError):
            raise InputError(f"{self.config} is missing or damaged") from None

    def resumed_config(self, given: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
        """The saved config. An override must repeat the run's own, or only move the run."""
        record, config = self.record(), self._saved_config()
        same = {*record["overrides"], *(f"{k}={v}" for k, v in record["choices"].items())}
        old, new = flatten(config), flatten(given)
        for override in overrides:
            key = key_of(override)
            if key in _MOVABLE and (key in old or key == "data.num_workers"):
                *sections, last = key.split(".")
                (config[sections[0]] if sections else config)[last] = new[key]
            elif override not in same and (key not in old or old[key] != new.get(key)):
                raise InputError(
                    f"{override} differs from the run in {self.path}, which resumes with its own "
                    "settings; start a new run from its weights with init="
                )
        if "software" not in record:
            for name in _ONCE_IGNORED:
                config["trainer"].pop(name, None)
        return config

    def same_run_config(self, config: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
        """A run's folder takes that run again, as when SLURM requeues it, and no other."""
        record = self.record()
        repeated = command_line(overrides) == command_line(record["overrides"])
        is_older = record.get("software", {}).get("satprecode") != __version__
        if repeated and is_older:  # Its defaults may have been others.
            return self.resumed_config(config, overrides)
        old = flatten(self._saved_config())
        new = flatten(config)
        changed = [k for k in {**old, **new} if k not in _MOVABLE and old.get(k) != new.get(k)]
        if changed:
            raise InputError(f"{self.path} holds another run, with a different {changed[0]}")
        return config

    def earlier_run(
        self, task: str, config: dict[str, Any], overrides: Sequence[str]
    ) -> "RunFolder | None":
        """The newest run beside this folder that the same SLURM task began with the same config."""
        for path in sorted(self.path.parent.glob("*/run.json"), reverse=True):
            run = RunFolder(path.parent)
            with suppress(InputError):
                if run.record().get("slurm_task") == task:
                    run.same_run_config(config, overrides)
                    return run
        return None

    @contextmanager
    def claim(self, config: Mapping[str, Any], record: Mapping[str, Any]) -> Iterator[None]:
        """Hold the folder for this process, and write down the run's config and record."""
        writable_folder(self.last.parent)
        lock = FileLock(self.path / ".lock", timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(f"{self.path} is in use by a run that is still going") from None
        try:
            for folder in (self.path, self.last.parent, self.report):
                remove_staged(folder)
            software = provenance(active_path())
            if not self.started:
                write_text(self.config, OmegaConf.to_yaml(config))
                versions = {"format_version": FORMAT_VERSION, "version": __version__}
                self._write_record({**versions, **record, "software": software})
            elif software not in [record.get("software"), *record.get("resumed_with", [])]:
                resumed = [*record.get("resumed_with", []), software]
                self._write_record({**record, "resumed_with": resumed})
            yield
        finally:
            lock.release()

    def _write_record(self, record: Mapping[str, Any]) -> None:
        write_text(self._record, json.dumps(record, indent=1) + "\n")
