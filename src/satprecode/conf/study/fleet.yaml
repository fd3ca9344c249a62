# Every satellite over an area transmits: what the schemes promise, and what arrives.
name: fleet
schemes: [steered_pc, ms_jocdwm, ms_wsr, coordinated, fleetnet]  # in place of `all`
area: {radius_km: 2500, users_per_satellite: 10, serving_satellites: 5}
figures:
  fleet_power: {vary: power_dbm, values: [20, 35, 50]}
  fleet_load: {vary: users_per_satellite, values: [2, 5, 10, 20]}
  fleet_serving: {vary: serving_satellites, values: [1, 2, 3, 5, 8]}
  fleet_rounds: {kind: rounds, values: [0, 1, 2, 3, 5, 10, 30, 60]}
  fleet_map: {kind: map}
