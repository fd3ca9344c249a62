"""Time from CSI to antenna weights, side by side on one core, against the dense MS-JoCDWM."""

import functools
from collections.abc import Callable

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from satprecode import Scenario, approximate_rates, load_method, method_names, precode
from satprecode.evaluation.timing import precoding_job, time_in_turns
from tests.dense import Dense

BATCH, SINGLES, REPEATS = 32, 8, 21


def main() -> None:
    csi = Scenario().sample(BATCH)
    schemes = {name: load_method(name) for name in method_names()}
    # Both forms do exactly ten iterations.
    schemes["ms_jocdwm"] = functools.partial(schemes["ms_jocdwm"], tolerance=0)  # type: ignore[call-arg]
    dense_results = []

    def one_by_one(name: str) -> Callable[[], object]:
        singles = [precoding_job(schemes[name], csi[drop]) for drop in range(SINGLES)]
        return lambda: [job() for job in singles]

    jobs: dict[str, Callable[[], object]] = {
        "dense": lambda: dense_results.append(Dense(csi).solve())
    }
    for name, scheme in schemes.items():
        jobs[f"{name} batched"] = precoding_job(scheme, csi)
        jobs[f"{name} single"] = one_by_one(name)
    with threadpool_limits(1):
        seconds = {name: np.median(s[1:]) for name, s in time_in_turns(jobs, 1 + REPEATS).items()}

    fast = approximate_rates(csi[0], precode(csi[0], schemes["ms_jocdwm"])).sum().item()
    gap = abs(fast / Dense(csi).rates(dense_results[0]).sum() - 1)
    dense, ours = seconds["dense"], {k: seconds[f"ms_jocdwm {k}"] for k in ("single", "batched")}
    print(f"K=48, S=5, 10x10, 35 dBm; torch {torch.__version__}; median of {REPEATS}")
    print(f"dense MS-JoCDWM: {dense:.2f} s a drop; sum rate within {gap:.0e} of ours\n")
    print(f"{'':14}{'one drop':^30}{'batched':^40}")
    print(f"{'':14}" + f"{'ms':>10}{'x dense':>10}{'x ours':>10}" * 2 + f"{'drops/s':>10}")
    for name in schemes:
        line = f"{name:14}"
        for kind, drops in (("single", SINGLES), ("batched", BATCH)):
            total = seconds[f"{name} {kind}"]
            each = total / drops
            line += f"{1e3 * each:10.2f}{dense / each:10.0f}{ours[kind] / total:10.2f}"
        print(f"{line}{1 / each:10.0f}")


if __name__ == "__main__":
    main()
