# @package _global_
# The paper's recipe. It takes hours on a CPU.
threads: null
batch_parts: 1

model:
  optimizer: adam
  learning_rate: 0.0005
  schedule: constant

data:
  batch_size: 500
  train_drops: 4500
  val_drops: 500

validation:
  every_n_steps: 1250

trainer:
  max_steps: 15000
  gradient_clip_val: null

checkpoints:
  every_n_steps: 20
