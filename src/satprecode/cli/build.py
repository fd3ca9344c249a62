"""From a composed config to checked objects. Nothing here does any lasting work."""

import inspect
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf

from satprecode._utils.checks import check_list, suggestion
from satprecode._utils.data import shipped_table
from satprecode._utils.errors import InputError
from satprecode.api.methods import method_names, scheme_of
from satprecode.api.scheme import Scheme
from satprecode.cli.arguments import import_modules
from satprecode.evaluation.study import Study
from satprecode.io.channels.drop_source import FileDrops
from satprecode.io.checkpoints import shipped_weights
from satprecode.scenario import DropSource, RandomSystems, Scenario
from satprecode.scenario.source import OnHardware
from satprecode.solvers.cluster.schemes import untrained_names
from satprecode.system.csi_error import as_csi_error
from satprecode.system.hardware import IDEAL, as_hardware

Config = dict[str, Any]

CONFIG_KEYS = shipped_table("cli/config_keys.toml")
# `schemes=all` leaves these out, so that a study keeps its rows.
_ONLY_BY_NAME = ("tapered", "fleetnet_0", "fleetnet_1", "gnn", "tenn", "pricing", "pricenet")
_PATHS = ("data.path", "data.cache_dir", "scenario.constellation.path", "init")


def _refuse_unknown(section: Any, known: Collection[str], name: str = "") -> None:
    if not isinstance(section, Mapping):
        raise InputError(f"{name} must be a section, not {section!r}")
    prefix = f"{name}." if name else ""
    for key in section:
        if key not in known:
            raise InputError(f"unknown setting {prefix}{key}{suggestion(str(key), known)}")


def plain_config(composed: DictConfig, keys: Collection[str]) -> Config:
    """The resolved config, with absolute paths so that it holds from any folder."""
    for key in _PATHS:
        value = OmegaConf.select(composed, key)
        if value is not None and not (key == "init" and value in list(shipped_weights())):
            OmegaConf.update(composed, key, str(Path(str(value)).expanduser().absolute()))
    if missing := OmegaConf.missing_keys(composed):
        raise InputError(f"{', '.join(sorted(missing))} must be given")
    config: Any = OmegaConf.to_container(composed, resolve=True)
    _refuse_unknown(config, (*CONFIG_KEYS["shared"], *keys))
    for name in CONFIG_KEYS["sections"].keys() & config.keys():
        _refuse_unknown(config[name], CONFIG_KEYS["sections"][name], name)
    return dict(config)


def refuse_training_run(folder: Path) -> None:
    if (folder / "run.json").exists():
        raise InputError(
            f"{folder} holds a training run, whose config and report would be replaced"
        )


def as_list(name: str, value: Any) -> list[Any]:
    """Null is no entry, and a single value is one."""
    if value is None or value == []:
        return []
    return check_list(name, value) if isinstance(value, list) else [value]


def build(name: str, node: Any, **extra: Any) -> Any:
    """Instantiate a section, and name it in any complaint about its settings."""
    if not isinstance(node, Mapping) or "_target_" not in node:
        raise InputError(f"{name} must be a section with a _target_, not {node!r}")
    try:
        return instantiate(node, **extra, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__
        wrong_key = isinstance(cause, TypeError) and "argument" in str(cause)
        if wrong_key or isinstance(cause, ValueError | ImportError):
            text = str(cause).splitlines()[0]
            raise InputError(text if text.startswith(f"{name}.") else f"{name}: {text}") from None
        if type(cause).__name__ == "MisconfigurationException":
            raise InputError(f"{name}: {cause}") from None
        raise cause or error from None


def build_scenario(config: Config) -> DropSource:
    """The scenario, on the config's hardware."""
    import_modules(as_list("imports", config["imports"]))
    scenario = build("scenario", config["scenario"])
    if not isinstance(scenario, DropSource):
        raise InputError("scenario must have the methods drops, count and variant")
    hardware = as_hardware(build("hardware", config["hardware"])) if "hardware" in config else IDEAL
    csi_error = as_csi_error(config.get("csi_error"))
    changes = {"hardware": hardware} if hardware != IDEAL else {}
    if not changes and not csi_error:
        return scenario
    if isinstance(scenario, Scenario | RandomSystems):
        return scenario.variant(**changes, csi_error=csi_error or scenario.csi_error) or scenario
    return OnHardware(scenario, hardware, csi_error)


def build_source(config: Config) -> DropSource:
    """The scenario, or the channel file of ``data.path`` under its settings."""
    scenario = build_scenario(config)
    data = config["data"]
    if data["path"] is None:
        return scenario
    if not isinstance(scenario, Scenario):
        raise InputError("data.path takes its array and link budget from a built-in scenario")
    options = {key: data[key] for key in ("held_out_share", "eval_split", "encoding")}
    options |= {key: data.get(key) for key in ("axes", "kind", "sheet", "bandwidth_mhz")}
    return FileDrops(data["path"], scenario, **options)


def build_schemes(config: Config, names: Any) -> dict[str, Scheme]:
    """The methods of ``names``, which may be ``all``, and those of the config group ``scheme``."""
    everything = (config.get("study") or {}).get("schemes") or [
        name for name in method_names() if name not in _ONLY_BY_NAME
    ]
    chosen = everything if names == "all" else as_list("schemes", names)
    schemes = {str(name): scheme_of(str(name)) for name in chosen}
    for name, node in (config["scheme"] or {}).items():
        if name in untrained_names() or name in schemes:
            raise InputError(f"scheme.{name} has the name of a built-in method")
        function = build(f"scheme.{name}", node, _partial_=True)
        try:
            inspect.signature(function).bind("csi")
        except (TypeError, ValueError) as error:
            raise InputError(f"scheme.{name}: {error}") from None
        schemes[name] = scheme_of(function)
    return schemes


def build_study(config: Config, source: DropSource, **options: Any) -> Study:
    study = config["study"]
    figures = study["figures"]
    more = study.get("terminal_figures")
    if more and not source.drops([0], "eval", 0).terminal.is_plain:
        if not all(isinstance(section, Mapping) for section in (figures, more)):
            raise InputError("study.figures and study.terminal_figures must be sections")
        figures = {**figures, **more}
    cache_dir = config["data"]["cache_dir"] and Path(config["data"]["cache_dir"], "baselines")
    return Study(
        str(study["name"]),
        figures,
        source,
        area=study.get("area"),
        workers=config["workers"],
        cache_dir=cache_dir,
        **options,
    )
