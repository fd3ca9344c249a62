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
    link_boost: 1.1  # 1 and 1 pass the network's output to the closed form unchanged
    weight_power: 1.5
  loss: si_nmse  # or cosine, nmse, mse
  c: 0.5
  optimizer: muon
  learning_rate: 0.015
  schedule: trapezoid

data:
  variation:
    scheduler_share: 0.05

validation:
  # Not sooner: a barely trained network can score well, at high power alone.
  every_n_steps: 1000

trainer:
  max_steps: 5000
