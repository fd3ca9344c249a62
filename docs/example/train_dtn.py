"""Train the DTN with a Trainer of your own. An argument changes the number of training drops."""

import copy
import sys

import lightning
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint

from satprecode import Scenario, expected_rates, nn, precode, training

drops = int(sys.argv[1]) if sys.argv[1:] else 200
lightning.seed_everything(0)
scenario = Scenario(num_users=12, num_satellites=3, array="6x6")
data = training.LabelledData(scenario, train_drops=drops, val_drops=drops // 4, batch_size=16)
network = nn.DTN(depth=2, snr_offset_db=-7)  # The scaling of model=dtn
module = training.LabelModule(network, learning_rate=0.01)

best = ModelCheckpoint(monitor="val/rate", mode="max")
stop = EarlyStopping(monitor="val/loss", patience=2)
sizes = training.ScalabilityEvaluation(num_users=[24], num_satellites=[5], array=["10x10"])
trainer = lightning.Trainer(
    max_epochs=6, callbacks=[best, stop, sizes], devices=1, log_every_n_steps=2
)
untrained = copy.deepcopy(network)
trainer.fit(module, datamodule=data)
trainer.test(datamodule=data, ckpt_path="best")

csi = scenario.sample(20)
methods = {"ms_jocdwm": "ms_jocdwm", "untrained": untrained, "trained": best.best_model_path}
for name, method in methods.items():
    print(f"{name}: {expected_rates(csi, precode(csi, method)).sum(1).mean():.2f} bit/s/Hz")
