"""The DTN's forward and backward pass on our kernels, in plain PyTorch, and under torch.compile.

The times are processor times on one thread, taken in turns. torch.compile needs a C++ compiler.
"""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from satprecode import Scenario, fused_kernels
from satprecode.nn import DTN
from satprecode.nn.losses import receiver_loss, si_nmse
from satprecode.training.labels import solver_label

# A batch of 16 is cut into two such parts.
DROPS = 8
ROUNDS = 40


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    csi = Scenario().sample(DROPS)
    label = solver_label(csi)
    network = DTN()
    peer: Any = DTN()
    peer.load_state_dict(network.state_dict())
    # All the layers, as one graph. The loss is complex, for which torch.compile makes no code.
    peer.features = torch.compile(peer.features, fullgraph=True, dynamic=False)

    def gradient(of: DTN) -> torch.Tensor:
        loss = receiver_loss(of.receiver(csi), label, si_nmse, 0.5).mean()
        return torch.cat([g.flatten() for g in torch.autograd.grad(loss, list(of.parameters()))])

    jobs: dict[str, Callable[[], torch.Tensor]] = {
        "kernels": fused_kernels()(functools.partial(gradient, network)),
        "plain": functools.partial(gradient, network),
        "torch.compile": functools.partial(gradient, peer),
    }
    expected = gradient(network)
    for name, job in jobs.items():
        start = time.perf_counter()
        error = (job() - expected).norm() / expected.norm()
        print(
            f"{name}: first call {time.perf_counter() - start:.1f} s, gradient within {error:.0e}"
        )

    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(ROUNDS):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            seconds[name].append(time.process_time() - start)
    ours = np.median(seconds["kernels"])
    for name, each in seconds.items():
        print(f"{name:14}{1e3 * np.median(each):7.1f} ms{np.median(each) / ours:7.2f}x")


if __name__ == "__main__":
    main()
