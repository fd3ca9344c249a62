# @package _global_
# The same network, trained for proportional fairness.
defaults:
  - beamnet
  - _self_

model:
  name: beamnet_fair
  network:
    # 1 is proportional fairness exactly. At high power its 5th percentile only draws level with
    # MS-JoCDWM's; a tenth more lifts it for 0.2% of the sum rate.
    fairness: 1.1
