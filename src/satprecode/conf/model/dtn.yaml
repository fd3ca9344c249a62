# @package _global_
# The paper's network, trained on MS-JoCDWM's labels with a recipe sized for a CPU.
model:
  name: dtn
  _target_: satprecode.training.LabelModule
  network:
    _target_: satprecode.nn.DTN
    depth: 3
    width: 32
    heads: 2
    link_boost: 1.1  # 1, 1 and 0 pass the network's output to the closed form unchanged
    weight_power: 1.8
    snr_offset_db: -7
    beamwidths: false
  loss: si_nmse  # or cosine, nmse, mse
  c: 0.5
  optimizer: muon
  learning_rate: 0.015
  schedule: trapezoid

data:
  train_drops: 2500
  variation:
    scheduler_share: 0.05

validation:
  # Not sooner: a barely trained network can score well, at high power alone.
  every_n_steps: 1250

trainer:
  max_steps: 2500
