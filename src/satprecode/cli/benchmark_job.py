"""The work of ``satprecode benchmark``, and what it prints."""

import argparse
import contextlib
import secrets
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import OmegaConf

from satprecode._utils.checks import check_choice
from satprecode._utils.errors import InputError
from satprecode.api.methods import method_names
from satprecode.benchmark.best_known import find_best
from satprecode.benchmark.certificates import check_certificate
from satprecode.benchmark.entrants import FLOORS
from satprecode.benchmark.exchange import PrecoderFolder, export
from satprecode.benchmark.frozen import TRACK_NAMED, TRACKS, cases_of, checked_tracks
from satprecode.benchmark.public import check_names, jobs_for, results_of, time_path_of
from satprecode.benchmark.report import Comparison, caption, header_and_rows, write_report
from satprecode.benchmark.results import RESULTS_FILE
from satprecode.benchmark.tables import readable_tables
from satprecode.cli.arguments import import_modules
from satprecode.io.checkpoints import checkpoint_file
from satprecode.io.disk import as_unicode, writable_folder

_LOGGERS = Path(__file__).parents[1] / "conf" / "logger"


def _is_logger_setting(text: str) -> bool:
    return text.startswith(("logger=", "logger."))


def _wandb_settings(words: Sequence[str]) -> dict[str, Any] | None:
    """Those of ``logger=wandb`` and ``logger.KEY=VALUE``, or None without W&B."""
    given = dict(word.partition("=")[::2] for word in words if _is_logger_setting(word))
    if check_choice("logger", given.pop("logger", "csv"), ["csv", "wandb"]) == "csv":
        if given:
            raise InputError(f"{next(iter(given))} goes with logger=wandb")
        return None
    settings: Any = OmegaConf.to_container(OmegaConf.load(_LOGGERS / "wandb.yaml"))
    known = settings.keys() - {"wandb"}
    for key, value in given.items():
        name = check_choice("a setting of logger", key.partition(".")[2], known)
        tags = [tag for tag in value.strip("[]").split(",") if tag]
        settings[name] = tags if name == "tags" else value
    return dict(settings)


def _named(text: str) -> tuple[str | None, str]:
    """``NAME=METHOD`` in its parts. Hydra's run folders have equals signs of their own."""
    name, equals, method = text.partition("=")
    if not equals or Path(text).expanduser().exists():
        return None, text
    if not name or not method:
        raise InputError(f"{text!r} must be NAME=METHOD")
    return name, method


def _methods(args: argparse.Namespace) -> list[tuple[str | None, Any]]:
    texts = [text for text in args.methods if not _is_logger_setting(text)]
    methods: list[tuple[str | None, Any]] = [_named(text) for text in texts]
    names = [name for name, _ in methods if name] + [name for name, *_ in args.seeds]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two methods are named {name}; give seeds of one model to --seeds")
    for name, *_ in args.seeds:
        if checkpoint_file(name).is_file():
            raise InputError(f"--seeds takes a name first, but {name} is a checkpoint")
    methods += [(name, run) for name, *runs in args.seeds for run in runs]
    for name, folder in map(_named, args.precoders):
        if not Path(folder).expanduser().is_dir():
            raise InputError(f"--precoders: {folder} is not a folder")
        methods.append((name, PrecoderFolder(Path(folder).expanduser().absolute(), args.rounds)))
    if args.leaderboard:
        methods += [(None, one) for one in [*method_names(), *FLOORS] if (None, one) not in methods]
    methods = [(name and as_unicode(name), method) for name, method in methods]
    check_names(methods)
    return methods


def _print_search(tracks: Sequence[str]) -> None:
    print(f"{'case':<40}{'best known':>12}{'found':>12}{'ratio':>9}")
    for case in (case for track in tracks for case in cases_of(track)):
        known, found = np.mean(case.best_known), np.mean(find_best(case))
        digits = 2 if case.criterion.name == "sum_rate" else 4
        values = f"{known:>12.{digits}f}{found:>12.{digits}f}{found / known:>9.4f}"
        print(f"{case.name:<40}{values}", flush=True)


