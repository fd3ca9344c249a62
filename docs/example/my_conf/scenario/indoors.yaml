defaults:
  - walker
  - _self_

_target_: my_research.Indoors
wall_loss_db: 10
