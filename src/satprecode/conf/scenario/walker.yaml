defaults:
  - base
  - _self_

constellation:
  _target_: satprecode.WalkerDelta
  planes: 28
  satellites_per_plane: 60
  inclination_deg: 53
  altitude_km: 600
  phasing: 1
