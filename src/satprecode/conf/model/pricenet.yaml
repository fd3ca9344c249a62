# @package _global_
# One network for any criterion and terminal, trained on a mix of them, on fresh small areas.
defaults:
  - override /study: headline

model:
  name: pricenet
  _target_: satprecode.training.FleetModule
  network:
    _target_: satprecode.nn.PriceNet
    depth: 4  # the rounds before the last beams
    width: 32
  optimizer: muon
  learning_rate: 0.004
  schedule: trapezoid

data:
  systems: 1  # areas a step; with one, clipping the gradient weighs all criteria alike
  train_drops: 500  # areas an epoch
  val_drops: 8
  test_drops: 2
  areas:  # as for fleetnet, but smaller
    _target_: satprecode.fleet.WideAreas
    satellites: [7, 20]
    users_per_satellite: [4, 13]
    array_side: [6.5, 12]
    phase_var: [0, 2]
    cluster_share: 0.3
    hardware_share: 0.1
    zone_share: 0.03
  problems:
    _target_: satprecode.training.RandomProblems
    # Equally likely. criterion= takes their place.
    criteria: [sum_rate, sum_rate, max_min, min_power, met_demand, energy_efficiency]
    terminal_share: 0.4  # of the areas, which get a random array and receiver

objective: val/ratio

validation:
  every_n_steps: 1500

report:
  draws: 16
  schemes: [pricing]

trainer:
  max_steps: 1500
  gradient_clip_val: 0.01
