# wandb sweep conf/sweep/beamnet.yaml, then wandb agent SWEEP_ID on each machine.
program: train.py
project: satprecode
command: ["${env}", "${interpreter}", -m, satprecode, train, model=beamnet, logger=wandb, "${args_no_hyphens}"]
method: bayes
metric: {name: val/rate, goal: maximize}
# Of the 8 validations, the 3rd and the 5th can stop a trial.
early_terminate: {type: hyperband, max_iter: 8, s: 2, eta: 2}
parameters:
  model.network.depth: {values: [1, 2, 3]}
  model.network.width: {values: [16, 32, 48]}
  model.learning_rate: {distribution: log_uniform_values, min: 0.001, max: 0.02}
  model.fading_draws: {values: [0, 32]}
  trainer.gradient_clip_val: {values: [0.1, 1.0, 100.0]}  # The search cannot tell null apart.
