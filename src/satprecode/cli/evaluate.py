"""The evaluation job."""

import contextlib
import json
import secrets
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from satprecode._utils.errors import InputError, warn
from satprecode._utils.provenance import provenance
from satprecode.api.methods import method_names, scheme_of
from satprecode.api.trained import load_trained
from satprecode.cli.build import (
    as_list,
    build,
    build_schemes,
    build_source,
    build_study,
    plain_config,
    refuse_training_run,
)
from satprecode.cli.run_folder import flatten
from satprecode.evaluation.report import write_report, write_satellites
from satprecode.evaluation.tables import format_results
from satprecode.io.channels.drop_source import FileDrops
from satprecode.io.checkpoints import shipped_weights
from satprecode.io.disk import as_unicode, writable_folder, write_text
from satprecode.io.tables.markup import unprintable_note
from satprecode.kernels.library import active_path


def _label(checkpoint: str, taken: list[str]) -> str:
    """The shortest end of a checkpoint's path that no other scheme has."""
    parts = [
        p for p in Path(checkpoint).absolute().parts[1:] if p not in ("checkpoints", "best.ckpt")
    ]
    least = 2 if parts[-1:] == ["last.ckpt"] or "".join(parts[-1:]).isdigit() else 1
    ends = ("/".join(parts[-count:]) for count in range(least, len(parts) + 1))
    return next((end for end in ends if end not in taken), checkpoint)


def _add_checkpoints(schemes: dict[str, Any], checkpoints: Any) -> None:
    """One checkpoint, a list of them, or a section of them by the names that they are to have.

    A name may have a list, which holds the seeds of one model.
    """
    if isinstance(checkpoints, Mapping):
        for name, checkpoint in checkpoints.items():
            if str(name) in (*schemes, *method_names()) and name != checkpoint:
                raise InputError(f"checkpoint: {name} is the name of another scheme")
            if note := unprintable_note(as_unicode(str(name))):
                raise InputError(f"checkpoint: {note}")
            seeds = [str(one) for one in as_list(f"checkpoint.{name}", checkpoint)]
            if len(set(seeds)) < max(len(seeds), 1):
                raise InputError(f"checkpoint: {name} must have one checkpoint, or different seeds")
            schemes[str(name)] = list(map(load_trained, seeds))
        return
    for checkpoint in dict.fromkeys(map(str, as_list("checkpoint", checkpoints))):
        shipped = checkpoint in shipped_weights()
        name = checkpoint if shipped else _label(checkpoint, [*schemes, *method_names()])
        schemes[name] = load_trained(checkpoint)


def job(composed: DictConfig, folder: Path) -> None:
    config = plain_config(composed, ("checkpoint", "schemes", "drops", "draws", "criterion"))
    source = build_source(config)
    schemes: dict[str, Any] = build_schemes(config, config["schemes"])
    criterion = config.get("criterion")
    if criterion and config["schemes"] == "all":
        schemes.setdefault("pricing", scheme_of("pricing"))
    if isinstance(criterion, Mapping) and "_target_" in criterion:
        criterion = build("criterion", criterion)
    _add_checkpoints(schemes, config["checkpoint"])
    settings = {key: config[key] for key in ("drops", "draws", "seed")}
    study = build_study(config, source, **settings, criterion=criterion)
    refuse_training_run(folder)
    models = ((name, model) for name, seeds in schemes.items() for model in as_list(name, seeds))
    for name, model in models:
        if not model.is_trained:
            continue
        whole_file = isinstance(source, FileDrops) and source.eval_split == "all"
        digests = [
            run.get("data_digest") for run in (model.training, *model.training.get("earlier", []))
        ]
        if whole_file and getattr(source, "digest", "") in digests:
            warn(f"{name} was trained on this file; data.eval_split=test keeps to unseen drops")

    with contextlib.ExitStack() as stack:
        loggers = []
        if config["logger"]["wandb"]:
            from satprecode.training.wandb_runs import log_report, wandb_run

            session = wandb_run(config["logger"], flatten(config), folder, secrets.token_hex(4))
            loggers.append(stack.enter_context(session))
        report = writable_folder(folder / "report")
        write_text(folder / "config.yaml", OmegaConf.to_yaml(config))
        write_text(folder / "software.json", json.dumps(provenance(active_path()), indent=1) + "\n")
        results = study.run(schemes)
        if not study.is_of_fleets:
            write_satellites(report, source, int(results.drops.max()), "eval", config["seed"])
        pictures = write_report(results, report, config["workers"])
        if loggers:
            log_report(loggers, results, pictures)
    print(f"\n{format_results(results)}\n\nResults and figures: {shlex.quote(str(report))}")
