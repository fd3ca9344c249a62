"""Time from CSI to antenna weights on both kernel paths, against the dense MS-JoCDWM."""

import functools
import os
from collections.abc import Callable
from unittest import mock

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from satprecode import CSI, Scenario, approximate_rates, load_method, method_names, precode
from satprecode._utils.parallel import core_count, torch_threads
from satprecode.evaluation.timing import precoding_job, time_in_turns
from satprecode.kernels.calls import call
from satprecode.kernels.library import PLAIN, active_path
from satprecode.kernels.shifted import solve_shifted
from satprecode.kernels.zero_forcing import zero_forcing
from satprecode.system.links import Links
from tests.dense import Dense

BATCH, SINGLES, REPEATS = 32, 4, 7
Job = Callable[[], object]


def median_seconds(jobs: dict[str, Job]) -> dict[str, float]:
    """On one core and in turns, after a first round that warms up."""
    with threadpool_limits(1):
        return {name: np.median(s[1:]) for name, s in time_in_turns(jobs, 1 + REPEATS).items()}


def schemes_table(csi: CSI) -> None:
    schemes = {name: load_method(name) for name in method_names()}
    # Both forms do exactly ten iterations.
    schemes["ms_jocdwm"] = functools.partial(schemes["ms_jocdwm"], tolerance=0)
    plainly = mock.patch.dict(os.environ, SATPRECODE_KERNELS=PLAIN)

    def one_by_one(name: str) -> Job:
        singles = [precoding_job(schemes[name], csi[drop]) for drop in range(SINGLES)]
        return lambda: [job() for job in singles]

    jobs = {}
    for name, scheme in schemes.items():
        for kind, job in (("single", one_by_one(name)), ("batched", precoding_job(scheme, csi))):
            jobs[f"{name} {kind}"], jobs[f"{name} {kind} plain"] = job, plainly(job)
    seconds, solved = median_seconds(jobs), []
    with threadpool_limits(1):
        dense = time_in_turns({"": lambda: solved.append(Dense(csi).solve())}, 2)[""].min()
    fast = approximate_rates(csi[0], precode(csi[0], schemes["ms_jocdwm"])).sum().item()
    gap = abs(fast / Dense(csi).rates(solved[0]).sum() - 1)
    print(f"dense MS-JoCDWM: {dense:.2f} s a drop; sum rate within {gap:.0e} of ours\n")
    print(f"{'ms a drop':14}{'one drop':^30}{'batched':^30}")
    print(f"{'':14}" + f"{active_path():>10}{'x dense':>10}{'plain':>10}" * 2)
    for name in schemes:
        line = f"{name:14}"
        for kind, drops in (("single", SINGLES), ("batched", BATCH)):
            each, plain = (seconds[f"{name} {kind}{path}"] / drops for path in ("", " plain"))
            line += f"{1e3 * each:10.2f}{dense / each:10.0f}{1e3 * plain:10.2f}"
        print(line)


def share_of_peak(csi: CSI) -> None:
    """The kernels' arithmetic, as their algorithms count it, beside multiply-adds on registers."""
    links, count = Links.of(csi), 10**8
    dual_power = links.snr * links.power[..., None] / csi.num_users
    root, shift = dual_power.sqrt(), torch.ones_like(dual_power)
    seconds = median_seconds(
        {
            "peak": lambda: call("multiply_adds", 0, count, 0.5, root.new_empty(1)),
            "solve_shifted": lambda: solve_shifted(links.gram, root, shift),
            "zero_forcing": lambda: zero_forcing(links.gram, dual_power),
        }
    )
    peak, matrices = count / seconds["peak"], len(csi) * csi.num_satellites
    print(f"\npeak of one core: {2 * peak / 1e9:.0f} GFLOP/s")
    # Multiply-adds over K³: reflections, Q and one product; then Cholesky, R, RᵀR and the pattern.
    for name, cubes in (("solve_shifted", 1 + 2 / 3 + 1), ("zero_forcing", 2 / 3 + 1)):
        each = seconds[name] / matrices
        share = cubes * csi.num_users**3 / each / peak
        print(f"{name}: {1e6 * each:.1f} µs a matrix, {share:.0%} of the peak")


def all_cores(csi: CSI) -> None:
    def job(name: str, cores: int) -> Job:
        scheme = load_method(name)
        return lambda: torch_threads(cores)(precode)(csi, scheme)

    cores = core_count()
    print(f"\nprecode on {len(csi)} drops, {cores} cores against one:")
    for name in ("ms_jocdwm", "ms_wsr", "dtn", "beamnet"):
        seconds = time_in_turns({"one": job(name, 1), "all": job(name, cores)}, REPEATS)
        print(f"{name:14}{np.median(seconds['one'] / seconds['all']):.2f}")


def main() -> None:
    csi = Scenario().sample(8 * BATCH)
    print(f"K=48, S=5, 10x10, 35 dBm; torch {torch.__version__}; median of {REPEATS}")
    schemes_table(csi[:BATCH])
    if active_path() != PLAIN:
        share_of_peak(csi[: BATCH // 2])
    all_cores(csi)


if __name__ == "__main__":
    main()
