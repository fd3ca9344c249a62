"""Approximate rates on a channel file: at five points, with weights, and on real hardware."""

import argparse
import time

import pandas as pd

from satprecode import CSI, Hardware, approximate_rates, load_method, precode, read_csi
from satprecode._utils.parallel import torch_threads
from satprecode.api.scheme import Scheme
from satprecode.evaluation.entries import blind
from satprecode.scenario.variation import Variation

POINTS = [(20, 0.5), (35, 0.05), (35, 0.5), (50, 0.05), (50, 0.5)]
HARDWARE = [
    *(("antenna limit", Hardware(0), 10, power) for power in (35, 50)),
    *(("and calibration", Hardware(0, 0.5, 5), 10, power) for power in (35, 50)),
    *(("practical", Hardware.preset("practical"), 10, power) for power in (20, 35, 50)),
    ("practical", Hardware.preset("practical"), 16, 35),
]
SCHEMES = ["ms_jocdwm", "ms_jowm", "rzf", "dtn", "ms_wsr", "beamnet", "beamnet_fair"]


def scheduled(csi: CSI) -> CSI:
    """Five copies of each drop with random weights, and unequal powers and noise."""
    copies = CSI.concat([csi] * 5)
    variation = Variation(None, None, None, scheduler_share=1, dead_link_share=0)
    return variation.apply(copies, range(len(copies)), "eval", 0)


def on_hardware(file: str, schemes: dict[str, Scheme]) -> None:
    """Sum rates and times of the schemes that read the hardware, beside the blind ones."""
    aware = {name: schemes[name] for name in ("ms_wsr", "beamnet")}
    compared = {"ms_jocdwm": schemes["ms_jocdwm"], "blind ms_wsr": blind(aware["ms_wsr"]), **aware}
    rows: dict[str, dict[str, float]] = {}
    for label, hardware, side, power_dbm in HARDWARE:
        csi = read_csi(file, power_dbm=power_dbm, array=(side, side), hardware=hardware)
        row = rows[f"{label}, {side}x{side}, {power_dbm} dBm"] = {}
        for name, scheme in compared.items():
            start = time.perf_counter()
            precoder = precode(csi, scheme)
            seconds = time.perf_counter() - start
            row[name] = float(approximate_rates(csi, precoder).sum(1).mean())
            if name in aware:
                row[f"{name}, ms"] = 1e3 * seconds / len(csi)
    print(f"\nsum rate on real hardware\n{pd.DataFrame(rows).T.round(1).to_string()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("checkpoints", nargs="*")
    args = parser.parse_args()
    schemes = {name: load_method(name) for name in [*SCHEMES, *args.checkpoints]}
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
    on_hardware(args.file, schemes)


if __name__ == "__main__":
    with torch_threads(1):
        main()
