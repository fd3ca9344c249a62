"""The module, the data and the scalability callback of a training config."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from lightning import seed_everything
from omegaconf import DictConfig

from satprecode import training
from satprecode._utils.checks import check_choice, check_int
from satprecode._utils.errors import InputError, warn
from satprecode.api.trained import load_trained
from satprecode.cli.build import CONFIG_KEYS, Config, build, plain_config
from satprecode.cli.run_folder import flatten, key_of
from satprecode.criteria.names import settings_of
from satprecode.scenario import DropSource, RandomSystems
from satprecode.scenario.random_areas import RandomAreas
from satprecode.training.base import PrecodingModule
from satprecode.training.loaders import PrecodingData
from satprecode.training.scalability import MEAN_RATIO, WORST_RATIO, ScalabilityEvaluation

# Settings that take the place of one that every recipe has.
_REPLACES = {
    "model.optimizer.lr": "model.learning_rate",
    "model.scheduler._target_": "model.schedule",
    "trainer.val_check_interval": "validation.every_n_steps",
    "trainer.check_val_every_n_epoch": "validation.every_n_steps",
}
_FOR_CLUSTERS = ("data.batch_size", "data.variation", "data.other_sizes", "data.power_levels_dbm")
_SIZES = ("num_users", "num_satellites", "array", "terminal_array")
# The arguments of a network without which its weights would mean something else.
_SHAPE_KEYS = ("depth", "width", "heads", "wide", "beamwidths", "local_rounds", "more_rounds")


def training_config(
    composed: DictConfig, overrides: Sequence[str], more_keys: Collection[str] = ()
) -> Config:
    """The plain config, in which a recipe's setting that another one replaces is null."""
    config = plain_config(composed, (*CONFIG_KEYS["training"], *more_keys))
    flat = flatten(config)
    given = set(map(key_of, overrides))
    for key, replaced in _REPLACES.items():
        if flat.get(key) is not None and flat.get(replaced) is not None:
            if replaced in given:
                name = key.removesuffix("._target_")
                raise InputError(f"{replaced} would have no effect, as {name} takes its place")
            section, name = replaced.split(".")
            config[section][name] = None
    if "areas" in config["data"]:
        _warn_of_cluster_keys(given)
    if config.get("criterion") and "objective" not in given and objective_of(config) == "val/rate":
        config["objective"] = "val/smoothed"
    # If both are given, the run ends at whichever comes first.
    has_epochs = "trainer.max_epochs" in given and flat.get("trainer.max_epochs") not in (None, -1)
    if has_epochs and "trainer.max_steps" not in given:
        config["trainer"]["max_steps"] = None
    return config


def _warn_of_cluster_keys(given: Collection[str]) -> None:
    for key in sorted(key for key in given if key.startswith(_FOR_CLUSTERS)):
        warn(f"{key} has no effect on a fleet's network; data.systems and data.areas set its data")


def objective_of(config: Config) -> str:
    """The metric that picks the best checkpoint, and that a sweep maximises."""
    return str(config.get("objective", "val/rate"))


def build_module(config: Config) -> PrecodingModule:
    seed = seed_everything(check_int("seed", config["seed"], 0, 2**32 - 1), verbose=False)
    node = {key: value for key, value in config["model"].items() if key != "name"}
    for key in ("learning_rate", "schedule"):
        if node.get(key) is None:
            node.pop(key, None)
    for key in ("optimizer", "scheduler"):  # Their first argument comes only with the trainer.
        if isinstance(node.get(key), Mapping):
            node[key] = {**node[key], "_partial_": True}
    if config.get("criterion") is not None:
        node["criterion"] = config["criterion"]
    module = build("model", node)
    if not isinstance(module, PrecodingModule):
        raise InputError("model must be a satprecode.training.PrecodingModule")
    if "validation_draws" in node:
        raise InputError("model.validation_draws is set as validation.draws")
    module.seed = seed
    module.validation_draws = check_int("validation.draws", config["validation"]["draws"], 1)
    return module


def adopt_initial_network(config: Config, overrides: Sequence[str]) -> None:
    """Give the config's network the shape of the one in ``init``, except where the user set it."""
    network = config["model"].get("network")
    old = load_trained(config["init"]).network
    if not isinstance(network, dict) or not str(network.get("_target_")).endswith(
        f".{type(old).__name__}"
    ):
        return
    given = set(map(key_of, overrides))
    for key in _SHAPE_KEYS:
        if key in network and key in old.arguments and f"model.network.{key}" not in given:
            network[key] = old.arguments[key]


