"""The fleet schemes on one core: beside an earlier commit's beamnet, and as the fleet grows."""

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import torch

from benchmarks.release import timer
from satprecode import Area, Region, Scenario, load_method, precode

SCHEMES = ("fleet_wsr", "fleetnet")
# The paper's density, and ten times the satellites. Fewer of them are then at the area's edge, so
# the links grow by more than that.
RADII_KM = (3100, 10_000)


def beside(commit: str, file: str) -> None:
    with timer(commit) as old, timer() as new:
        for run in (old, new):
            run(f"import warnings; warnings.simplefilter('ignore'); csi = read_csi({file!r})")

        def ours() -> list[list[float]]:
            return [[new(f"precode(csi, {name!r})") for name in SCHEMES] for _ in range(3)]

        first, slow = ours(), old("precode(csi, 'beamnet')")
        print(f"beamnet of {commit}: {slow:.1f} s")
        for name, seconds in zip(SCHEMES, np.median(first + ours(), 0), strict=True):
            print(f"{name}: {seconds:.3f} s, {slow / seconds:.0f} times as fast", flush=True)


def _cost(name: str, radius_km: float) -> tuple[int, int, float, float]:
    """Satellites, links, seconds, and the peak memory in GB, of a process of its own."""
    torch.set_num_threads(1)
    warnings.filterwarnings("ignore", ".* users see no satellite")
    scenario = Scenario(region=Region(radius_km, 0, 0))
    fleet, scheme, times = Area(scenario).sample(), load_method(name), []
    for _ in range(3):
        start = time.perf_counter()
        precode(fleet, scheme)
        times.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return fleet.num_satellites, len(fleet.user), min(times), peak


def growth() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in SCHEMES:
            for radius_km in RADII_KM:
                cost = pool.submit(_cost, name, radius_km).result()
                print(
                    name, "{} satellites, {:,} links: {:.2f} s, {:.2f} GB".format(*cost), flush=True
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="positions of an area, for the comparison")
    parser.add_argument("--commit", default="3d03fc1")
    args = parser.parse_args()
    if args.file:
        beside(args.commit, args.file)
    growth()


if __name__ == "__main__":
    main()
