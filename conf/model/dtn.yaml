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
  loss: si_nmse  # or cosine, nmse, mse
  c: 0.25  # the paper has 0.5; errors in ū cost more rate
  optimizer: muon
  learning_rate: 0.015
  schedule: trapezoid

data:
  variation:
    scheduler_share: 0.05

validation:
  every_n_steps: 250

trainer:
  max_steps: 6500
