# Drops from a channel file.
path: ???
encoding: null  # of a table in a legacy code page
sheet: null  # of a workbook, if several hold links
bandwidth_mhz: null  # the whole band, for a file whose demands are in Mbit/s
axes: null  # the order of the arrays' axes, such as [user, satellite, drop]
kind: null  # angles, positions or coefficients, if the file holds several
held_out_share: 0.1  # for validation, and as much again for the test
eval_split: all  # or test, after training on the file

seed: 0  # of the training, validation and test drops
batch_size: 16  # on each rank
train_drops: 4500  # an epoch; without labels, every epoch has new ones
val_drops: 500
test_drops: 50
num_workers: 0  # processes that make the training batches ahead
systems: 2  # a step on each rank, with scenario=wide
other_sizes: null  # lists of num_users, num_satellites and array for every second step

power_levels_dbm: [20, 25, 30, 35, 40, 45, 50]  # for models that train on labels
cache_dir: data/labels  # for those labels, and in baselines/ for the studies' baselines

# The conditions of training and validation drops.
variation:
  _target_: satprecode.scenario.Variation
  power_dbm: null
  phase_var: [0, 1]
  k_factor_db: [0, 30]
  k_factor_share: 0.3
  scheduler_share: 0.25
  weight_spread_db: 5
  power_spread_db: 6
  noise_spread_db: 4
  dead_link_share: 0.3
