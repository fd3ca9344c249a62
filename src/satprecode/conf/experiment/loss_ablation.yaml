# @package _global_
# One short run of the DTN with each loss, ending in a ranked table.
trainer:
  max_steps: 1000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.loss: si_nmse,cosine,nmse,mse
