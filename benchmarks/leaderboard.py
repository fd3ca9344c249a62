"""Score all built-in schemes and floors, and write the leaderboard's and the README's tables.

Each scheme's result is kept in the folder, so that a stopped run goes on where it was. Delete a
scheme's result there to score it again.
"""

import argparse
import dataclasses
import re
import shutil
from pathlib import Path

import pandas as pd

from satprecode import benchmark, method_names
from satprecode.benchmark.entrants import FLOORS, entrant_of
from satprecode.benchmark.frozen import CLUSTER_TRACKS, CRITERION_TRACKS, FLEET_TRACKS
from satprecode.benchmark.report import write_report
from satprecode.benchmark.results import RESULTS_FILE, Result, read_results
from satprecode.io.disk import writable_folder
from satprecode.io.tables.markup import markdown

ROOT = Path(__file__).parents[1]
CHOSEN_TRACKS = {
    # These also run in a fleet, cluster by cluster, to show what that costs them.
    **dict.fromkeys(
        ("ms_jocdwm", "dtn", "untrained:dtn", "ms_wsr", "beamnet"),
        (*CLUSTER_TRACKS, "fleet"),
    ),
    # Its hundreds of rounds take too long on the others.
    "pricing": ("paper", "sizes", "anywhere"),
    "pricenet": (*CLUSTER_TRACKS, "fleet"),
    "untrained:fleetnet": FLEET_TRACKS,
    "untrained:pricenet": ("paper",),
}
ON_OTHER_CRITERIA = (
    *("pricing", "pricenet", "untrained:pricenet", "fleet_wsr", "tapered"),
    *("beamnet_fair", "dtn", "untrained:dtn"),
)
IN_THE_README = {
    "ms_jocdwm": "The paper's solver",
    "dtn": "The paper's network",
    "untrained:dtn": "The same before training",
    "beamnet": "Our network for one cluster",
    "tapered": "An operator's tapered beams",
    "fleet_wsr": "Our solver for a constellation",
    "fleetnet": "Our network for it, with three rounds of messages",
    "fleetnet_0": "The same with no messages",
}
README_TRACKS = {
    "paper": "The paper's cluster",
    "sizes": "Other sizes",
    "fleet": "A fleet",
    "real": "Real size",
}


def tracks_of(name: str) -> list[str]:
    usual = CHOSEN_TRACKS.get(name) or entrant_of(name).usual_tracks()
    return [*usual, *(CRITERION_TRACKS if name in ON_OTHER_CRITERIA else ())]


def score(name: str, tracks: list[str], folder: Path) -> Result:
    own = folder / name.replace(":", "_")
    if not (own / "summary.md").exists():
        benchmark.compare([name], tracks, output=own)
    return read_results(own / RESULTS_FILE)[0]


def without_times(result: Result) -> Result:
    costs = {track: {**own, "seconds": None} for track, own in result.costs.items()}
    return dataclasses.replace(result, costs=costs)


def readme_table(summary: pd.DataFrame) -> str:
    scores = summary.pivot(index="method", columns="track", values="score")
    cells = scores.loc[list(IN_THE_README), list(README_TRACKS)].map("{:.2f}".format)
    table = cells.replace("nan", "–").rename(columns=README_TRACKS)
    table.insert(0, "Scheme", [f"{text} ({name})" for name, text in IN_THE_README.items()])
    return re.sub(r"\(([\w:]+)\)", r"(`\1`)", markdown(table).replace(r"\:", ":"))


def replace_table(page: Path, table: str) -> None:
    before, start, rest = page.read_text(encoding="utf-8").partition("<!-- make leaderboard -->")
    end = rest[rest.index("<!-- end -->") :]
    page.write_text(f"{before}{start}\n\n{table}\n{end}", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs/leaderboard"))
    parser.add_argument("--only", nargs="+", metavar="NAME", help="score these, and write no table")
    parser.add_argument(
        "--update",
        nargs="*",
        metavar="NAME",
        help="keep the published results, but for these schemes, and score only what is missing",
    )
    parser.add_argument("--no-times", action="store_true", help="on a machine that is not quiet")
    args = parser.parse_args()
    results = []
    if args.update is not None:
        published = read_results(ROOT / "docs/leaderboard.json")
        results = [result for result in published if result.method not in args.update]
    for name in args.only or [*method_names(), *FLOORS]:
        done = {track for result in results if result.method == name for track in result.rates}
        if missing := [track for track in tracks_of(name) if track not in done]:
            result = score(name, missing, args.folder)
            results.append(without_times(result) if args.no_times else result)
    if args.only:
        return
    together = writable_folder(args.folder / "all")
    summary = write_report(together, results)[0].summary
    replace_table(ROOT / "docs/leaderboard.md", (together / "summary.md").read_text("utf-8"))
    replace_table(ROOT / "README.md", readme_table(summary))
    shutil.copy(together / "score_against_cost.png", ROOT / "docs/figures")
    shutil.copy(together / "results.json", ROOT / "docs/leaderboard.json")


if __name__ == "__main__":
    main()
