# wandb sweep conf/sweep/dtn.yaml, then wandb agent SWEEP_ID on each machine.
program: train.py
project: satprecode
command: ["${env}", "${interpreter}", -m, satprecode, train, model=dtn, logger=wandb, validation.every_n_steps=220, "${args_no_hyphens}"]
method: bayes
metric: {name: val/rate, goal: maximize}
# Of the 5 validations, the 2nd and the 3rd can stop a trial.
early_terminate: {type: hyperband, max_iter: 4, s: 2, eta: 2}
parameters:
  model.network.depth: {values: [2, 3, 4]}
  model.network.width: {values: [16, 32, 64]}
  model.learning_rate: {distribution: log_uniform_values, min: 0.0005, max: 0.02}
  model.loss: {values: [si_nmse, cosine]}
  model.c: {distribution: uniform, min: 0.2, max: 0.9}
