"""The job that simulates a service."""

import contextlib
import dataclasses
import shlex
import sys
import time
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from satprecode._utils.checks import check_int
from satprecode._utils.errors import InputError, Interrupted
from satprecode.cli.build import build_scenario, build_schemes, plain_config, refuse_training_run
from satprecode.io.disk import writable_folder, write_text
from satprecode.scenario import Scenario
from satprecode.service.settings import Service
from satprecode.service.simulation import Simulation

_SETTINGS = [field.name for field in dataclasses.fields(Service)]
_READING = ("encoding", "sheet", "layer", "columns", "weight_column")
# The tables are saved this often, for a run that is killed without notice.
_SAVE_EVERY_S = 30
_ONE_SYSTEM = "a service needs one system: scenario=walker or scenario=real"


def job(composed: DictConfig, folder: Path) -> None:
    config = plain_config(composed, ("terminals", *_READING, "schemes", *_SETTINGS))
    if str(config["scenario"].get("_target_")).endswith(("WideSet", "RandomSystems")):
        raise InputError(_ONE_SYSTEM)
    service = Service(**{name: config[name] for name in _SETTINGS if name in config})
    orbits = config["scenario"].get("constellation")
    if isinstance(orbits, dict) and "path" in orbits and config["start_time"] is not None:
        orbits["time"] = str(service.start_time)  # It decides which element sets are read.
    for name in (name for name in ("terminals", "protect") if isinstance(config[name], str)):
        config[name] = str(Path(config[name]).expanduser().absolute())
    scenario = build_scenario(config)
    if not isinstance(scenario, Scenario):
        raise InputError(_ONE_SYSTEM)
    reading = {name: config.get(name) for name in _READING}
    workers = config["workers"] and check_int("workers", config["workers"], 1, 1024)
    schemes = build_schemes(config, config["schemes"])
    simulation = Simulation(config["terminals"], schemes, scenario, service, workers, **reading)
    refuse_training_run(folder)
    report = writable_folder(folder / "report")
    write_text(folder / "config.yaml", OmegaConf.to_yaml(config))

    saved = time.monotonic()
    try:
        with contextlib.closing(simulation.run()) as steps:
            for _ in steps:
                if time.monotonic() - saved > _SAVE_EVERY_S:
                    simulation.result().write_tables(report)
                    saved = time.monotonic()
    except Interrupted:
        print(f"Stopped after {simulation.steps_done} of {service.steps} steps.", file=sys.stderr)
        raise
    finally:
        if simulation.steps_done:
            simulation.warn_of_the_unseen()
            result = simulation.result()
            result.write_report(report)
            print(f"\n{result}\n\nTables and figures: {shlex.quote(str(report))}")
