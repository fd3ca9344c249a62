"""PriceNet's share of `pricing`, beside the untrained network and `pricing` at the same time.

All figures are means over 20, 35 and 50 dBm, on simulated drops that training never sees. Times are
processor times on one thread.
"""

import argparse
import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import lightning
import pandas as pd
import torch

from benchmarks.criteria import SATURATING, timed
from satprecode import Area, Region, Scenario, Terminal, load_method, nn, solve, training
from satprecode.criteria.names import NAMED, as_criterion
from satprecode.fleet import RandomAreas
from satprecode.solvers.general.solver import run_rounds

# Each power in dBm, with the level of the demands that cannot all be met.
LEVELS = {20: 2, 35: 5, 50: 8}
UNSEEN = "1 − exp(−R/d)"
# About a minute of one core.
TUNING_STEPS = 250


class Case(NamedTuple):
    """A problem, with the value that `solve` reaches, its time, and its time for a round."""

    kind: str
    name: str
    system: Any
    best: torch.Tensor
    seconds: float
    round_seconds: float

    @property
    def criterion(self) -> Any:
        return criterion_of(self.name)

    def share(self, precoder: Any) -> float:
        """A missed demand makes a drop's share of the least power 0."""
        ratio = self.criterion.value(self.system, precoder) / self.best
        return float((1 / ratio if self.criterion.is_cost else ratio).mean())


def criterion_of(name: str) -> Any:
    return SATURATING if name == UNSEEN else as_criterion(name if name in NAMED else "sum_rate")


def cases(drops: int) -> Iterator[Case]:
    for power_dbm, level in LEVELS.items():
        clusters = Scenario(power_dbm=power_dbm).sample(drops, seed=power_dbm)
        area = Area(Scenario(power_dbm=power_dbm, region=Region(1500)), num_users=220)
        for kind, system in (("clusters", clusters), ("fleets", area.sample(power_dbm))):
            shares = torch.tensor([0.25, 0.5, 1, 2]).repeat(system.num_users // 4)
            unequal = system.replace(demand=level * shares)
            problems = {
                "max_min": system,
                "min_power": system.replace(demand=0.9 * solve(system, "max_min").value[:, None]),
                "met_demand": unequal,
                "energy_efficiency": system,
                "sum_rate": system,
                **{
                    f"2×2 {receiver}": system.replace(terminal=Terminal((2, 2), receiver))
                    for receiver in ("beam", "mmse", "sic")
                },
                UNSEEN: unequal,
            }
            for name, posed in problems.items():
                found, seconds = timed(partial(solve, posed, criterion_of(name), sparse=True))
                each = seconds / int(found.iterations.max())
                yield Case(kind, name, posed, found.value, seconds, each)


@torch.no_grad()
def measure(case: Case, networks: dict[str, Any]) -> dict[str, float]:
    runs = {
        name: timed(partial(network.eval(), case.system, criterion=case.criterion))
        for name, network in networks.items()
    }
    row = {name: case.share(precoder) for name, (precoder, _) in runs.items()}
    seconds = runs["pricenet"][1]
    solver = partial(run_rounds, case.system, case.criterion, case.system.usual_serving, None)
    rounds = math.ceil(seconds / case.round_seconds)
    rounds = math.ceil(rounds * min(seconds / timed(partial(solver, rounds))[1], 2))
    row["pricing, same time"] = case.share(solver(rounds).precoder)
    return row | {"its rounds": rounds, "time": seconds / case.seconds}


def tuned(source: str) -> Any:
    """The network after fine-tuning for the criterion that it never saw."""
    network = load_method(source).network.train()
    areas = RandomAreas((7, 20), (8, 12), cluster_share=0.4, hardware_share=0, zone_share=0)
    data = training.FleetData(Scenario(demand=[0.5, 12]), areas, systems=1)
    module = training.FleetModule(network, criterion=SATURATING, learning_rate=0.001)
    quiet: Any = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = lightning.Trainer(
        max_steps=TUNING_STEPS, gradient_clip_val=0.01, limit_val_batches=0, **quiet
    )
    print(f"fine-tuned in {timed(partial(trainer.fit, module, datamodule=data))[1]:.0f} s")
    return network


def print_table(solved: list[Case], networks: dict[str, Any]) -> None:
    rows = [{"kind": case.kind, "name": case.name, **measure(case, networks)} for case in solved]
    means = pd.DataFrame(rows).groupby(["kind", "name"], sort=False).mean()
    print(means.round(3).to_string(), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="pricenet", help="a checkpoint")
    parser.add_argument("--drops", type=int, default=3, help="clusters at each power")
    args = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    solved = list(cases(args.drops))
    networks = {"untrained": nn.PriceNet(), "pricenet": load_method(args.network).network}
    print_table(solved, networks)
    unseen = [case for case in solved if case.name == UNSEEN]
    print_table(unseen, networks | {"fine-tuned": tuned(args.network)})


if __name__ == "__main__":
    main()
