"""Train PriceNet for a utility of your own. An argument changes the number of steps."""

import copy
import sys

import lightning
from torch.utils.data import DataLoader

from satprecode import Scenario, criteria, nn, precode, solve, training


def satisfaction(rates, power_w, csi):
    """Users whose joy levels off above their demands, less a small bill for the power."""
    return (1 - (-rates / csi.demand).exp()).mean(-1) - 0.01 * power_w.sum(-1)


steps = int(sys.argv[1]) if sys.argv[1:] else 300
lightning.seed_everything(0)
mine = criteria.Utility(satisfaction)
scenario = Scenario(num_users=16, num_satellites=3, array="6x6", demand=[1, 6])
network = nn.PriceNet(depth=1)  # Or load_method("pricenet").network.train(), to fine-tune
untrained = copy.deepcopy(network)

module = training.FleetModule(network, criterion=mine)
drops = DataLoader(scenario.drops(range(4 * steps), "train", 0), batch_size=4)
held_out = DataLoader(scenario.drops(range(4), "val", 0), batch_size=4)
trainer = lightning.Trainer(max_epochs=1, devices=1, log_every_n_steps=5, num_sanity_val_steps=0)
trainer.fit(module, drops, held_out)

csi = scenario.sample(8)
print(f"solve: {solve(csi, mine).value.mean():.4f} on new drops")
for name, method in {"untrained": untrained, "trained": network}.items():
    print(f"{name}: {mine.value(csi, precode(csi, method, criterion=mine)).mean():.4f} on them")
