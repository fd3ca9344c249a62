# Random systems. Each pair is a range.
_target_: satprecode.scenario.WideSet
num_users: [8, 128]
num_satellites: [1, 12]
array_side: [4, 32]
power_dbm: [15, 55]
radius_km: [100, 1000]
altitude_km: [350, 1200]
town_share: 0.3333333333333333  # of the systems, in which half the users live in towns
paper_share: 0  # of the training systems, which are the paper's
impaired_share: 0  # of the training systems, which get random hardware
demand: null  # of a user, in bit/s/Hz: a number, a range, or {levels:[1,2,4]}
terminal:
  array: 1x1
  receiver: beam