def _print_certificates(tracks: Sequence[str] | None) -> None:
    certified = [name for name, track in TRACK_NAMED.items() if track.is_certified]
    chosen = [check_choice("a certified track", track, certified) for track in tracks or certified]
    print(f"{'case':<40}{'optimum':>14}{'bound':>14}{'precoder':>14}")
    for case in (case for track in chosen for case in cases_of(track)):
        means = (np.mean(one) for one in (case.best_known, *check_certificate(case)))
        print(f"{case.name:<40}{''.join(f'{mean:>14.8g}' for mean in means)}", flush=True)
    print("Every certificate holds.")


def _print_tables(comparison: Comparison, against: str) -> None:
    for table in readable_tables(comparison.summary):
        print(f"\n{table.to_string(index=False)}")
    rows = comparison.differences[comparison.differences.against == against]
    if len(rows):
        cells = [f"{r.difference:+.3f} ± {r.high - r.difference:.3f}" for r in rows.itertuples()]
        table = rows.assign(cell=cells).pivot(index="method", columns="track", values="cell")
        table = table.reindex(index=rows.method.unique(), columns=rows.track.unique()).fillna("–")
        print(f"\nPaired differences from {against}")
        print(table.rename_axis(index=None, columns=None).to_string())


@contextlib.contextmanager
def _wandb(settings: dict[str, Any] | None, config: dict[str, Any], folder: Path) -> Iterator[Any]:
    """A W&B run, or None. It starts before the work, so that a wrong setting fails at once."""
    if settings is None:
        yield None
        return
    from satprecode.training.wandb_runs import wandb_run

    with wandb_run(settings, config, folder, secrets.token_hex(4)) as logger:
        yield logger.experiment


def _log(run: Any, comparison: Comparison, picture: Path | None) -> None:
    import wandb

    tables = comparison._asdict().items()
    logged: dict[str, Any] = {f"benchmark/{n}": wandb.Table(*header_and_rows(t)) for n, t in tables}
    logged |= {f"score/{r.track}/{r.method}": r.score for r in comparison.summary.itertuples()}
    if picture is not None:
        logged["benchmark/score_against_cost"] = wandb.Image(str(picture))
    run.log(logged)


def _output_folder(args: argparse.Namespace) -> Path:
    if args.output is None:
        return writable_folder(Path("runs", f"{datetime.now():%Y-%m-%d_%H-%M-%S-%f}_benchmark"))
    folder = Path(args.output).expanduser()
    if (folder / RESULTS_FILE).exists():
        raise InputError(
            f"{folder}: already holds results; choose a new folder, and give this one as a METHOD "
            "to have them in the tables"
        )
    return writable_folder(folder)


def job(args: argparse.Namespace) -> None:
    tracks = args.track and checked_tracks([t for text in args.track for t in text.split(",")])
    settings = _wandb_settings(args.methods)
    import_modules(args.imports)
    methods = _methods(args)
    idle = [settings, args.output, args.against, args.rounds, args.compiled_times or None]
    has_other_work = args.export or args.find_best or args.check_certificates
    jobs = []
    if methods:
        jobs = jobs_for(methods, tracks, args.rounds, time_path_of(args.compiled_times))
    elif not has_other_work or any(value is not None for value in idle):
        raise InputError("name a method, such as `satprecode benchmark dtn`, or --precoders DIR")
    names = list(dict.fromkeys(one.method for one in jobs))
    if args.against is not None:
        args.against = check_choice("--against", as_unicode(args.against), names)
    if args.check_certificates:
        _print_certificates(tracks)
    if args.export:
        files = export(args.export, tracks or TRACKS)
        print(f"Wrote {len(files)} cases to {files[0].parent}")
    if args.find_best:
        _print_search(tracks or TRACKS)
    if not jobs:
        return
    folder = _output_folder(args)
    with _wandb(settings, {"methods": names, "tracks": tracks}, folder) as run:
        results = list(results_of(jobs, folder))
        comparison, picture = write_report(folder, results)
        _print_tables(comparison, args.against or names[0])
        print(f"\n{caption(results)}\n\nTables: {folder}")
        if run is not None:
            _log(run, comparison, picture)
