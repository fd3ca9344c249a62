"""What a service delivered, as tables and as a report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from satprecode._utils.errors import InputError
from satprecode.evaluation import statistics
from satprecode.evaluation.results import read_saved_table
from satprecode.io.disk import PathLike, check_version, writable_folder
from satprecode.io.tables.writing import from_text, write_table
from satprecode.scenario.geometry import Array
from satprecode.service.figures import draw_service

FORMAT_VERSION = 2
# With demands or a criterion. A throughput is then no more than its terminal's demand.
DEMAND_FORMAT_VERSION = 3
_TEXT_SETTINGS = ("hardware", "csi_error", "terminal", "interference", "blockage")
_TEXT = ("scheme", "id", "name", "criterion", *_TEXT_SETTINGS)
_FIGURES = {
    "total_mbit_s": "total",
    "geometric_mean_mbit_s": "geometric mean",
    "p5_mbit_s": "5th percentile",
    "outage_share": "outage",
}
_DEMANDS = {"met_share": "demand met", "short_share": "left short", "energy_kj": "energy (kJ)"}
# Over repeats, these give their worst value, and the other figures their mean.
_WORST = {
    **dict.fromkeys(("satellite_peak_w", "peak_eirp_dbw", "peak_flux_dbw_m2_mhz"), "max"),
    **{"zone_flux_dbw_m2_mhz": "max", "zone_margin_db": "min", "seed": "min"},
}
_RADIATION = {
    "radiated_w": "all satellites (W)",
    "satellite_peak_w": "busiest (W)",
    "peak_eirp_dbw": "EIRP of a beam (dBW)",
    "peak_flux_dbw_m2_mhz": "peak flux",
    "zone_flux_dbw_m2_mhz": "in a zone",
    "zone_margin_db": "margin (dB)",
    "zone_over_share": "steps over",
}
# A starved terminal counts with this much in a geometric mean, which would otherwise be 0.
_FLOOR_MBIT_S = 1e-3


def geometric_mean(throughput_mbit_s: Array) -> float:
    return float(np.exp(np.log(np.maximum(throughput_mbit_s, _FLOOR_MBIT_S)).mean()))


@dataclass(frozen=True, eq=False)
class ServiceResult:
    """The outcome of `simulate`. Throughputs are means over the time simulated.

    Attributes:
        summary: a row for each scheme, with its tuning, total, geometric mean, 5th percentile,
            outage, handovers and what it radiates. All terminals count but those of weight 0. Of
            several repeats it has the means, and their 95% intervals in ``…_low`` and ``…_high``.
        users: a row for each scheme and terminal, with its ``throughput_mbit_s``, ``availability``
            and ``longest_gap_s``. Like the next two, it has those rows for each ``seed``.
        timeline: a row for each scheme and step, with the total and the handovers in it.
        satellites: a row for each step and serving satellite, with the point below it.
    """

    summary: pd.DataFrame
    users: pd.DataFrame
    timeline: pd.DataFrame
    satellites: pd.DataFrame

    @staticmethod
    def read(folder: PathLike) -> "ServiceResult":
        """The report that this or an earlier release wrote into a folder."""
        tables = {name: _read_table(Path(folder).expanduser() / f"{name}.csv") for name in _NEEDED}
        check_version(folder, int(tables["summary"].format_version.max()), DEMAND_FORMAT_VERSION)
        return ServiceResult(**tables)

    @staticmethod
    def combined(results: Sequence["ServiceResult"]) -> "ServiceResult":
        """Runs that differ only in their seed as one result, with intervals."""
        if len(results) == 1:
            return results[0]
        tables = {
            name: pd.concat([getattr(r, name) for r in results], ignore_index=True)
            for name in _NEEDED
        }
        every = tables["summary"]
        if "seed" not in every or "repeats" in every or every.duplicated(["scheme", "seed"]).any():
            raise InputError("only single runs that differ in their seed can be combined")
        for name in (*_TEXT_SETTINGS, "duration_s"):
            if name in every and every[name].nunique(dropna=False) > 1:
                raise InputError(
                    "only runs that differ in their seed can be combined, and these differ "
                    f"in {name}"
                )
        if len({tuple(result.summary.scheme) for result in results}) > 1:
            raise InputError("only runs of the same schemes can be combined")
        aims = {("met_share" in r.summary, *r.summary.get("criterion", ())) for r in results}
        if len(aims) > 1:
            raise InputError("only runs with the same criterion and kind of demand can be combined")
        if len({len(result.users) for result in results}) > 1:
            raise InputError("only runs with the same number of terminals can be combined")
        by_scheme = every.groupby("scheme", sort=False)
        numbers = every.select_dtypes("number")
        ways = {
            n: _WORST.get(n, "mean" if n in numbers else "first") for n in every if n != "scheme"
        }
        summary = by_scheme.agg(ways | {"format_version": "max"}).assign(repeats=by_scheme.size())
        for name in (name for name in _FIGURES | _DEMANDS if name in every):
            estimates = [statistics.mean(own.to_numpy()) for _, own in by_scheme[name]]
            summary[f"{name}_low"] = [
                max(one.value if one.low is None else one.low, 0) for one in estimates
            ]
            summary[f"{name}_high"] = [one.high or one.value for one in estimates]
        return ServiceResult(**(tables | {"summary": summary.reset_index()}))

    def write_tables(self, folder: PathLike) -> None:
        """Write each table as a CSV file of its name."""
        place = writable_folder(Path(folder).expanduser())
        for name, table in vars(self).items():
            rows = zip(*(table[column].tolist() for column in table), strict=True)
            write_table(place / f"{name}.csv", list(table), rows)

    def write_report(self, folder: PathLike) -> list[Path]:
        """Write the tables, and the figures as PDF and PNG. Returns the PNG files."""
        self.write_tables(folder)
        return self.draw(folder)

    def draw(self, folder: PathLike) -> list[Path]:
        """Write the figures alone."""
        return draw_service(self.users, self.timeline, self.satellites, Path(folder).expanduser())

    def _shown(self, name: str) -> list[str]:
        """To three digits, with half the width of its interval if it has one."""
        values = self.summary[name]
        show = "{:.1%}".format if name.endswith("_share") else _three_digits
        if f"{name}_high" not in self.summary:
            return list(map(show, values))
        halves = self.summary[f"{name}_high"] - values
        return [f"{show(value)} ±{show(half)}" for value, half in zip(values, halves, strict=True)]

    def _remarks(self) -> Iterator[str]:
        first = self.summary.iloc[0]
        if first.get("interference") != "all satellites":
            yield (
                "The interference of all satellites but the serving set is left out; fleet=true "
                "includes it."
            )
        if "repeats" not in first:
            yield (
                "This is one run, and another seed gives other figures; repeats=5 gives intervals."
            )
        if (waiting := self.summary.get("no_turn_share", pd.Series(0)).max()) > 0:
            yield (
                f"The run is too short to give everyone a turn: up to {waiting:.1%} of the "
                "terminals had none. They count with 0, but not as in outage."
            )
        for row in self.summary.itertuples():
            if slots := getattr(row, "infeasible_slots", 0):
                yield f"{row.scheme} fell back on met_demand in {slots:g} infeasible slots."
        if first.get("blockage", "false") != "false":
            yield (
                "Blockage can raise these figures: it also blocks interference, and the scheduler "
                "knows at once whose links are clear. users.csv has the gaps that it causes."
            )

    def __str__(self) -> str:
        summary, first = self.summary, self.summary.iloc[0]
        users = summary.users_per_slot.round().astype(int)
        table = {"scheme": summary.scheme, "users a slot": users}
        if "harm_share" in summary:
            table["harm share"] = summary.harm_share.round(2)
        table |= {label: self._shown(name) for name, label in _FIGURES.items()}
        table["handovers"] = summary.handovers.round().astype(int)
        repeats = f", with 95% intervals from {first.repeats} repeats" if "repeats" in first else ""
        lines = [f"Throughput in Mbit/s over {first.duration_s:g} s{repeats}"]
        lines.append(pd.DataFrame(table).to_string(index=False))
        if "criterion" in summary:
            table = {"scheme": summary.scheme, "aims at": summary.criterion}
            table |= {label: self._shown(n) for n, label in _DEMANDS.items() if n in summary}
            lines += ["", pd.DataFrame(table).to_string(index=False)]
        if known := [name for name in _RADIATION if name in summary]:
            sent = summary[["scheme", *known]].rename(columns=_RADIATION)
            formatters = {"steps over": "{:.1%}".format}
            lines += ["", "Radiated over the whole band, with flux densities in dBW/m²/MHz"]
            lines.append(sent.to_string(index=False, float_format="%.1f", formatters=formatters))
        return "\n".join([*lines, "", *self._remarks()]).rstrip()


_NEEDED = {
    "summary": ("scheme", "users_per_slot", *_FIGURES, "handovers", "duration_s", "format_version"),
    "users": ("scheme", "latitude_deg", "longitude_deg", "throughput_mbit_s"),
    "timeline": ("scheme", "time_s", "total_mbit_s", "handovers"),
    "satellites": ("step", "satellite", "latitude_deg", "longitude_deg"),
}


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _read_table(path: Path) -> pd.DataFrame:
    """Also after a spreadsheet has saved it again."""
    table = read_saved_table(path)
    if missing := [name for name in _NEEDED[path.stem] if name not in table]:
        raise InputError(f"{path}: not a table of a service's report, as it has no {missing[0]}")
    for name in table:
        try:
            own = table[name]
            table[name] = (
                own.map(from_text) if name in _TEXT else pd.to_numeric(own.str.replace(",", "."))
            )
        except ValueError:
            raise InputError(f"{path}: the column {name} is not all numbers") from None
    return table
