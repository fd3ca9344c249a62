"""The speed of `solve`, alone and beside CVXPY, and the figure of power against a promised rate."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import torch
from matplotlib.figure import Figure

from satprecode import (
    Area,
    Region,
    Scenario,
    Terminal,
    approximate_rates,
    criteria,
    precode,
    read_fleet,
    solve,
)
from satprecode.evaluation.figures.style import COLUMN_IN, SCHEMES, STYLE
from tests.convex import Convex

SATURATING = criteria.Utility(lambda rates, _, csi: (1 - (-rates / csi.demand).exp()).mean(-1))
RIVALS: dict[str, dict[str, Any]] = {
    "ms_jocdwm": {},
    "ms_wsr": {},
    "rzf": {},
    "beamnet_fair": {},
    "fleet_wsr": {"fairness": 2},
}


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the least processor time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return result, min(times)


def speed(fleet_file: Path | None) -> None:
    area = Area(Scenario(region=Region(2500)), num_users=926)
    fleet = read_fleet(fleet_file) if fleet_file else area.sample()
    for system, repeats in ((Scenario().sample(32), 3), (fleet, 1)):
        print(system)
        rate = solve(system, "max_min").value[:, None]
        levels = torch.tensor([0.5, 1, 2, 4]).repeat(system.num_users)[: system.num_users]
        unequal = system.replace(demand=rate * levels)
        problems = {
            "max_min": (system, "max_min"),
            "min_power": (system.replace(demand=0.9 * rate), "min_power"),
            "met_demand": (unequal, "met_demand"),
            "energy_efficiency": (system, "energy_efficiency"),
            "1 − exp(−R/d)": (unequal, SATURATING),
            "sum_rate, 2×2 sic": (system.replace(terminal=Terminal((2, 2), "sic")), "sum_rate"),
        }
        for name, problem in problems.items():
            found, seconds = timed(partial(solve, *problem), repeats)
            rounds = found.iterations.double().mean()
            print(f"  {name}: {1e3 * seconds / len(system):.1f} ms a drop, {rounds:.0f} rounds")


def beside_cvxpy(name: str, users: int) -> None:
    """For one drop. CVXPY works in the real span of the steering vectors, which is quickest."""
    csi = Scenario(num_users=users).sample(32)
    convex = Convex(csi, reduced=True)
    peer = partial(convex.max_min, 1e-3)
    if name == "min_power":
        csi = csi.replace(demand=0.9 * solve(csi, "max_min").value[:, None])
        peer = partial(convex.least_power, csi.demand[0])
    found, alone = timed(partial(solve, csi[0], name), 3)
    in_batch = timed(partial(solve, csi, name))[1] / len(csi)
    value, seconds = timed(peer)
    print(
        f"{name}, {users} users: CVXPY {value:.5g} in {seconds:.1f} s; ours "
        f"{found.value.item():.5g} in {1e3 * alone:.1f} ms ({seconds / alone:.0f}×), or "
        f"{1e3 * in_batch:.1f} ms in a batch ({seconds / in_batch:.0f}×)",
        flush=True,
    )


def mean_dbm(watts: torch.Tensor) -> float:
    return 30 + 10 * watts.log10().mean().item()


def figure(path: Path) -> None:
    drops = Scenario(power_dbm=50).sample(8)
    with mpl.rc_context(STYLE):
        drawn = Figure(figsize=(1.7 * COLUMN_IN, 2.8))
        axes = drawn.subplots()
        highest = solve(drops, "max_min").value.min().item()
        promised = np.linspace(0.25, 0.98 * highest, 14)
        least = [mean_dbm(solve(drops.replace(demand=d), "min_power").value) for d in promised]
        axes.plot(promised, least, color="black", linewidth=2, label="The optimum (min_power)")
        for name, options in RIVALS.items():
            points = []
            for power_dbm in range(10, 51, 5):
                csi = drops.at_power(power_dbm)
                weights = precode(csi, name, **options)
                weakest = approximate_rates(csi, weights).amin(1).mean()
                points.append((weakest, mean_dbm(weights.abs().square().sum((1, 2, 3)))))
            label, colour, marker = SCHEMES[name]
            label += ", fairness 2" if options else ""
            axes.plot(*zip(*points, strict=True), color=colour, marker=marker, label=label)
        axes.set(ylabel="Power of all satellites (dBm)")
        axes.set(xlabel="Rate that every user gets (bit/s/Hz)")
        drawn.legend(loc="outside right upper")
        drawn.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "cvxpy", "figure"])
    parser.add_argument("--fleet", type=Path, help="a positions file; by default a simulated area")
    parser.add_argument(
        "--users", type=int, nargs=2, default=[15, 25], help="for CVXPY's two problems"
    )
    args = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    if args.what == "speed":
        speed(args.fleet)
    elif args.what == "cvxpy":
        for name, users in zip(("max_min", "min_power"), args.users, strict=True):
            beside_cvxpy(name, users)
    else:
        figure(Path("docs/figures/promised_rate.png"))


if __name__ == "__main__":
    main()
