"""The goodput of 5G LDPC code words through our precoders, as a share of the promised rate.

It prints the table of docs/coded_bits.md, and needs the extra `sionna`.
"""

import argparse
import importlib
import math
import sys
from typing import Any

import torch
from torch import Tensor

from satprecode import Hardware, InputError, Scenario, Terminal, expected_rates, precode
from satprecode._utils.checks import check_int

TABLE = Hardware(mcs="64qam")
TERMINALS = {"One antenna": Terminal(), "2×2 `mmse`": Terminal((2, 2), "mmse")}
SETTINGS: dict[str, dict[str, Any]] = {
    "Default": {},
    "No fading": {"k_factor_db": 300, "phase_var": 0},
    "20 dBm": {"power_dbm": 20},
    "`gap_db=4`": {"hardware": TABLE.replace(gap_db=4)},
    "`gap_db=4`, κ=1": {"hardware": TABLE.replace(gap_db=4), "k_factor_db": 0},
}
# The lowest MCS needs Sionna's 12 information bits, and the highest may have 8,448.
FEWEST_SYMBOLS = 60
MOST_SYMBOLS = 1500


def share_text(delivered: Tensor, promised: Tensor) -> str:
    """The ratio of the sums, and its standard error over the users, rounded up.

    The error counts one more lost user, so that it is not 0 where no word was lost.
    """
    share = delivered.sum() / promised.sum()
    variance = (delivered - share * promised).square().sum() + promised.mean().square()
    return f"{100 * share:.0f}±{math.ceil(100 * variance.sqrt() / promised.sum())}%"


def cells(scenario: Scenario, drops: int, symbols: int, seed: int) -> list[str]:
    """A user's promised rate, and the goodput with a fading draw a symbol and with one a word."""
    from benchmarks.coded_bits.goodput import goodput, stream_rates  # It imports Sionna.

    csi = scenario.sample(drops, seed)
    weights = precode(csi, "pricing")
    promised = expected_rates(csi, weights)
    rates = stream_rates(csi, weights)
    rng = torch.Generator().manual_seed(seed)
    delivered = [goodput(csi, weights, rates, symbols, draws, rng) for draws in (symbols, 1)]
    return [f"{promised.mean():.2f}", *(share_text(one.sum(-1), promised) for one in delivered)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coded_bits", description=__doc__)
    parser.add_argument("--drops", type=int, default=5)
    parser.add_argument("--symbols", type=int, default=600, help="in a code word")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    try:
        check_int("--drops", args.drops, 1)
        check_int("--symbols", args.symbols, FEWEST_SYMBOLS, MOST_SYMBOLS)
        check_int("--seed", args.seed, 0, 2**32)
    except InputError as error:
        parser.error(str(error))
    try:
        importlib.import_module("sionna.phy")
    except ImportError:
        sys.exit("This check needs Sionna 2. Install it with: pip install '.[sionna]'")

    print("| Setting |", *(f"{name} | Many | One |" for name in TERMINALS))
    print("| --- |" + " ---: |" * 3 * len(TERMINALS))
    for name, changes in SETTINGS.items():
        row = [name]
        for terminal in TERMINALS.values():
            scenario = Scenario(**{"hardware": TABLE, "terminal": terminal, **changes})
            row += cells(scenario, args.drops, args.symbols, args.seed)
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
