# @package _global_
# How the DTN is trained on a CPU. A model that lists /recipe/receiver in its defaults, and gives
# model.name and model.network, gets the same labels, validation drops, steps and batch size.
model:
  name: ???
  _target_: satprecode.training.LabelModule
  network: ???  # any satprecode.nn.ReceiverNetwork
  loss: si_nmse  # or cosine, nmse, mse
  c: 0.5
  optimizer: muon
  learning_rate: 0.015
  schedule: trapezoid

# The batch size and the test drops are those of the config group data.
data:
  train_drops: 1500
  val_drops: 200
  variation:
    scheduler_share: 0.05

validation:
  # Not sooner: a barely trained network can score well, at high power alone.
  every_n_steps: 1100

trainer:
  max_steps: 1100
