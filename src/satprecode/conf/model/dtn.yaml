# @package _global_
# The paper's network, trained on MS-JoCDWM's labels.
defaults:
  - /recipe/receiver
  - _self_

model:
  name: dtn
  network:
    _target_: satprecode.nn.DTN
    depth: 3
    width: 32
    heads: 2
    link_boost: 1.1  # 1, 1 and 0 pass the network's output to the closed form unchanged
    weight_power: 1.5
    snr_offset_db: -7
    beamwidths: false
