defaults:
  - simulated
  - _self_

path: ???
