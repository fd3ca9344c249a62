"""A user's rate against the phase error between satellites, for one antenna and each receiver."""

import math

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from satprecode import Scenario, Terminal, expected_rates, precode
from satprecode.evaluation.figures.style import COLUMN_IN, STYLE

ERRORS_DEG = np.array([0, 20, 40, 60, 80, 100, 130, 180])
# Each curve's terminal and colour.
CURVES = {
    "2×2, sic": (Terminal((2, 2), "sic"), "#0072B2"),
    "2×2, mmse": (Terminal((2, 2), "mmse"), "#56B4E9"),
    "2×2, beam": (Terminal((2, 2), "beam"), "#D55E00"),
    "One antenna, sic": (Terminal((1, 1), "sic"), "#999999"),
    "One antenna": (Terminal(), "#000000"),
}


def mean_rate(power_dbm: float, terminal: Terminal, error_deg: float) -> float:
    phase_var = math.radians(error_deg) ** 2
    csi = Scenario(power_dbm=power_dbm, phase_var=phase_var, terminal=terminal).sample(4)
    return expected_rates(csi, precode(csi, "pricing"), draws=100).mean().item()


def main() -> None:
    with mpl.rc_context(STYLE):
        figure = Figure(figsize=(2 * COLUMN_IN, 2.6))
        for axes, power_dbm in zip(figure.subplots(1, 2), (20, 35), strict=True):
            for name, (terminal, colour) in CURVES.items():
                # Independent streams do not feel the error, so its two ends stand for all.
                errors = ERRORS_DEG if terminal.receiver == "beam" else ERRORS_DEG[[0, -1]]
                rates = [mean_rate(power_dbm, terminal, error) for error in errors]
                print(f"{power_dbm} dBm, {name}: {np.round(rates, 3)}", flush=True)
                axes.plot(errors, rates, color=colour, marker="o", label=name)
            axes.set(title=f"{power_dbm} dBm", ylim=(0, None), xlabel="Phase error ς (°)")
            axes.set(ylabel="A user's expected rate (bit/s/Hz)")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
        figure.savefig("docs/figures/phase_error.png")


if __name__ == "__main__":
    main()
