"""The job that makes labels ahead of training, or writes simulated drops as a channel file."""

from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from satprecode._utils.checks import check_int
from satprecode._utils.errors import InputError
from satprecode.cli.build import build_source
from satprecode.cli.build_training import build_data, build_module, training_config
from satprecode.io.channels.writing import output_file, write_channels
from satprecode.scenario import Scenario
from satprecode.training.data import LabelledData


def job(composed: DictConfig, folder: Path) -> None:
    overrides = HydraConfig.get().overrides.task
    config = training_config(composed, overrides, ("output", "drops", "part", "parts"))
    source = build_source(config)
    if config["output"] is not None:
        if not isinstance(source, Scenario):
            raise InputError("output is for simulated drops, not for those of a file")
        path = output_file(str(config["output"]))
        csi = source.sample(10 if config["drops"] is None else config["drops"], config["seed"])
        names = source.satellite_names(range(len(csi)), "eval", config["seed"])
        write_channels(path, csi, source.link_budget, names, source)
        print(f"{len(csi)} drops, K={csi.num_users}, S={csi.num_satellites}, written to {path}")
        return
    if config["drops"] is not None:
        raise InputError("drops goes with output=FILE; the labels' count is data.train_drops")
    module = build_module(config)
    if not module.needs_labels:
        raise InputError(f"the model {config['model']['name']} trains without labels")
    parts = check_int("parts", config["parts"], 1)
    part = check_int("part", config["part"], 0, parts - 1)
    data = build_data(config, source, module)
    if not isinstance(data, LabelledData):
        raise InputError(
            "random systems are labelled as they are trained on, and have no label store"
        )
    made = data.store.generate(data.workers, part, parts)
    print(f"Made {made} of {len(data.store.shards)} label shards in {data.store.folder}")
