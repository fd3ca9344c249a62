"""Milliseconds a drop at the paper's system, in turns beside an earlier commit on one core."""

import argparse

import numpy as np

from benchmarks.release import timer

SCHEMES = ("dtn", "beamnet", "ms_jocdwm", "ms_wsr")
BATCH, REPEATS = 32, 9
JOBS = {
    "precode, one drop": "for one in singles: precode(one, scheme)",
    "precode, batch": "precode(csi, scheme)",
    "scheme(csi), one drop": "for one in singles: scheme(one)",
    "scheme(csi), batch": "scheme(csi)",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="3d03fc1")
    commit = parser.parse_args().commit
    with timer(commit) as old, timer() as new:
        for run in (old, new):
            run(f"csi = Scenario().sample({BATCH}); singles = [csi[n] for n in range({BATCH})]")
        print(f"{'median of ' + str(REPEATS):36}{commit:>10}{'now':>10}{'speed-up':>10}")
        for name in SCHEMES:
            for run in (old, new):
                run(f"scheme = load_method({name!r})")
            for label, job in JOBS.items():
                seconds = np.array([[old(job), new(job)] for _ in range(1 + REPEATS)])[1:]
                before, now = 1e3 * np.median(seconds, 0) / BATCH
                ratio = np.median(seconds[:, 0] / seconds[:, 1])
                print(f"{name:12}{label:24}{before:10.2f}{now:10.2f}{ratio:10.2f}", flush=True)


if __name__ == "__main__":
    main()
