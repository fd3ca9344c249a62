"""A rival to the DTN, on the same labels. An argument changes the number of training drops."""

import sys

import lightning
import torch

from satprecode import Scenario, nn, training


class DeepSets(nn.ReceiverNetwork, name="deep_sets"):
    """Each link sees itself and the means over its satellite's and its user's links."""

    def __init__(self, width: int = 32) -> None:
        super().__init__(width=width)  # A checkpoint keeps these arguments.
        self.embed = torch.nn.Linear(8, width)
        self.layers = torch.nn.ModuleList(torch.nn.Linear(3 * width, width) for _ in range(3))
        self.link_head = torch.nn.Linear(width, 1)
        self.user_head = torch.nn.Linear(width, 2)

    def receiver(self, csi):
        x = self.embed(nn.dtn_inputs(csi))  # [drop, user, satellite, width]
        for layer in self.layers:
            means = [x.mean(axis, keepdim=True).expand_as(x) for axis in (1, 2)]
            x = x + layer(torch.cat([x, *means], -1)).relu()
        mean, weight = self.user_head(x.mean(2)).sigmoid().unbind(-1)
        return nn.Receiver(torch.cat([mean[..., None], self.link_head(x)[..., 0]], -1), weight)


if __name__ == "__main__":
    drops = int(sys.argv[1]) if sys.argv[1:] else 200
    scenario = Scenario(num_users=12, num_satellites=3, array="6x6")
    data = training.LabelledData(scenario, train_drops=drops, val_drops=drops // 4, batch_size=16)
    for kind, arguments in {nn.DTN: {"weight_power": 1.8}, DeepSets: {}}.items():
        lightning.seed_everything(0)
        module = training.LabelModule(kind(**arguments), learning_rate=0.01)
        trainer = lightning.Trainer(max_epochs=3, devices=1, log_every_n_steps=2)
        (before,) = trainer.test(module, datamodule=data, verbose=False)
        trainer.fit(module, datamodule=data)
        (after,) = trainer.test(module, datamodule=data, verbose=False)
        print(f"untrained_{kind.name}: {before['test/ratio']:.3f} of MS-JoCDWM")
        print(f"{kind.name}: {after['test/ratio']:.3f} of MS-JoCDWM")
