"""Draw the figures of a study or of a service again, as PNG and PDF, from its tables alone."""

from collections.abc import Sequence
from pathlib import Path

from satprecode._utils.errors import InputError
from satprecode.cli.arguments import Parser

_RESULTS = (
    "a study's results.csv; or the folder of a service's report, or of a sweep over its seeds"
)


def run(arguments: Sequence[str]) -> None:
    parser = Parser("plot", __doc__)
    parser.add_argument("results", type=Path, metavar="RESULTS", help=_RESULTS)
    parser.add_argument("--output", type=Path, help="the folder; by default that of the results")
    args = parser.parse_args(arguments)

    from satprecode.evaluation.report import draw_report
    from satprecode.evaluation.results import read_results
    from satprecode.service import ServiceResult

    path = args.results
    if not path.is_dir() and path.name != "summary.csv":
        pictures = draw_report(read_results(path), args.output or path.parent)
    else:
        folder = path if path.is_dir() else path.parent
        patterns = ("summary.csv", "report/summary.csv", "*/report/summary.csv")
        reports = next(filter(None, (sorted(folder.glob(pattern)) for pattern in patterns)), None)
        if not reports:
            raise InputError(
                f"{folder} holds no report of a service; of a study, name its results.csv"
            )
        result = ServiceResult.combined([ServiceResult.read(one.parent) for one in reports])
        print(result)
        if len(reports) > 1:
            pictures = result.write_report(args.output or folder / "report")
        else:
            pictures = result.draw(args.output or reports[0].parent)
    print(*pictures, sep="\n")
