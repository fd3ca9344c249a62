# @package _global_
# Trained on the weighted sum rate itself, on fresh drops.
model:
  name: beamnet
  _target_: satprecode.training.RateModule
  network:
    _target_: satprecode.nn.BeamNet
    depth: 2
    width: 32
    heads: 2
    fairness: 0
    wide: false  # experiment=wide turns it on, and makes the shipped model
  fading_draws: 0  # 0 trains on the approximate rate
  optimizer: muon
  learning_rate: 0.005
  schedule: trapezoid

data:
  batch_size: 8
  # None of K=12, K=96, S=2, S=8, 6x6 and 16x16, which the study headline keeps as unseen.
  other_sizes:
    num_users: [24, 36, 48, 64]
    num_satellites: [3, 4, 5, 6]
    array: [8x8, 10x10, 12x12]
  variation:
    power_dbm: [15, 55]

trainer:
  max_steps: 4000
  gradient_clip_val: 0.1
