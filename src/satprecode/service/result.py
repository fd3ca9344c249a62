"""What a service delivered, as tables and as a report."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from satprecode.io.disk import PathLike, writable_folder
from satprecode.io.tables import write_table
from satprecode.scenario.geometry import Array
from satprecode.service.figures import draw_service

FORMAT_VERSION = 1
# A starved terminal counts with this much in a geometric mean, which would otherwise be 0.
_FLOOR_MBIT_S = 1e-3


def geometric_mean(throughput_mbit_s: Array) -> float:
    return float(np.exp(np.log(np.maximum(throughput_mbit_s, _FLOOR_MBIT_S)).mean()))


@dataclass(frozen=True, eq=False)
class ServiceResult:
    """The outcome of `simulate`. Throughputs are means over the time simulated.

    Attributes:
        summary: a row for each scheme, with its total, geometric mean, 5th percentile, outage and
            handovers. Terminals of weight 0, or never in view, count in the total alone.
        users: a row for each scheme and terminal, with its ``throughput_mbit_s``.
        timeline: a row for each scheme and step, with the total and the handovers in it.
        satellites: a row for each step and serving satellite, with the point below it.
    """

    summary: pd.DataFrame
    users: pd.DataFrame
    timeline: pd.DataFrame
    satellites: pd.DataFrame

    def write_tables(self, folder: PathLike) -> None:
        """Write each table as a CSV file of its name."""
        place = writable_folder(Path(folder).expanduser())
        for name, table in vars(self).items():
            rows = zip(*(table[column].tolist() for column in table), strict=True)
            write_table(place / f"{name}.csv", list(table), rows)

    def write_report(self, folder: PathLike) -> list[Path]:
        """Write the tables, and the figures as PDF and PNG. Returns the PNG files."""
        self.write_tables(folder)
        return draw_service(self.users, self.timeline, self.satellites, Path(folder).expanduser())

    def __str__(self) -> str:
        names = {
            "scheme": "scheme",
            "users_per_slot": "users a slot",
            "total_mbit_s": "total",
            "geometric_mean_mbit_s": "geometric mean",
            "p5_mbit_s": "5th percentile",
            "outage_share": "outage",
            "handovers": "handovers",
        }
        table = self.summary[list(names)].rename(columns=names)
        text = table.to_string(
            index=False, float_format="%.2f", formatters={"outage": "{:.1%}".format}
        )
        return f"Throughput in Mbit/s over {self.summary.duration_s.iloc[0]:g} s\n{text}"
