# @package _global_
# Every stage of a run, in seconds.
defaults:
  - override /study: smoke

scenario:
  num_users: 6
  num_satellites: 3
  array: 4x4

data:
  batch_size: 4
  train_drops: 12
  val_drops: 7
  test_drops: 3
  other_sizes: null

trainer:
  max_steps: 12
  log_every_n_steps: 3

validation:
  every_n_steps: 6
  draws: 16

report:
  draws: 16
