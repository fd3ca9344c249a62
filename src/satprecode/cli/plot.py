"""Draw a study's figures again, as PNG and PDF, from its results.csv alone."""

from collections.abc import Sequence
from pathlib import Path

from satprecode.cli.arguments import Parser


def run(arguments: Sequence[str]) -> None:
    parser = Parser("plot", __doc__)
    parser.add_argument("results", type=Path, metavar="RESULTS_CSV")
    parser.add_argument("--output", type=Path, help="the folder; by default that of the results")
    args = parser.parse_args(arguments)

    from satprecode.evaluation.figures import draw_figures
    from satprecode.evaluation.results import read_results

    for picture in draw_figures(read_results(args.results), args.output or args.results.parent):
        print(picture)
