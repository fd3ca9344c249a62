# @package _global_
model:
  network:
    depth: 3
    wide: true
  learning_rate: 0.004

scenario:
  paper_share: 0.12
  impaired_share: 0.35

data:
  batch_size: 5
  variation:
    k_factor_share: 0.15
    weight_spread_db: 12
    dead_link_share: 0.6

validation:
  every_n_steps: 2500

trainer:
  max_steps: 5000
