# @package _global_
model:
  name: power_net
  _target_: satprecode.training.RateModule
  network:
    _target_: my_research.PowerNet
    width: 16
  learning_rate: 0.005
