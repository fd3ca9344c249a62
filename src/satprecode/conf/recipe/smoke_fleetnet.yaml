# @package _global_
data:
  val_drops: 2
  areas:
    satellites: [3, 5]
    users_per_satellite: [2, 3]
    array_side: [3, 4]
    zone_share: 0.3
