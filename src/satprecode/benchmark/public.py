"""`run` and `compare`: the benchmark from Python."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from satprecode._utils.errors import InputError
from satprecode.api.methods import method_names
from satprecode.benchmark.entrants import default_name, entrant_of
from satprecode.benchmark.frozen import TRACK_NAMED, checked_tracks
from satprecode.benchmark.report import Comparison, write_report
from satprecode.benchmark.results import RESULTS_FILE, Job, Result, read_results, write_results
from satprecode.io.disk import PathLike, as_unicode, writable_folder
from satprecode.io.tables.markup import unprintable_note
from satprecode.kernels.library import PLAIN, active_path

Tracks = str | Sequence[str] | None


def run(method: Any, tracks: Tracks = None, *, rounds: int | None = None) -> pd.DataFrame:
    """Score one method. There is a row for each case.

    The columns are ``track``, ``case``, ``rate``, ``best_known`` and ``score``. The rate is the
    mean over the case's drops of the sum of R_AP1, and the score is that over the best known one.
    On ``max_min``, ``min_power`` and ``met_demand``, ``rate`` holds that criterion's value. The
    score of ``min_power`` is the optimum's watts over those, and 0 if any drop misses a demand.

    Args:
        method: a name, a checkpoint, a function, or a folder of precoder files. ``untrained:``
            before a network's name or checkpoint takes it without its training.
        tracks: by default the four cluster tracks, for a fleet scheme also ``fleet`` and ``real``,
            and for a folder those of which it has files.
        rounds: the rounds of messages that a fleet scheme is to take.

    Example:
        >>> table = run("steered", tracks=["paper"])
        >>> list(table.columns), bool((table.score < 1).all())
        (['track', 'case', 'rate', 'best_known', 'score'], True)
    """
    jobs = jobs_for([(None, method)], tracks, rounds, time_path=None)
    if len(jobs) > 1:
        raise InputError(f"{method} holds several results; give it to benchmark.compare")
    return next(results_of(jobs, None)).table()


def _earlier_results(method: Any, name: str | None, tracks: Tracks) -> list[Result] | None:
    """The results in an earlier output folder, if ``method`` is one."""
    if not isinstance(method, str | os.PathLike) or method in method_names():
        return None
    path = Path(method).expanduser()
    file = path if path.suffix == ".json" else path / RESULTS_FILE
    if not file.is_file():
        return None
    results = read_results(file)
    if name is not None and len({result.method for result in results}) > 1:
        raise InputError(f"{file}: holds several methods, which cannot all be named {name}")
    chosen = checked_tracks(tracks or list(TRACK_NAMED))
    kept = [
        dataclasses.replace(result, method=name or result.method, rates=rates)
        for result in results
        if (rates := {track: own for track, own in result.rates.items() if track in chosen})
    ]
    if not kept:
        raise InputError(f"{file}: has no result on the chosen tracks")
    return kept


def jobs_for(
    methods: Sequence[tuple[str | None, Any]],
    tracks: Tracks,
    rounds: int | None,
    time_path: str | None,
) -> list[Result | Job]:
    """Load and check all methods, each with the name that the user gave it or None."""
    if not methods:
        raise InputError("name at least one method")
    jobs: list[Result | Job] = []
    names: list[str] = []
    for number, (name, method) in enumerate(methods):
        source = as_unicode(default_name(method))
        if (name, method) in methods[:number]:
            raise InputError(f"{source} is given twice, and would count as two seeds")
        if earlier := _earlier_results(method, name, tracks):
            # Two methods are seeds of one model only where the user says so.
            own = {r.method: name or _unused(r.method, names) for r in earlier}
            jobs += [dataclasses.replace(r, method=own[r.method]) for r in earlier]
            names += own.values()
            continue
        entrant = entrant_of(method, rounds)
        chosen = entrant.usual_tracks() if tracks is None else checked_tracks(tracks)
        names.append(name or _unused(source, names))
        jobs.append(Job(names[-1], source, entrant, chosen, time_path))
    if rounds is not None and not any(isinstance(j, Job) and j.has_rounds for j in jobs):
        raise InputError("rounds is for fleet schemes, or for the tracks fleet and real")
    return jobs


def check_names(methods: Sequence[tuple[str | None, Any]]) -> None:
    """Refuse, before the work, a name that the LaTeX table and the figure could not show."""
    for name, _ in methods:
        if note := unprintable_note(name or ""):
            raise InputError(note)


def time_path_of(compiled_times: bool) -> str:
    if compiled_times and active_path() == PLAIN:
        raise InputError("compiled times need the compiled kernels, which are not in use")
    return active_path() if compiled_times else PLAIN


def _unused(name: str, taken: Sequence[str]) -> str:
    numbered = (f"{name} {number}" for number in range(2, len(taken) + 3))
    return next(one for one in (name, *numbered) if one not in taken)


def results_of(jobs: Sequence[Result | Job], folder: Path | None) -> Iterator[Result]:
    """Run the jobs. Each result is written at once, so that a later failure loses none."""
    done = [job for job in jobs if isinstance(job, Result)]
    for job in jobs:
        if isinstance(job, Result):
            yield job
            continue
        done.append(job.run())
        if folder is not None:
            write_results(folder, done)
        yield done[-1]


def compare(
    methods: Sequence[Any] | Mapping[str, Any],
    tracks: Tracks = None,
    *,
    output: PathLike | None = None,
    rounds: int | None = None,
    compiled_times: bool = False,
) -> Comparison:
    """Score several methods, with intervals, paired differences and costs.

    Args:
        methods: anything that `run` takes, or the ``output`` of an earlier call. In a mapping from
            names, a list stands for several seeds of one model.
        tracks: as for `run`.
        output: a folder for the tables as CSV, Markdown and LaTeX, and for the figure.
        rounds: the rounds of messages that the fleet schemes are to take, or that they declare.
        compiled_times: whether to time on the compiled kernels. By default all are timed in plain
            PyTorch, since only our own schemes have fused kernels.

    Returns:
        The DataFrames ``summary``, ``differences`` and ``cases``.

    Example:
        >>> comparison = compare({"MRT": "steered", "RZF": "rzf"}, "paper")
        >>> list(comparison.summary.method)
        ['MRT', 'RZF']
    """
    groups = methods.items() if isinstance(methods, Mapping) else [(None, methods)]
    named = [
        (None if name is None else str(name), one)
        for name, group in groups
        for one in (group if isinstance(group, list | tuple) else [group])
    ]
    if output is not None:
        check_names(named)
    jobs = jobs_for(named, tracks, rounds, time_path_of(compiled_times))
    folder = None if output is None else writable_folder(Path(output).expanduser())
    results = list(results_of(jobs, folder))
    return Comparison.of(results) if folder is None else write_report(folder, results)[0]
