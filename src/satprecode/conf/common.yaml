# What train, evaluate and generate share.
seed: 0
workers: null  # threads for labels, studies and the parts of a batch; null is one per core
imports: []  # your modules that define a checkpoint's network
scheme: {}  # further schemes for the studies; see scheme/

# The CSI's errors. The first three are standard deviations, and the rates are means over them.
csi_error:
  angle_deg: 0  # of each link's direction, in each of two axes
  position_km: 0  # of each user's position, northwards and eastwards
  gain_db: 0  # of each link's mean gain; it adds power on average
  keep_mean_gain: false  # take that power off again
  phase_var: 0  # the true phase variance less the CSI's, in rad²
  k_factor_db: 0  # the true K-factor less the CSI's

hydra:
  run:
    # The microseconds keep apart trials that start at the same moment.
    dir: runs/${now:%Y-%m-%d_%H-%M-%S-%f}_${hydra.job.env_set.SATPRECODE_JOB}
  sweep:
    dir: runs/${now:%Y-%m-%d_%H-%M-%S-%f}_sweep
    subdir: ${hydra.job.num}
  output_subdir: null
  job:
    name: ${hydra.job.env_set.SATPRECODE_JOB}
    chdir: false
  help:
    app_name: satprecode ${hydra.job.env_set.SATPRECODE_JOB}
    header: "Usage: ${hydra.help.app_name} [GROUP=OPTION ...] [KEY=VALUE ...] [--multirun] [--config-dir DIR]\n"
