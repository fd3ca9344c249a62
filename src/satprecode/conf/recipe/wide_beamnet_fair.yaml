# @package _global_
defaults:
  - wide_beamnet
  - _self_

model:
  network:
    fairness: 1.2

scenario:
  paper_share: 0.3
