defaults:
  - common
  - _self_
  - scenario: walker
  - hardware: ideal
  - data: simulated
  - trainer: cpu
  - logger: csv
  - study: headline
  - model: dtn
  - experiment: null
  - optional recipe: ${experiment}_${model}  # what an experiment changes for one model
  - optional preset: ${model}_${scenario}  # what a real system changes for one model
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

resume: null  # the folder of a run to continue
# Such as max_min, or {name: sum_rate, fairness: 1}. The usual objective is then val/smoothed.
criterion: null
init: null  # a checkpoint or shipped name to fine-tune
# Each batch is cut into this many parts, which `workers` threads differentiate side by side.
batch_parts: 2
# Cores for one operation of a step. Small batches gain nothing from more, and slow down tenfold
# when other jobs compete for them. null is all.
threads: 1

validation:
  every_n_steps: 500
  draws: 128

# Sizes at which each validation also rates the network, such as num_users: [12, 96].
scalability:
  num_users: []
  num_satellites: []
  array: []
  terminal_array: []
  drops: 8
  draws: 128

# The metric that picks the best checkpoint and that a sweep maximises. With sizes above, it may be
# scalability/mean_ratio, scalability/worst_ratio, or one size's, such as ratio/K=96.
objective: val/rate

checkpoints:
  every_n_steps: 100

# The study that the best checkpoint goes through at the end, on the test drops.
report:
  draws: 500
  schemes: [ms_jocdwm]

hydra:
  job:
    env_set:
      SATPRECODE_JOB: train
  callbacks:
    ranking:
      _target_: satprecode.cli.ranking.NoteSweep
    direction:
      _target_: satprecode.cli.ranking.Maximise
    requeue:
      _target_: satprecode.cli.ranking.AllowRequeue
