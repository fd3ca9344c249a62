# wandb sweep conf/sweep/fleetnet.yaml, then wandb agent SWEEP_ID on each machine.
program: train.py
project: satprecode
command: ["${env}", "${interpreter}", -m, satprecode, train, model=fleetnet, logger=wandb, "${args_no_hyphens}"]
method: bayes
metric: {name: val/rate, goal: maximize}
# Of the 6 validations, the 2nd and the 4th can stop a trial.
early_terminate: {type: hyperband, max_iter: 6, s: 2, eta: 2}
parameters:
  model.network.depth: {values: [2, 3, 4]}
  model.network.width: {values: [16, 32, 48]}
  model.learning_rate: {distribution: log_uniform_values, min: 0.001, max: 0.02}
  data.systems: {values: [2, 4]}
