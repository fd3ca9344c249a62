# @package _global_
# An edge GNN, trained as the DTN is.
defaults:
  - /recipe/receiver
  - _self_

model:
  name: gnn
  network:
    _target_: satprecode.nn.EdgeGNN
    depth: 5
    width: 48
    link_boost: 1.1  # These three are the DTN's.
    weight_power: 1.5
    snr_offset_db: -7
    beamwidths: false
  learning_rate: 0.0075
