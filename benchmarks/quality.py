"""Approximate rates on a CSI file at the five operating points, and under a scheduler's demands."""

import argparse
import time

import pandas as pd

from satprecode import CSI, approximate_rates, load_method, precode, read_csi
from satprecode.parallel import torch_threads
from satprecode.scenario.variation import Variation

POINTS = [(20, 0.5), (35, 0.05), (35, 0.5), (50, 0.05), (50, 0.5)]
METHODS = ["ms_jocdwm", "ms_jowm", "dtn", "ms_wsr", "beamnet", "beamnet_fair"]


def scheduled(csi: CSI) -> CSI:
    """Five copies of each drop with random weights, and unequal powers and noise."""
    copies = CSI.concat([csi] * 5)
    variation = Variation(None, None, None, scheduler_share=1, dead_link_share=0)
    return variation.apply(copies, range(len(copies)), "eval", 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("checkpoints", nargs="*")
    args = parser.parse_args()
    schemes = {name: load_method(name) for name in [*METHODS, *args.checkpoints]}
    rows = []
    for power_dbm, phase_var in POINTS:
        csi = read_csi(args.file, power_dbm=power_dbm, phase_var=phase_var)
        varied = scheduled(csi)
        for name, scheme in schemes.items():
            start = time.perf_counter()
            precoder = precode(csi, scheme)
            seconds = (time.perf_counter() - start) / len(csi)
            rates = approximate_rates(csi, precoder)
            weighted = approximate_rates(varied, precode(varied, scheme)) * varied.weight
            figures = (rates.sum(1).mean(), rates.quantile(0.05), weighted.sum())
            rows.append(
                (f"{power_dbm} dBm, {phase_var}", name, *map(float, figures), 1e3 * seconds)
            )
    columns = ["point", "scheme", "sum", "p5", "weighted", "ms"]
    table = pd.DataFrame(rows, columns=columns).pivot_table(
        index="point", columns="scheme", sort=False
    )
    total, weighted_total = table["sum"], table["weighted"]
    for title, block, digits in [
        ("sum rate", total, 1),
        ("sum rate over ms_jocdwm's", total.div(total.ms_jocdwm, axis=0), 4),
        ("5th-percentile user rate", table["p5"], 2),
        (
            "weighted rate over ms_wsr's, scheduled",
            weighted_total.div(weighted_total.ms_wsr, axis=0),
            4,
        ),
        ("ms a drop", table["ms"], 1),
    ]:
        print(f"\n{title}\n{block.round(digits).rename_axis(index=None, columns=None).to_string()}")


if __name__ == "__main__":
    with torch_threads(1):
        main()
