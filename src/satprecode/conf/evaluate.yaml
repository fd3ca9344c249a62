defaults:
  - common
  - _self_
  - scenario: walker
  - hardware: ideal
  - data: simulated
  - logger: csv
  - study: scalability
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# A file, a run folder or a shipped name; a list of them; or {NAME: PATH, ...} to name them.
# {NAME: [PATH, ...]} gives the seeds of one model.
checkpoint: null
schemes: all  # the methods beside it: all, or a list; ms_jocdwm is always there
criterion: null  # such as max_min: all are also rated under it, and pricing aims at it
drops: null  # at each point; null is 50 simulated drops, or all of a file's
draws: 500  # of fading and phase error, per drop

hydra:
  job:
    env_set:
      SATPRECODE_JOB: evaluate
