# @package _global_
defaults:
  - smoke_fleetnet
