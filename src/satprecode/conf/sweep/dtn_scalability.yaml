# A search for the DTN that does best at sizes that it is not trained on.
# wandb sweep conf/sweep/dtn_scalability.yaml, then wandb agent SWEEP_ID on each machine.
program: train.py
project: satprecode
command:
  - ${env}
  - ${interpreter}
  - -m
  - satprecode
  - train
  - model=dtn
  - logger=wandb
  - validation.every_n_steps=220
  - scalability.num_users=[12,96]
  - scalability.num_satellites=[2,8]
  - scalability.array=[6x6,16x16]
  - objective=scalability/mean_ratio
  - ${args_no_hyphens}
method: bayes
metric: {name: scalability/mean_ratio, goal: maximize}
# Of the 5 validations, the 2nd and the 3rd can stop a trial.
early_terminate: {type: hyperband, max_iter: 4, s: 2, eta: 2}
parameters:
  model.network.depth: {values: [2, 3, 4]}
  model.network.width: {values: [16, 32, 64]}
  model.learning_rate: {distribution: log_uniform_values, min: 0.0005, max: 0.02}
