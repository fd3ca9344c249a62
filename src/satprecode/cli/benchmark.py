"""Score methods on the frozen cases, and write the tables and the figure to publish."""

import argparse
from collections.abc import Sequence

from satprecode._utils.errors import InputError
from satprecode.cli.arguments import Parser

_METHODS = (
    "a name, a checkpoint, a run folder, FILE.py:FUNCTION, MODULE:FUNCTION, untrained:NETWORK, or "
    "the output folder of an earlier run; NAME=METHOD names it. logger=wandb also sends the result "
    "to W&B, with settings such as logger.project=NAME"
)


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = Parser("benchmark", __doc__)
    add = parser.add_argument
    add("methods", nargs="*", metavar="METHOD", help=_METHODS)
    add(
        "--track",
        action="append",
        help="paper, sizes, anywhere, imperfect, fleet, real, max_min, min_power, met_demand or "
        "terminals; repeat it, or use commas (default: the first four, and the first six for a "
        "fleet scheme)",
    )
    add(
        "--seeds",
        action="append",
        nargs="+",
        default=[],
        metavar=("NAME", "RUN"),
        help="several runs of one model, which get one row under this name",
    )
    add("--against", metavar="NAME", help="print the differences from it (default: the first)")
    add(
        "--precoders",
        action="append",
        default=[],
        metavar="DIR",
        help="score a folder of files CASE.mat or CASE.npz; NAME=DIR names it",
    )
    add("--rounds", type=int, metavar="N", help="of messages, which the methods take or declare")
    add("--output", metavar="DIR", help="for the tables (default: a new folder in runs/)")
    add(
        "--compiled-times", action="store_true", help="time on the compiled kernels, not in PyTorch"
    )
    add("--export", metavar="DIR", help="write the cases as .mat files, for another program")
    add("--leaderboard", action="store_true", help="score all built-in schemes too")
    add("--find-best", action="store_true", help="search for the best known rates again")
    add("--check-certificates", action="store_true", help="of max_min's and min_power's optima")
    parser.add_imports()
    return parser.parse_intermixed_args(arguments)


def run(arguments: Sequence[str]) -> None:
    args = _parse(arguments)
    if any(len(group) < 2 for group in args.seeds):
        raise InputError(
            "--seeds takes a name and then the runs, such as --seeds mine runs/a runs/b"
        )

    # PyTorch loads only once the flags are known to be right.
    from satprecode.cli.benchmark_job import job

    job(args)
