# @package _global_
# The same network, trained for proportional fairness.
defaults:
  - beamnet
  - _self_

model:
  name: beamnet_fair
  network:
    fairness: 1
