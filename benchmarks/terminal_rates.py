"""How far a terminal's approximate rate is from its expected one, by K-factor and array."""

import argparse

from satprecode import Scenario, Terminal, approximate_rates, expected_rates, precode

K_FACTORS_DB = (0, 10, 20, None)
ARRAYS = ("1x1", "2x2", "4x4", "16x16")


def excess(terminal: Terminal, k_factor_db: float | None, drops: int, draws: int) -> float:
    """The approximate sum rate over the expected one, less 1, on beams made for the terminal."""
    csi = Scenario(k_factor_db=k_factor_db, terminal=terminal).sample(drops)
    weights = precode(csi, "pricing")
    expected = expected_rates(csi, weights, draws=draws)
    return float(approximate_rates(csi, weights).sum() / expected.sum() - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=4)
    parser.add_argument("--draws", type=int, default=500)
    args = parser.parse_args()
    print("| Receiver | Array | κ = 0 dB | 10 dB | 20 dB | The channel model's |")
    print("| --- | --- | ---: | ---: | ---: | ---: |")
    for receiver in ("sic", "mmse", "beam"):
        for array in ARRAYS:
            terminal = Terminal(array, receiver)  # type: ignore[arg-type]
            cells = (f"{excess(terminal, k, args.drops, args.draws):+.1%}" for k in K_FACTORS_DB)
            print(f"| `{receiver}` | {array.replace('x', '×')} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
