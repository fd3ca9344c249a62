"""Around a multirun of trainings: its direction, its requeues, and the ranking that ends it."""

import json
import math
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, read_write

from satprecode._utils.errors import warn

_REQUEUES = 20
# What makes Hydra's sweepers for Optuna, Nevergrad and Ax maximise.
_MAXIMISING = {
    "direction": "maximize",
    "optim.maximize": True,
    "ax_config.experiment.minimize": False,
}
_sweeps: list[Path] = []


class NoteSweep(Callback):
    """Only notes the folder: Hydra skips ``on_multirun_end`` once a trial has failed."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        _sweeps.append(Path(config.hydra.sweep.dir).absolute())


class AllowRequeue(Callback):
    """Lets submitit requeue a job at its time limit, which by default it never does."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        launcher = config.hydra.launcher
        key = "max_num_timeout"
        if launcher.get(key) == 0 and not any(key in one for one in config.hydra.overrides.hydra):
            with read_write(launcher):
                launcher[key] = _REQUEUES


class Maximise(Callback):
    """A job returns a rate, and Hydra's searching sweepers minimise unless they are told not to."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        sweeper = config.hydra.sweeper
        for key, value in _MAXIMISING.items():
            is_given = any(f"sweeper.{key}=" in one for one in config.hydra.overrides.hydra)
            if OmegaConf.select(sweeper, key) is not None and not is_given:
                with read_write(sweeper):
                    OmegaConf.update(sweeper, key, value)


def _warn_of_unlike_validation(folders: list[str], records: list[dict[str, Any]]) -> None:
    groups: dict[str | None, list[str]] = {}
    for folder, record in zip(folders, records, strict=True):
        groups.setdefault(record.get("validation"), []).append(folder)
    if len(groups) > 1:
        listed = " | ".join(", ".join(group) for group in groups.values())
        warn(
            "these trials had different validation drops, draws or fairness, so the ranking "
            f"compares them only within each of the groups {listed}; compare the groups with "
            "`satprecode evaluate`"
        )


def _gap_to_best(trial: dict[str, Any], best: dict[str, Any]) -> dict[str, float]:
    """How far a trial's objective is behind, with a 95% interval by a paired jackknife."""
    import numpy as np

    from satprecode.evaluation.statistics import mean

    if trial["score"] is None or trial["validation"] != best["validation"]:
        return {}
    gap = best["score"] - trial["score"]
    drops = len(best["jackknife"])
    if drops < 2 or len(trial["jackknife"]) != drops:
        return {"gap": gap}
    spread: Any = mean((drops - 1) * np.subtract(best["jackknife"], trial["jackknife"]))
    half = spread.high - spread.value
    return {"gap": gap, "gap_low": gap - half, "gap_high": gap + half}


def report() -> None:
    """Print and save the trials of the sweep that has just ended, if any, best first."""
    if not _sweeps:
        return
    from satprecode.cli.run_folder import RunFolder

    sweep = _sweeps.pop()
    runs = [RunFolder(path.parent) for path in sorted(sweep.glob("**/run.json"))]
    if not runs:
        return
    import pandas as pd

    from satprecode.io.checkpoints import read_archive
    from satprecode.io.tables.writing import write_table

    records = [run.record() for run in runs]
    shared = set.intersection(*(set(record["overrides"]) for record in records))
    objective = records[0].get("objective", "val/rate")
    names = list(dict.fromkeys([objective, "val/rate", "val/ratio"]))
    folders = [str(run.path.relative_to(sweep)) for run in runs]
    trials = []
    for run, record, folder in zip(runs, records, folders, strict=True):
        best = json.loads(run.summary.read_text()) if run.summary.exists() else {}
        settings = " ".join(item for item in record["overrides"] if item not in shared)
        states = read_archive(run.best)["callbacks"] if best and run.best.exists() else {}
        trial = {"score": best.get(objective), "validation": record.get("validation")}
        trial["jackknife"] = states.get("Checkpoints", {}).get("jackknife", [])
        trials.append({**best, **trial, "settings": settings, "folder": folder})
    trials.sort(key=lambda one: -math.inf if one["score"] is None else one["score"], reverse=True)
    for rank, trial in enumerate(trials, start=1):
        trial["rank"] = "failed" if trial["score"] is None else rank
        trial.update(_gap_to_best(trial, trials[0]))
    header = ["rank", *names, "settings", "folder", "gap", "gap_low", "gap_high"]
    rows = [list(map(trial.get, header)) for trial in trials]
    write_table(sweep / "ranking.csv", header, rows)
    table = pd.DataFrame(rows, columns=header).fillna(math.nan)
    title = "validation rate" if objective == "val/rate" else objective
    print(f"\nTrials by {title}, in {sweep}")
    print("The gap to the first has a 95% interval over the validation drops, and not over seeds.")
    if tied := [t["folder"] for t in trials[1:] if "gap" in t and not t.get("gap_low", 0) > 0]:
        print(f"No clear winner: these drops do not tell the first from {', '.join(tied)}.")
    print(table.to_string(index=False, na_rep="-", float_format="%.4f"), flush=True)
    _warn_of_unlike_validation(folders, records)
