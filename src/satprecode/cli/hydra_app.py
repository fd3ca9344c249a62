"""Start the Hydra applications, and turn Hydra's failures into ours."""

import contextlib
import gc
import os
import re
import shlex
import sys
from collections.abc import Sequence
from importlib import import_module, resources
from pathlib import Path
from types import ModuleType
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from satprecode._utils.checks import suggestion
from satprecode._utils.errors import InputError
from satprecode.cli import ranking

_CONFIGS = "satprecode.conf"
_PLAIN_VALUE = re.compile(r"[A-Za-z0-9_./+-]*")
_PATH_KEY = re.compile(
    r"\+*(checkpoint(\..+)?|objective|resume|init|output|terminals|(.*\.)?protect|.*[._](path|dir))"
)
# Hydra's flags whose value may look like an override.
_PATH_FLAGS = ("--config-dir", "-cd", "--config-path", "-cp", "--experimental-rerun")
# The real command line, which Lightning repeats to start the other DDP ranks.
_argv: list[str] = []


class _Failed(BaseException):
    """Carries an error past Hydra, which would add a line of its own to any ``Exception``."""


def quote_value(value: str) -> str:
    """``value`` as a string in Hydra's override grammar."""
    if _PLAIN_VALUE.fullmatch(value):
        return value
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + (m[2] and "\\'"), value) + "'"


def pasteable(key: str, path: Path) -> str:
    """An override that works when pasted into a shell."""
    with contextlib.suppress(ValueError):
        path = path.relative_to(Path.cwd())
    return shlex.quote(f"{key}={quote_value(str(path))}")


def _mend(override: str) -> str:
    """Read a W&B agent's ``None`` as null, and quote names that the grammar would trip on."""
    key, equals, value = override.partition("=")
    if value == "None":
        return f"{key}=null"
    if key.endswith("constellation.name") and re.fullmatch(r"""[^'",$]*\[[^'",$]*""", value):
        return f"{key}={quote_value(value)}"  # As in "STARLINK-11072 [DTC]".
    if equals and _PATH_KEY.fullmatch(key):
        unambiguous = not re.search(r"""[,$]|^['"\[{]|^range\(""", value)
        if unambiguous or os.path.exists(value):
            return f"{key}={quote_value(value)}"
    return override


def _known_keys(command: str) -> list[str]:
    def keys(node: Any, prefix: str) -> list[str]:
        items = node.items() if isinstance(node, dict) else ()
        return [name for k, v in items for name in (f"{prefix}{k}", *keys(v, f"{prefix}{k}."))]

    with hydra.initialize_config_module(_CONFIGS, version_base="1.3"):
        return keys(OmegaConf.to_container(hydra.compose(command)), "")


def _explain(error: Exception, command: str) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    if isinstance(error, OverrideParseException):
        return f"cannot read the override {error.override!r}: {lines[0]}"
    if isinstance(error, MissingConfigException) and error.options:
        return f"{lines[0]}; choose from {', '.join(error.options)}"
    if match := re.match(r"Could not override '([^']*)'", lines[0]):
        known = _known_keys(command)
        nested = [key for key in known if key.endswith(f".{match[1]}")]
        nested.sort(key=lambda key: not key.startswith("scenario."))
        hint = f" (did you mean {nested[0]}?)" if nested else suggestion(match[1], known)
        return f"unknown setting {match[1]}{hint}"
    cause = str(error.__cause__ or "").partition("\n")[0]
    place = next((f" ({line})" for line in lines if line.startswith("full_key")), "")
    return f"{lines[0]}{place}" + (f": {cause}" if cause and cause not in lines[0] else "")


def _import_job(name: str) -> ModuleType:
    """The libraries' objects last to the end, and scanning them for garbage would take seconds."""
    if name not in sys.modules:
        gc.disable()
        try:
            import_module(name)
            gc.freeze()
        finally:
            gc.enable()
    return sys.modules[name]


def _task(config: DictConfig) -> Any:
    """One job. It is a module's function, so that a launcher can send it to another machine."""
    if _argv:
        sys.argv = list(_argv)
    runtime = HydraConfig.get()
    folder = Path(runtime.runtime.output_dir)
    command = _import_job(f"satprecode.cli.{runtime.job.env_set['SATPRECODE_JOB']}")
    try:
        from satprecode.fused import fused_kernels

        with fused_kernels():
            return command.job(config, folder)
    except (InputError, OSError, OmegaConfBaseException) as error:
        if runtime.mode == RunMode.RUN:
            raise _Failed(error) from None
        # Hydra goes on to the other jobs, and at the end tells of the first failure only.
        print(f"job {runtime.job.num} failed: {str(error).splitlines()[0]}", file=sys.stderr)
        raise
    finally:
        # Hydra makes a folder before it knows whether the job is refused or resumes another.
        if folder != Path.cwd():
            with contextlib.suppress(OSError):
                folder.rmdir()


def _split(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Hydra wants the overrides side by side, and Lightning appends some after the flags."""
    overrides: list[str] = []
    flags: list[str] = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        is_override = "=" in argument or argument.startswith("~")
        is_flags_value = before in _PATH_FLAGS or (before.startswith("-") and not is_override)
        is_flag = argument.startswith("-") or is_flags_value
        (flags if is_flag else overrides).append(argument)
    return overrides, flags


def _simulate_help() -> str:
    """The config's own lines, each of which explains its setting."""
    text = resources.files(_CONFIGS).joinpath("simulate.yaml").read_text(encoding="utf-8")
    settings = text[text.index("\n\n") : text.index("\nhydra:")]
    return f"Usage: satprecode simulate [KEY=VALUE ...] [--multirun] [--config-dir DIR]{settings}"


def run(command: str, arguments: Sequence[str]) -> None:
    overrides, flags = _split(arguments)
    if command == "simulate" and {"-h", "--help"} & set(flags):
        print(_simulate_help())
        return
    _argv[:] = sys.argv
    sys.argv = [sys.argv[0], *map(_mend, overrides), *flags]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Makes Hydra raise rather than print.
    try:
        try:
            hydra.main(f"pkg://{_CONFIGS}", command, version_base="1.3")(_task)()
        except _Failed as failure:
            raise failure.args[0] from None
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain(error, command)) from None
    finally:
        ranking.report()
