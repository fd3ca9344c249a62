# @package _global_
# A tensor-equivariant network, trained as the DTN is.
defaults:
  - /recipe/receiver
  - _self_

model:
  name: tenn
  network:
    _target_: satprecode.nn.TENN
    depth: 5
    width: 56
    heads: 2
    link_boost: 1.1  # These three are the DTN's.
    weight_power: 1.5
    snr_offset_db: -7
    beamwidths: false
  learning_rate: 0.0075
