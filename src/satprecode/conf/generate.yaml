defaults:
  - train
  - _self_

# Without `output`, makes the labels that `train` with the same settings needs.
part: 0  # this job makes every `parts`-th shard, from this one on
parts: 1

output: null  # a .mat, .npz, .csv or .tsv file for simulated drops
drops: null  # how many to write there; null is 10

hydra:
  run:
    dir: .
  job:
    env_set:
      SATPRECODE_JOB: generate
