"""Score all built-in schemes, and write the tables of docs/leaderboard.md and of the README.

Each scheme's result is kept in the folder, so that a stopped run goes on where it was. Delete a
scheme's result there to score it again.
"""

import argparse
import re
import shutil
from pathlib import Path

import pandas as pd

from satprecode import benchmark, method_names
from satprecode.benchmark.frozen import CLUSTER_TRACKS
from satprecode.io.tables.markup import markdown

ROOT = Path(__file__).parents[1]
# These cluster schemes also run in a fleet, cluster by cluster, to show what that costs them.
ALSO_IN_A_FLEET = ("ms_jocdwm", "dtn", "ms_wsr", "beamnet")
IN_THE_README = {
    "ms_jocdwm": "The paper's solver",
    "dtn": "The paper's network",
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


def score(name: str, folder: Path) -> Path:
    if not (folder / name / "summary.md").exists():
        tracks = [*CLUSTER_TRACKS, "fleet"] if name in ALSO_IN_A_FLEET else None
        benchmark.compare([name], tracks, output=folder / name)
    return folder / name


def readme_table(summary: pd.DataFrame) -> str:
    scores = summary.pivot(index="method", columns="track", values="score")
    cells = scores.loc[list(IN_THE_README), list(README_TRACKS)].map("{:.2f}".format)
    table = cells.replace("nan", "–").rename(columns=README_TRACKS)
    table.insert(0, "Scheme", [f"{text} ({name})" for name, text in IN_THE_README.items()])
    return re.sub(r"\((\w+)\)", r"(`\1`)", markdown(table))


def replace_table(page: Path, table: str) -> None:
    before, start, rest = page.read_text(encoding="utf-8").partition("<!-- make leaderboard -->")
    end = rest[rest.index("<!-- end -->") :]
    page.write_text(f"{before}{start}\n\n{table}\n{end}", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs/leaderboard"))
    parser.add_argument("--only", nargs="+", metavar="NAME", help="score these, and write no table")
    args = parser.parse_args()
    results = [score(name, args.folder) for name in args.only or method_names()]
    if args.only:
        return
    together = args.folder / "all"
    summary = benchmark.compare(results, output=together).summary
    replace_table(ROOT / "docs/leaderboard.md", (together / "summary.md").read_text("utf-8"))
    replace_table(ROOT / "README.md", readme_table(summary))
    shutil.copy(together / "score_against_cost.png", ROOT / "docs/figures")
    shutil.copy(together / "results.json", ROOT / "docs/leaderboard.json")


if __name__ == "__main__":
    main()
