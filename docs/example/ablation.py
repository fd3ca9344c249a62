"""Does the DTN need DyT? Run it with no arguments."""

import sys

import torch
from torch import nn

from satprecode import Scenario, approximate_rates, compiled_twins, precode
from satprecode.nn import DTN, DyT

steps = int(sys.argv[1]) if sys.argv[1:] else 150
scenario = Scenario(num_users=12, num_satellites=3, array="6x6")
test = scenario.sample(50)


def with_layer_norm(network: nn.Module) -> nn.Module:
    for module in list(network.modules()):
        for name, child in module.named_children():
            if isinstance(child, DyT):
                setattr(module, name, nn.LayerNorm(len(child.scale)))
    return network


@compiled_twins()
def trained(network: nn.Module) -> nn.Module:
    optimizer = torch.optim.Adam(network.parameters(), lr=2e-3)
    for step in range(steps):
        csi = scenario.drops(range(8 * step, 8 * step + 8), "train", seed=0)
        loss = -approximate_rates(csi, network(csi)).sum(1).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    return network.eval()


def report(name: str, network: nn.Module) -> None:
    print(f"{name}: {approximate_rates(test, precode(test, network)).sum(1).mean():.2f} bit/s/Hz")


for name, change in {"DyT": lambda network: network, "LayerNorm": with_layer_norm}.items():
    torch.manual_seed(0)
    network = change(DTN())
    report(f"untrained_{name}", network)
    report(name, trained(network))
