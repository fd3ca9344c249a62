"""The four tables of a run."""

from typing import Any

import numpy as np
import pandas as pd

from satprecode.criteria.names import as_text
from satprecode.scenario.geometry import point_below
from satprecode.service.result import (
    DEMAND_FORMAT_VERSION,
    FORMAT_VERSION,
    ServiceResult,
    geometric_mean,
)
from satprecode.service.run import FEWEST_TURNS, Run
from satprecode.service.slot import Radiation
from satprecode.service.traffic import ENOUGH
from satprecode.system.terminal import ONE_ANTENNA

# The level, in dB, of a power or a flux density of 0.
_NOTHING_DB = -400.0


def _duration_s(run: Run) -> float:
    return run.service.span(run.tally.steps - 1)[1]


def _throughput_figures(run: Run, place: int) -> dict[str, float]:
    """Every terminal that wants service counts, whether a satellite ever reaches it or not."""
    tally, wanted = run.tally, run.terminals.weight > 0
    throughput = tally.megabits[place][wanted] / _duration_s(run)
    too_short = run.mean_turns()[place] < FEWEST_TURNS
    waiting = ((tally.turns[place] == 0) & (tally.available_s > 0))[wanted] & too_short
    least: Any = run.service.outage_mbit_s
    if run.terminals.demand_mbit_s is not None:
        least = np.minimum(least, ENOUGH * run.terminals.demand_mbit_s[wanted])
    return {
        "total_mbit_s": throughput.sum(),
        "geometric_mean_mbit_s": geometric_mean(throughput) if throughput.any() else 0.0,
        "p5_mbit_s": np.quantile(throughput, 0.05),
        "outage_share": np.mean((throughput < least) & ~waiting),
        "no_turn_share": np.mean(waiting),
    }


def _radiation_figures(run: Run, place: int) -> dict[str, float]:
    """Over the whole band."""
    steps = np.array([step.radiation[place] for step in run.counted])
    sent = Radiation(steps[:, 0].mean(), *steps[:, 1:].max(0))
    subcarrier_mhz = run.scenario.link_budget.bandwidth_hz / 1e6
    subcarriers = run.service.bandwidth_mhz / subcarrier_mhz

    def level(value: float) -> float:
        return float(10 * np.log10(value)) if value > 0 else _NOTHING_DB

    figures = {
        "radiated_w": sent.total_w * subcarriers,
        "satellite_peak_w": sent.satellite_w * subcarriers,
        "peak_eirp_dbw": level(sent.eirp_w * subcarriers),
        "peak_flux_dbw_m2_mhz": level(sent.flux_w_m2 / subcarrier_mhz),
    }
    if run.zones:
        figures["zone_flux_dbw_m2_mhz"] = max(sent.zone_flux_db, _NOTHING_DB)
        figures["zone_margin_db"] = -max(sent.zone_excess_db, _NOTHING_DB)
        if run.scenario.hardware.has_errors or run.scenario.csi_error:
            figures["zone_over_share"] = Radiation(*steps.mean(0)).zone_is_over
    return figures


def _demand_figures(run: Run, place: int) -> dict[str, Any]:
    """Those of a run with demands or a criterion. ``criterion`` is what the scheme aimed at."""
    demand = run.terminals.demand_mbit_s
    if demand is None and run.service.criterion is None:
        return {}
    figures = {
        "format_version": DEMAND_FORMAT_VERSION,
        "criterion": as_text(run.servers[place].plan.aim),
        "energy_kj": _radiation_figures(run, place)["radiated_w"] * _duration_s(run) / 1e3,
    }
    if demand is None:
        return figures
    demand = demand * (run.terminals.weight > 0)
    met = run.tally.megabits[place] / _duration_s(run)
    return figures | {
        "demand_mbit_s": demand.sum(),
        "met_share": met.sum() / demand.sum() if demand.any() else 1.0,
        "short_share": (met < ENOUGH * demand).sum() / max((demand > 0).sum(), 1),
        "infeasible_slots": np.take(run.tally.infeasible, place),
    }


def _summary_row(run: Run, place: int) -> dict[str, Any]:
    server = run.servers[place]
    terminal = run.scenario.terminal
    figures = _throughput_figures(run, place)
    no_turn_share = figures.pop("no_turn_share")
    return {
        "scheme": server.plan.name,
        "users_per_slot": server.tuning.users,
        **figures,
        "handovers": sum(step.handovers for step in run.counted),
        "terminals_in_view": run.tally.in_view.sum(),
        "duration_s": _duration_s(run),
        "hardware": str(run.scenario.hardware),
        "format_version": FORMAT_VERSION,
        "harm_share": server.tuning.harm_share,
        "no_turn_share": no_turn_share,
        "availability": (run.tally.available_s[run.terminals.weight > 0] / _duration_s(run)).mean(),
        **_radiation_figures(run, place),
        "interference": "all satellites" if run.service.fleet else "serving set only",
        "blockage": str(run.service.blockage or "false").lower(),
        "seed": run.service.seed,
        "csi_error": str(run.scenario.csi_error),
        **({} if terminal == ONE_ANTENNA else {"terminal": str(terminal)}),
        **_demand_figures(run, place),
    }


def _users(run: Run, place: int) -> dict[str, Any]:
    tally, terminals = run.tally, run.terminals
    demand = terminals.demand_mbit_s
    return {
        "scheme": run.servers[place].plan.name,
        **{name: getattr(terminals, name) for name in ("id", "latitude_deg", "longitude_deg")},
        "throughput_mbit_s": tally.megabits[place] / _duration_s(run),
        "availability": (tally.available_s / _duration_s(run)).round(12),
        "longest_gap_s": tally.longest_gap_s,
        "turns": tally.turns[place],
        "handovers": tally.handovers,
        "weight": terminals.weight,
        "seed": run.service.seed,
        **({} if demand is None else {"demand_mbit_s": demand}),
    }


def _timeline(run: Run, place: int) -> dict[str, Any]:
    return {
        "scheme": run.servers[place].plan.name,
        "time_s": run.service.step_s * np.arange(run.tally.steps),
        "total_mbit_s": [step.total_mbit_s[place] for step in run.counted],
        "handovers": [step.handovers for step in run.counted],
        "seed": run.service.seed,
    }


def _satellites(run: Run) -> pd.DataFrame:
    rows = []
    for number, step in enumerate(run.counted):
        seconds = run.service.span(number)[0]
        own = step.serving.numbers
        below = point_below(step.at_start, run.scenario.constellation.flattening)
        rows += [
            (number, seconds, n, run.handover.names[n], *place)
            for n, *place in zip(own, *below, strict=True)
        ]
    columns = ["step", "time_s", "satellite", "name", "latitude_deg", "longitude_deg"]
    return pd.DataFrame(rows, columns=columns).assign(seed=run.service.seed)


def result_of(run: Run) -> ServiceResult:
    places = range(len(run.servers))
    summary = pd.DataFrame([_summary_row(run, n) for n in places])
    users = pd.concat([pd.DataFrame(_users(run, n)) for n in places], ignore_index=True)
    timeline = pd.concat([pd.DataFrame(_timeline(run, n)) for n in places], ignore_index=True)
    return ServiceResult(summary, users, timeline, _satellites(run))
