"""How time and memory grow: with the antennas, with the users, and with the drops of a file."""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.process import command
from satprecode import Scenario, load_method
from satprecode.evaluation.timing import precoding_job, time_in_turns

DROPS = 8


def antennas() -> None:
    solve = functools.partial(load_method("ms_jocdwm"), tolerance=0)
    jobs: dict[str, Callable[[], object]] = {}
    for side in (10, 16, 32):
        csi = Scenario(array=(side, side)).sample(DROPS)
        jobs[f"N_T={side**2}, coefficients"] = functools.partial(solve, csi)
        jobs[f"N_T={side**2}, antenna weights"] = precoding_job(solve, csi)
    for name, seconds in time_in_turns(jobs, 9).items():
        print(f"MS-JoCDWM, K=48, S=5, {name}: {1e3 * np.median(seconds) / DROPS:.1f} ms a drop")


def main() -> None:
    antennas()
    with tempfile.TemporaryDirectory() as name:
        large, out = Path(name, "large.npz"), Path(name, "out.npz")
        command("generate", f"output={large}", "drops=1", "scenario.num_users=480")
        used = command(
            "precode", large, "--method", "ms_jocdwm", "--array", "32x32", "--output", out
        )
        print(f"satprecode precode, MS-JoCDWM, one drop of K=480, N_T=1024: {used}")
        for drops in (1, 1250, 2500):
            table = Path(name, f"{drops}.csv")
            command("generate", f"output={table}", f"drops={drops}")
            used = command("precode", table, "--method", "beamnet", "--output", out)
            print(
                f"satprecode precode, beamnet, {drops} drops from CSV to .npz: {used}", flush=True
            )


if __name__ == "__main__":
    main()
