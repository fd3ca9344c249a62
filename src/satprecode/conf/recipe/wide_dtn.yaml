# @package _global_
model:
  network:
    beamwidths: true
    link_boost: 1
    weight_power: 1.8
    snr_offset_db: 0
  learning_rate: 0.007

data:
  batch_size: 6

validation:
  every_n_steps: 2500

trainer:
  max_steps: 5000
