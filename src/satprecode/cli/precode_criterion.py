"""The criterion and the demands of ``satprecode precode``: from its flags, and in its report."""

import argparse
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from satprecode._utils.checks import check_number
from satprecode._utils.errors import InputError
from satprecode.api.plan import Plan, Result, require_demands_met
from satprecode.api.scheme import Scheme
from satprecode.api.solution import Solution
from satprecode.criteria import Criterion
from satprecode.criteria.names import as_criterion, as_text
from satprecode.io.channels.demands import NEEDS_BAND
from satprecode.system.base import System

# The criterion to which each of these flags belongs.
_SETTINGS = {
    "fairness": "sum_rate",
    "amplifier_efficiency": "energy_efficiency",
    "circuit_power_w": "energy_efficiency",
}
_UNITS = {
    "sum_rate": "bit/s/Hz",
    "max_min": "bit/s/Hz for the weakest user",
    "min_power": "W",
    "met_demand": "of the demand",
    "energy_efficiency": "bit/s/Hz a watt",
}


def with_criterion(
    args: argparse.Namespace, scheme: Scheme, options: dict[str, Any]
) -> dict[str, Any]:
    """The scheme's options, with the criterion and the solver's settings."""
    name = as_criterion(args.criterion or "sum_rate").name
    settings = {key: value for key in _SETTINGS if (value := getattr(args, key)) is not None}
    for key in (key for key in settings if _SETTINGS[key] != name):
        raise InputError(f"--{key.replace('_', '-')} goes with --criterion {_SETTINGS[key]}")
    if args.criterion or (settings and not scheme.takes_option("fairness")):
        options = {key: value for key, value in options.items() if key not in settings}
        options["criterion"] = as_criterion({"name": name, **settings})
    for key in (key for key in ("tolerance", "max_iterations") if getattr(args, key) is not None):
        if not scheme.gives_solutions:
            raise InputError(f"--{key.replace('_', '-')} goes with --method pricing")
        options[key] = getattr(args, key)
    return options


def demand_of(args: argparse.Namespace) -> float | None:
    """That of the flags, in bit/s/Hz."""
    if args.bandwidth_mhz is not None:
        check_number("--bandwidth-mhz", args.bandwidth_mhz, 1e-3, 1e5)
    if args.demand_mbit_s is None:
        return None if args.demand is None else float(args.demand)
    if args.bandwidth_mhz is None:
        raise InputError(NEEDS_BAND)
    return check_number("--demand-mbit-s", args.demand_mbit_s, 0) / float(args.bandwidth_mhz)


def rated_by(args: argparse.Namespace, plan: Plan, system: System) -> Criterion | None:
    """The criterion that the report is to have, if any."""
    if not (args.criterion or plan.scheme.gives_solutions or demand_of(args) is not None):
        return None
    criterion: Criterion = plan.missed or plan.aim
    criterion.served(system)  # It refuses a file without the demands that it needs.
    return criterion


def criterion_arrays(
    criterion: Criterion | None, figures: Mapping[str, Tensor], results: Sequence[Result]
) -> dict[str, np.ndarray]:
    """What the output holds for each drop. Demands that the solver cannot meet are refused."""
    if criterion is None:
        return {}
    require_demands_met(results)
    arrays = {"criterion": np.full(len(figures["rate"]), as_text(criterion))}
    if not (solutions := [result.solution for result in results if result.solution]):
        return arrays | {"criterion_value": figures["criterion_value"].numpy()}
    found = Solution.concat(solutions)
    tensors = {"criterion_value": found.value, "bound": found.bound, "gap": found.gap}
    arrays |= {name: one.numpy() for name, one in tensors.items() if one is not None}
    return arrays | {"status": np.array(found.status)}


def criterion_lines(
    system: System,
    figures: Mapping[str, Tensor],
    per_drop: Mapping[str, np.ndarray],
    bandwidth_mhz: float | None,
) -> dict[str, str]:
    """Values and bounds are means over the drops, and of R_AP1."""
    lines = {}
    if bandwidth_mhz:
        lines["over the band"] = f"{bandwidth_mhz * figures['rate'].sum(1).mean():.1f} Mbit/s"
    if system.demand is not None and (demand := system.demand * system.present).any():
        met = [figures[n].minimum(demand).sum() / demand.sum() for n in ("rate", "approx_rate")]
        lines["demand met"] = "{:.1%} (approximate: {:.1%})".format(*met)
    if not per_drop:
        return lines
    value = per_drop["criterion_value"]
    kind = per_drop["criterion"][0].partition(" ")[0]
    unit = _UNITS.get(kind, "")
    if kind == "max_min" and system.demand is not None:
        unit = "times its demand for the weakest user"
    lines["criterion"] = f"{per_drop['criterion'][0]}: {value.mean():.6g} {unit}"
    if kind == "min_power" and (missed := np.isinf(value).sum()):
        lines["criterion"] += f", as a demand is missed in {missed} of {len(value)} drops"
    if "status" in per_drop:
        lines["bound"] = "none is proved for this problem"
        if "bound" in per_drop:
            lines["bound"] = f"{per_drop['bound'].mean():.6g}"
            lines["gap"] = f"at most {per_drop['gap'].max():.2g}"
        counts = Counter(per_drop["status"].tolist())
        lines["status"] = ", ".join(f"{one} in {n} of {len(value)}" for one, n in counts.items())
    return lines