def load_initial_weights(module: PrecodingModule, source: str) -> None:
    """Start from a trained network of the same kind and size."""
    old = load_trained(source).network
    new = module.network
    if old.name != new.name:
        raise InputError(f"init holds a {old.name}, but the model's network is a {new.name}")
    try:
        new.load_state_dict(old.state_dict())
        fits = all(old.arguments.get(key) == new.arguments.get(key) for key in _SHAPE_KEYS)
    except RuntimeError:
        fits = False
    if not fits:
        own = " ".join(f"model.network.{key}={value}" for key, value in old.arguments.items())
        raise InputError(f"init has another size than the model: {own}")
    new.training_record = old.training_record


def build_data(config: Config, source: DropSource, module: PrecodingModule) -> PrecodingData:
    """The data module that suits the module and the source."""
    data = config["data"]
    options = {key: data[key] for key in ("train_drops", "val_drops", "test_drops", "seed")}
    options["num_workers"] = data.get("num_workers", 0)
    if module.needs_areas:
        areas = build("data.areas", data["areas"]) if "areas" in data else RandomAreas()
        if problems := data.get("problems"):
            options["problems"] = build("data.problems", problems)
            if module.criterion:
                options["problems"] = replace(options["problems"], criteria=[module.criterion])
        return training.FleetData(source, areas, systems=data["systems"], **options)
    variation = build("data", data["variation"])
    options |= {key: data[key] for key in ("batch_size", "other_sizes")}
    options["order_seed"] = config["seed"]
    if training.RandomSystemData._takes(source):
        options |= {"systems": data["systems"], "labelled": module.needs_labels}
        return training.RandomSystemData(cast(RandomSystems, source), variation, **options)
    if module.needs_labels:
        options |= {key: data[key] for key in ("power_levels_dbm", "cache_dir")}
        return training.LabelledData(source, variation, workers=config["workers"], **options)
    return training.DropData(source, variation, **options)


def build_scalability(config: Config, data: PrecodingData) -> ScalabilityEvaluation | None:
    """None unless the config lists a size."""
    settings = config.get("scalability") or {}
    if not isinstance(settings, Mapping):
        raise InputError(f"scalability must be a section, not {settings!r}")
    for key in settings:
        check_choice("a key of scalability", key, (*_SIZES, "drops", "draws"))
    if all(settings.get(key) in (None, []) for key in _SIZES):
        return None
    try:
        callback = ScalabilityEvaluation(**settings, seed=data.seed)
        callback.sources_of(data.source)
    except InputError as error:
        raise InputError(f"scalability: {error}") from None
    return callback


def check_objective(
    config: Config, module: PrecodingModule, sizes: ScalabilityEvaluation | None
) -> None:
    """What a user's own module or callback logs is known only at the first validation."""
    objective = objective_of(config)
    if objective.endswith("loss"):
        raise InputError(f"objective is maximised, so it cannot be {objective}")
    known = ["val/rate", "val/sum_rate", "val/ratio"]
    if module.criterion or config["data"].get("problems"):
        known.append("val/smoothed")
    if sizes is not None:
        known += [MEAN_RATIO, WORST_RATIO]
        known += [f"{kind}/{label}" for kind in ("ratio", "sum_rate") for label in sizes.labels]
    elif objective.startswith(("scalability/", "ratio/", "sum_rate/")):
        raise InputError(f"objective={objective} needs sizes, such as scalability.num_users=[96]")
    if not module._logs_more and "callbacks" not in config["trainer"]:
        check_choice("objective", objective, known)


def validation_digest(config: Config, module: PrecodingModule, data: PrecodingData) -> str:
    """A name that two runs share if their objective is measured alike, on the same drops."""
    objective = objective_of(config)
    # Any other error counts only where it is set, so that runs of all releases can be ranked.
    errors, always = config.get("csi_error"), ("angle_deg", "position_km", "gain_db")
    settings: dict[str, Any] = {
        **data.validation_settings(),
        "hardware": config.get("hardware"),  # A file's own description leaves out its flaws.
        "csi_error": errors and {k: v for k, v in errors.items() if v or k in always},
        "objective": objective,
        "draws": module.validation_draws,
        "fairness": module.fairness if objective == "val/rate" else None,
        "sizes": None if objective.startswith("val/") else config.get("scalability"),
        "limits": [config["trainer"].get(key) for key in ("limit_val_batches", "overfit_batches")],
    }
    if module.criterion:
        settings["criterion"] = settings_of(module.criterion)
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:8]
